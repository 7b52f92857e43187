// Decides which replies may be cached and served again. The one rule: a reply is cached only if the
// feed followed its keys before it was read, and none of them changed until it passed the fence.
import type { Entry } from '../cache/entry.js';
import { onlyCalls } from '../commands/script-source.js';
import type { Settings } from '../config/settings.js';
import { clock } from '../io/clock.js';
import { type Bytes, isError } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Sender, Source, Topology } from '../upstream/routing.js';
import type { Changes } from './changes.js';
import { Coverage } from './coverage.js';
import type { Feeds } from './feeds.js';
import type { Operation } from './operation.js';
import { ReadInFlight } from './read-in-flight.js';
import { TrackedReads } from './tracked-reads.js';

/** A miss that has taken longer may be on a dead link, and no other read waits for it. */
const LEADER_PATIENCE_MS = 500;
/** Each costs a PTTL. A tracked read of more is followed by the null invalidation instead. */
const MOST_FOLLOWED_KEYS = 10_000;

export class Reads {
  cacheEnabled: boolean;
  /** Misses on their way to being cached, which identical reads can wait for. */
  private readonly leaders = new Map<Bytes, ReadInFlight>();
  private readonly coverage: Coverage;
  private readonly tracked: TrackedReads;

  constructor(
    private readonly changes: Changes,
    private readonly feeds: Feeds,
    topology: Topology,
    settings: Settings,
    private readonly counters: Counters,
  ) {
    this.cacheEnabled = settings.cache;
    this.coverage = new Coverage(feeds, topology, counters);
    this.tracked = new TrackedReads(changes, feeds, this.coverage);
  }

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
    if (!leader || leader.isOverBudget || !this.isCurrent(leader)) return undefined;
    return clock.now - leader.sentAt < LEADER_PATIENCE_MS ? leader : undefined;
  }

  /** Call it after a hit's reply has been queued. */
  served(entry: Entry, replyLength: number, tracker: Tracker | undefined): void {
    this.counters.topKeys?.noteHit(entry.keys[0]!, replyLength);
    if (tracker) this.tracked.served(entry, tracker);
  }

  /** Has the feed follow the keys, if the reply is tracked or is worth caching as `entryId`. */
  begin(operation: Operation, entryId: Bytes | undefined): void {
    const { tracker, isTracked, command, request, linkScope: scope } = operation;
    if (operation.guard === 'wanted' && tracker?.mode === 'bcast')
      return this.guard(operation, tracker);
    if (!isTracked && entryId === undefined) return;
    if (onlyCalls('write', command, request.args)) return;
    const { inFlight } = this.changes;
    const named = command.keys(request.args);
    let keys = named.length > 1 ? [...new Set(named)] : named;
    if (keys[0] !== undefined) this.counters.topKeys?.noteMiss(keys[0]);
    const isByKey = isTracked && tracker!.followsReads;
    const wish = entryId === undefined ? undefined : this.noteMiss(entryId, keys, isByKey);
    if (isTracked && named.length > MOST_FOLLOWED_KEYS) {
      operation.read = new ReadInFlight([], inFlight.moment, undefined);
      return;
    }
    if (!wish) keys = isTracked ? keys.filter((key) => tracker!.wants(key)) : [];
    if (keys.length === 0) return;
    const held = keys.map((key) => inFlight.hold(key));
    const read = (operation.read = new ReadInFlight(held, inFlight.moment, wish && entryId));
    read.linkKey = operation.linkKey;
    if (tracker?.noloop) {
      const itself = operation.ownWrites ? 1 : 0;
      read.isBehindOwnWrite = (inFlight.writesOf.get(tracker) ?? 0) > itself;
    }
    if (read.entryId !== undefined) this.leaders.set(read.entryId, read);
    if (isByKey || !wish) this.coverage.follow(read, scope, isByKey ? 'tracker' : 'prefix');
    else this.coverage.follow(read, scope, wish, isTracked ? 'prefix' : undefined);
  }

  /** Call it once the read is followed, just before it is sent. */
  askTtls({ read, scope }: Operation, shared: Sender): void {
    if (read) this.coverage.askTtls(read, scope, shared);
  }

  /** Call it as soon as a guarded script is answered. Its reply waits until the feed has taken over. */
  followAgain({ read, linkScope: scope, tracker }: Operation): void {
    if (!read || !tracker?.followsReads) return;
    read.startOver();
    this.coverage.followAlone(read, scope, 'tracker');
  }

  /** Call it once the reply, in the client's protocol, has passed the fence. */
  released({ read, scope, command, tracker }: Operation, reply: Bytes, source: Source): void {
    if (!read) return;
    if (source.node && !this.feeds.covers(source)) read.isCovered = false;
    // A sidecar may hold only what this proxy could cache on a feed's word.
    if (tracker?.isSidecarReader)
      read.isCovered = this.feeds.mayCache(read, source) && !!this.feeds.of(source.node)?.feed;
    const { entryId } = read;
    if (entryId === undefined) return;
    const isLeader = this.leaders.get(entryId) === read && this.leaders.delete(entryId);
    const { cache, inFlight } = this.changes;
    const keys = read.keys.map(({ key }) => key);
    read.entry = null;
    if (read.isOverBudget) cache.noteRefusal(entryId, keys, 'budget');
    else if (isLeader && this.isCurrent(read) && inFlight.flushes === 0 && this.isCaching) {
      if (isError(reply) || !this.feeds.mayCache(read, source))
        cache.noteRefusal(entryId, keys, 'cold');
      else {
        const { deadlines, sentAt: readAt } = read;
        const fill = {
          id: entryId,
          reply,
          keys,
          deadlines,
          readAt,
          scope,
          command,
          mustConfirm: false,
        };
        read.entry = cache.set(fill) ?? null;
      }
    }
    if (read.followers) for (const wake of read.followers) wake();
  }

  /** Call it after the reply has been queued, or without one if it never will be. */
  delivered(operation: Operation, reply: Bytes | undefined): void {
    const { read, tracker, isTracked } = operation;
    if (!read) return;
    if (tracker && isTracked && reply !== undefined) {
      this.tracked.delivered(operation, read, tracker, reply);
    }
    for (const key of read.keys) this.changes.inFlight.release(key);
  }

  /** Has the feed track the keys that a BCAST client writes, to learn who else writes them. */
  private guard(operation: Operation, tracker: Tracker): void {
    const { command, request, linkScope: scope, isTracked } = operation;
    const named = isTracked ? command.keys(request.args) : command.writtenKeys(request.args);
    const { inFlight } = this.changes;
    const keys = [...new Set(named)].filter((key) => tracker.wants(key));
    if (keys.length === 0 || (keys.length > MOST_FOLLOWED_KEYS && !isTracked)) return;
    const held = keys.length > MOST_FOLLOWED_KEYS ? [] : keys.map((key) => inFlight.hold(key));
    operation.read = new ReadInFlight(held, inFlight.moment, undefined);
    this.coverage.follow(operation.read, scope, 'cache', isTracked ? 'prefix' : undefined);
  }

  private noteMiss(id: Bytes, keys: readonly Bytes[], isByKey: boolean) {
    this.counters.cacheMisses++;
    if (this.feeds.allowHits()) return this.changes.cache.noteMiss(id, keys, isByKey, clock.now);
    return void this.counters.misses.no_feed++;
  }

  private isCurrent(read: ReadInFlight): boolean {
    return read.isClean && this.changes.inFlight.resetAt <= read.moment;
  }
}
