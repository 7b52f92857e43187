import type { Entry } from '../../cache/entry.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Request } from '../../resp/request.js';
import type { Scope } from '../../upstream/access/scope.js';
import { remainingTtl } from './cacheable.js';
import { Forward } from './forward.js';
import { forwardInShadow } from './shadow-read.js';
import type { Caller } from '../services.js';
import type { Awaited, PendingReply } from '../state/reply-queue.js';

/** The clock is read for one hit in this many, since that costs a good part of a hit. */
const TIMED_HITS = 64;

/** True if the cache will answer, or an identical read that is under way. */
export function tryCache(client: Caller, request: Request, command: Command): boolean {
  const { reads } = client.services.coherence;
  if (!reads.isCaching) return false;
  const id = client.route.scope.tag + request.frame;
  const entry = reads.lookUp(id);
  if (client.services.settings.shadow) {
    return forwardInShadow(client, request, command, entry ?? reads.leaderOf(id));
  }
  if (entry && client.replies.length === 0) {
    serve(
      client,
      command,
      entry,
      client.route.scope,
      client.tracking.tracksReads(),
      client.replies.isSilent,
    );
    return true;
  }
  const expected = entry ?? reads.leaderOf(id);
  if (!expected) return false;
  const hit = new PendingHit(client, request, command, expected);
  client.replies.add(hit);
  client.route.sendInOrder(hit);
  return true;
}

function serve(
  client: Caller,
  command: Command,
  entry: Entry,
  scope: Scope,
  isTracked: boolean,
  isSilent: boolean,
): void {
  const reply = client.services.coherence.cache.serve(entry, clock.now);
  if (!isSilent) client.connection.write(command.cacheable ? reply : remainingTtl(entry, reply));
  client.services.coherence.reads.served(
    entry,
    reply.length,
    isTracked ? client.tracker : undefined,
  );
  client.services.counters.commands[command.id]!.hit++;
  countHits(client, 1);
  const { audit } = client.services;
  if (command.cacheable && --audit.hitsUntilSample === 0)
    audit.sample(entry, reply, scope, command);
}

export function countHits(client: Caller, hits: number): void {
  const { counters } = client.services;
  const sinceTimed = (counters.cacheHits + TIMED_HITS - 1) % TIMED_HITS;
  counters.cacheHits += hits;
  if (sinceTimed + hits < TIMED_HITS) counters.hitLatency.repeatLast(hits);
  else counters.hitLatency.observe(clock.tick() - client.connection.lastActiveAt, hits);
}

/** A hit behind unanswered reads. It is served only if the same entry is there at its turn. */
class PendingHit implements PendingReply {
  readonly kind = 'hit';
  readonly size: number;
  private readonly scope: Scope;
  private readonly isTracked: boolean;
  private readonly isSilent: boolean;
  private isAbandoned = false;

  constructor(
    private readonly client: Caller,
    private readonly request: Request,
    private readonly command: Command,
    private readonly expected: Entry | ReadInFlight,
  ) {
    this.size = request.frame.length;
    this.scope = client.route.scope;
    this.isTracked = client.tracking.tracksReads();
    this.isSilent = client.replies.isSilent;
    if ('followers' in expected) (expected.followers ??= []).push(() => client.advance());
  }

  get isReady(): boolean {
    return this.entry !== undefined;
  }

  get awaited(): Awaited | undefined {
    if (this.isReady || !('followers' in this.expected)) return undefined;
    return { linkKey: this.expected.linkKey, sentAt: Infinity };
  }

  private get entry(): Entry | null | undefined {
    return 'followers' in this.expected ? this.expected.entry : this.expected;
  }

  /**
   * It sends nothing, but holds later reads back until the feed follows a shared miss. Before that
   * the key could change unseen, and they would show an older state than the miss then reads.
   */
  trySend(): boolean {
    const { expected } = this;
    if (this.isAbandoned || !('followers' in expected) || expected.isFollowed) return true;
    expected.whenFollowed(this.client.wake);
    return false;
  }

  abandon(): void {
    this.isAbandoned = true;
  }

  deliver(): boolean {
    const { client, entry } = this;
    if (!entry || !client.services.coherence.reads.holds(entry)) return false;
    serve(client, this.command, entry, this.scope, this.isTracked, this.isSilent);
    return true;
  }

  repeat(): void {
    const { client, request, command } = this;
    new Forward(client, request, command, 'read', this.isTracked, this.isSilent).start();
  }
}
