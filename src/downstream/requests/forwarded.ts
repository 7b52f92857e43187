// The life of every run that the upstream answers: it takes its place in the queue, is sent in its
// turn, and its replies pass the fence and are delivered. `PlainRun` does that for a pipeline's
// plain commands, and `Forward` for a run of one that coherence must know of beforehand.
import type { Waiter } from '../../coherence/fence.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import type { Source } from '../../upstream/exchange.js';
import { Breach } from '../breach.js';
import type { Caller } from '../services.js';
import type { Awaited, Delivery, PendingReply, ReplyKind } from '../state/reply-queue.js';
import type { HoldUp } from './hold-ups.js';

/** The least that a server's limit on a bulk string can be. Over its limit, it closes the link. */
export const LARGE_FRAME = 1024 * 1024;

export abstract class Forwarded implements PendingReply, Waiter {
  abstract readonly count: number;
  abstract readonly size: number;
  protected readonly startedAt = clock.now;
  protected linkKey = '';
  protected sentAt = Infinity;
  protected answeredAt = Infinity;
  protected releasedAt = 0;
  protected isAbandoned = false;
  /** It has read or changed something that is held, so its replies may not leave a debt. */
  protected mustWait = false;

  constructor(
    protected readonly client: Caller,
    readonly kind: ReplyKind,
  ) {}

  abstract get holdUp(): HoldUp;
  abstract deliver(): Delivery;
  abstract release(): void;
  /** False if it has to wait, in which case it wakes its client when that is over. */
  protected abstract send(): boolean;

  get awaited(): Awaited | undefined {
    const { linkKey, sentAt } = this;
    const isOnLink = sentAt < Infinity && this.answeredAt === Infinity;
    return isOnLink ? { linkKey, sentAt, holdUp: () => this.holdUp } : undefined;
  }

  get isFenceLikely(): boolean {
    return this.mustWait || this.client.needsFence;
  }

  /** Gives true, for `dispatch` to return. */
  start(): true {
    this.client.replies.add(this);
    this.launch();
    return true;
  }

  /** For a run that has its place. It goes on the client's lease if there is one. */
  launch(): void {
    const { route, services } = this.client;
    this.linkKey = route.linkKey;
    if (!route.lease) services.heldUpLinks.keepChecking();
    route.sendInOrder(this);
  }

  trySend(): boolean {
    return this.isAbandoned || this.send();
  }

  abandon(): void {
    this.isAbandoned = true;
  }

  protected noteReply(reply: Bytes, source: Source): void {
    if (source.failure && !this.isAbandoned) this.client.route.noteSource(source);
    if (reply.length >= LARGE_FRAME) this.client.route.noteLargeReply();
  }

  protected passFence(waiter: Waiter, source: Source | undefined, replies: number): void {
    const { client } = this;
    const { fences } = client.services.coherence;
    if (this.mustWait || client.needsFence) return fences.wait(waiter, source);
    client.owedAt = clock.now;
    fences.waitOrOwe(waiter, source, replies);
  }

  protected checkStep(source: Source | undefined): void {
    if (source?.isOutOfStep) throw new Breach("its link's replies did not match the requests");
  }

  protected recordLatency(command: Command, count: number, from = this.startedAt): void {
    const { id, services } = this.client;
    const { answeredAt, releasedAt } = this;
    services.counters.forwarded.record(command, id, from, answeredAt, releasedAt, clock.now, count);
  }
}
