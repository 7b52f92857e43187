// Decides which replies may be cached and served again. The one rule: a reply is cached only if the
// feed followed its keys before it was read, and none of them changed until it passed the fence.
import type { Entry } from '../cache/entry.js';
import { onlyCalls } from '../commands/script-source.js';
import { clock } from '../io/clock.js';
import { type Bytes, isError } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Sender, Source } from '../upstream/exchange.js';
import type { Changes } from './changes.js';
import type { Confirmation } from './confirmation.js';
import type { Coverage } from './coverage.js';
import type { Feeds } from './feeds.js';
import type { FieldDeadlines } from './field-deadlines.js';
import type { Operation } from './operation.js';
import { ReadInFlight } from './read-in-flight.js';
import { mayChangeUnheard, mayChangeUnheardForTracker } from './unheard-changes.js';
import type { TrackedReads } from './tracked-reads.js';

/** A miss that has taken longer may be on a dead link, and no other read waits for it. */
const LEADER_PATIENCE_MS = 500;

export class Reads {
  cacheEnabled = true;
  /** Misses on their way to being cached, which identical reads can wait for. */
  private readonly leaders = new Map<Bytes, ReadInFlight>();

  constructor(
    private readonly changes: Changes,
    private readonly feeds: Feeds,
    private readonly coverage: Coverage,
    private readonly fields: FieldDeadlines,
    private readonly tracked: TrackedReads,
    private readonly confirmation: Confirmation,
    private readonly counters: Counters,
  ) {}

  /** Whether the cache is in use. Its hits may still be suspended for a moment. */
  get isCaching(): boolean {
    return this.cacheEnabled && this.feeds.allowCaching;
  }

  /** Ask it right before serving hits, which are then judged by `clock.now`. */
  get mayHit(): boolean {
    return this.changes.cache.size > 0 && this.isCaching && this.feeds.allowHits();
  }

  /** Forgets every cached reply, and those on their way, without troubling the trackers. */
  dropCache(): void {
    this.changes.cache.clear();
    this.leaders.clear();
    this.coverage.forgetDenials();
    this.fields.forgetDenials();
  }

  lookUp(id: Bytes): Entry | undefined {
    return this.mayHit ? this.changes.cache.get(id, clock.now) : undefined;
  }

  /** Whether a hit that has waited may still be served from this very entry. */
  holds(entry: Entry): boolean {
    return this.mayHit && this.changes.cache.has(entry, clock.now);
  }

  leaderOf(id: Bytes): ReadInFlight | undefined {
    const leader = this.leaders.size > 0 ? this.leaders.get(id) : undefined;
    if (!leader || leader.isOverBudget || !leader.isCurrent) return undefined;
    return clock.now - leader.sentAt < LEADER_PATIENCE_MS ? leader : undefined;
  }

  /** Call it after a hit's reply has been queued. */
  served(entry: Entry, replyLength: number, tracker: Tracker | undefined): void {
    this.counters.topKeys?.noteHit(entry.keys[0]!, replyLength);
    if (tracker) this.tracked.served(entry, tracker);
  }

  /** Has the feed follow the keys, if the reply is tracked or is worth caching as `entryId`. */
  begin(operation: Operation, entryId: Bytes | undefined): void {
    const { command, request, linkScope } = operation;
    const tracker = operation.isTracked ? operation.tracker : undefined;
    if (operation.read || (!tracker && entryId === undefined)) return;
    if (onlyCalls('write', command, request.args)) return;
    const keys = distinct(command.keys(request.args));
    const priority = this.noteMiss(entryId, keys, tracker);
    const toHold = priority ? keys : keys.filter((key) => tracker?.wants(key));
    if (toHold.length === 0) return;
    const read = (operation.read = new ReadInFlight(
      this.changes.inFlight,
      toHold,
      priority && entryId,
    ));
    read.linkKey = operation.linkKey;
    read.mustConfirm = this.confirmation.isNeededFor(keys);
    if (read.entryId !== undefined) this.leaders.set(read.entryId, read);
    if (tracker?.followsReads) this.coverage.follow(read, linkScope, 'tracker');
    else
      this.coverage.follow(read, linkScope, priority ?? 'prefix', priority && tracker && 'prefix');
  }

  /** Call it once the read is followed, just before it is sent. */
  askTtls(operation: Operation, shared: Sender): void {
    const { read, scope, command } = operation;
    if (!read) return;
    this.coverage.askTtls(read, scope, shared);
    if (command.hashFields) this.fields.ask(operation, read, shared);
  }

  /** Call it once the reply, in the client's protocol, has passed the fence. */
  released(operation: Operation, reply: Bytes, source: Source): void {
    const { read, tracker, command } = operation;
    if (!read) return;
    if (source.node && !this.feeds.covers(source)) read.isCovered = false;
    if (tracker && mayChangeUnheardForTracker(command, this.feeds.behind(source)))
      read.isCovered = false;
    // A sidecar may hold only what this proxy could cache on a feed's word.
    if (tracker?.isSidecarReader)
      read.isCovered = this.mayCache(operation, read, source) && !!this.feeds.of(source.node)?.feed;
    if (read.entryId === undefined) return;
    read.entry = this.fill(operation, read.entryId, reply, source) ?? null;
    if (read.followers) for (const wake of read.followers) wake();
  }

  /** Call it after the reply has been queued, or without one if it never will be. */
  delivered(operation: Operation, reply: Bytes | undefined): void {
    const { read, tracker, isTracked } = operation;
    if (!read) return;
    if (tracker && isTracked && reply !== undefined) {
      this.tracked.delivered(operation, read, tracker, reply);
    }
    read.end();
  }

  private fill(operation: Operation, id: Bytes, reply: Bytes, source: Source): Entry | undefined {
    const { cache, inFlight } = this.changes;
    const { scope, command } = operation;
    const read = operation.read!;
    const keys = read.keys.map(({ key }) => key);
    const isLeader = this.leaders.get(id) === read && this.leaders.delete(id);
    if (read.isOverBudget) return void cache.noteRefusal(id, keys, 'budget');
    if (!isLeader || !read.isCurrent || inFlight.flushes > 0 || !this.isCaching) return undefined;
    if (isError(reply) || !this.mayCache(operation, read, source))
      return void cache.noteRefusal(id, keys, 'cold');
    const { deadlines, sentAt: readAt, mustConfirm } = read;
    return cache.set({ id, reply, keys, deadlines, readAt, scope, command, mustConfirm });
  }

  private mayCache({ command }: Operation, read: ReadInFlight, source: Source): boolean {
    const { feeds } = this;
    return feeds.mayCache(read, source) && !mayChangeUnheard(command, read, feeds.behind(source));
  }

  /** Counts a miss, and gives how much the cache wants its reply, if it does. */
  private noteMiss(id: Bytes | undefined, keys: readonly Bytes[], tracker: Tracker | undefined) {
    const { counters } = this;
    if (keys[0] !== undefined) counters.topKeys?.noteMiss(keys[0]);
    if (id === undefined) return undefined;
    counters.cacheMisses++;
    if (!this.feeds.allowHits() || !this.confirmation.allowsCaching(keys))
      return void counters.misses.no_feed++;
    return this.changes.cache.noteMiss(id, keys, tracker?.followsReads ?? false, clock.now);
  }
}

const distinct = (keys: Bytes[]): Bytes[] => (keys.length > 1 ? [...new Set(keys)] : keys);
