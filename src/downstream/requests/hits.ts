import type { Entry } from '../../cache/entry.js';
import type { Waiter } from '../../coherence/fence.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Request } from '../../resp/request.js';
import { remainingTtl } from '../tiers/cacheable.js';
import { Forward } from './forward.js';
import { forwardInShadow } from '../shadow/shadow-read.js';
import type { Caller } from '../services.js';
import type { Awaited, Delivery, PendingReply } from '../state/reply-queue.js';

/** The clock is read for one hit in this many, since that costs a good part of a hit. */
const TIMED_HITS = 64;

/** True if the cache will answer, or an identical read that is under way. */
export function tryCache(client: Caller, request: Request, command: Command): boolean {
  const { coherence, settings } = client.services;
  const { reads } = coherence;
  if (!reads.isCaching) return false;
  const id = client.route.scope.tag + request.frame;
  const expected = reads.lookUp(id) ?? reads.leaderOf(id);
  if (!expected) return false;
  if (settings.shadow) return forwardInShadow(client, request, command, expected);
  new Hit(client, request, command, expected).start();
  return true;
}

export function countHits(client: Caller, hits: number): void {
  const { counters } = client.services;
  const sinceTimed = (counters.cacheHits + TIMED_HITS - 1) % TIMED_HITS;
  counters.cacheHits += hits;
  if (sinceTimed + hits < TIMED_HITS) counters.hitLatency.repeatLast(hits);
  else counters.hitLatency.observe(clock.tick() - client.connection.lastActiveAt, hits);
}

/**
 * A read that an entry is to answer, or a miss that it shares. It waits for its turn and for the
 * debt, and is served only if that very entry is there then.
 */
class Hit implements PendingReply, Waiter {
  readonly kind = 'hit';
  readonly count = 1;
  readonly size: number;
  private readonly isTracked: boolean;
  private readonly isSilent: boolean;
  private readonly leader: ReadInFlight | undefined;
  private fencesLeft = 0;
  private isAbandoned = false;

  constructor(
    private readonly client: Caller,
    private readonly request: Request,
    private readonly command: Command,
    private readonly expected: Entry | ReadInFlight,
  ) {
    this.size = request.frame.length;
    this.isTracked = client.tracking.tracksReads();
    this.isSilent = client.replies.isSilent;
    this.leader = 'followers' in expected ? expected : undefined;
  }

  get awaited(): Awaited | undefined {
    if (!this.leader || this.entry !== undefined) return undefined;
    return { linkKey: this.leader.linkKey, sentAt: Infinity };
  }

  start(): void {
    const { client, leader } = this;
    const { fences } = client.services.coherence;
    // The replies ahead of it that are still to come will wait at the fence, since it is there.
    const since = Math.max(this.request.arrivedAt!, client.owedAt);
    if (!fences.isPaid(since)) {
      this.fencesLeft++;
      fences.whenPaid(since, this);
    }
    if (this.expected.mustConfirm) this.confirm();
    if (client.replies.length === 0 && this.deliver() === 'done') return;
    client.replies.add(this);
    if (!leader) return;
    (leader.followers ??= []).push(client.wake);
    client.route.sendInOrder(this);
  }

  /**
   * It sends nothing, but holds later reads back until the feed follows a shared miss. Before that
   * the key could change unseen, and they would show an older state than the miss then reads.
   */
  trySend(): boolean {
    if (this.isAbandoned || this.leader!.isFollowed) return true;
    this.leader!.whenFollowed(this.client.wake);
    return false;
  }

  release(): void {
    this.fencesLeft--;
    this.client.wake();
  }

  deliver(): Delivery {
    const { entry } = this;
    if (entry === undefined || this.fencesLeft > 0) return 'waiting';
    if (!entry || !this.client.services.coherence.reads.holds(entry)) return 'gone';
    this.serve(entry);
    return 'done';
  }

  abandon(): void {
    this.isAbandoned = true;
  }

  again(): Forward {
    const { client, request, command } = this;
    return new Forward(client, request, command, 'read', this.isTracked, this.isSilent);
  }

  /** Missing while the shared miss is under way, and null if that was not cached. */
  private get entry(): Entry | null | undefined {
    return this.leader ? this.leader.entry : (this.expected as Entry);
  }

  private confirm(): void {
    const { coherence, topology } = this.client.services;
    const keys = this.command.keys(this.request.args);
    this.fencesLeft++;
    coherence.fences.confirm(this, keys.length === 1 ? topology.nodeOf(keys[0]!) : undefined);
  }

  private serve(entry: Entry): void {
    const { client, command } = this;
    const { coherence, counters, audit } = client.services;
    client.replies.takeTurn(this.request.number);
    const reply = coherence.cache.serve(entry, clock.now);
    if (!this.isSilent)
      client.connection.write(command.cacheable ? reply : remainingTtl(entry, reply));
    coherence.reads.served(entry, reply.length, this.isTracked ? client.tracker : undefined);
    counters.commands[command.id]!.hit++;
    if (entry.mustConfirm) coherence.fences.confirmedHits++;
    countHits(client, 1);
    if (command.cacheable && --audit.hitsUntilSample === 0) {
      audit.sample(entry, reply, client.route.scope, command);
    }
  }
}
