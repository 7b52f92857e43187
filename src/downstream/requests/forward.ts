// A run of one request that coherence must know of: a read that is to be held, a tracker's command,
// a script, a write that no feed reports, or a transaction of them. The one rule: coherence knows of
// each of its operations from before it is sent until it is settled.
import { Operation } from '../../coherence/operation.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import { neverSent } from '../../upstream/failure.js';
import type { Exchange, Sender, Source } from '../../upstream/exchange.js';
import type { Caller } from '../services.js';
import type { Awaited, Delivery, ReplyKind } from '../state/reply-queue.js';
import { isCacheable } from '../tiers/cacheable.js';
import { askTierToConfirm } from '../tiers/pings.js';
import { Forwarded } from './forwarded.js';
import { type HoldUp, holdUpBy } from './hold-ups.js';

const ABANDONED = neverSent('its client no longer wants it');

export const readsKeys = ({ access }: Command): boolean => access === 'read' || access === 'script';
export const mayWrite = ({ access }: Command): boolean => access !== 'read' && access !== 'none';

export class Forward extends Forwarded implements Exchange {
  readonly count = 1;
  size: number;
  /** The request's own command. */
  readonly operation: Operation;
  /** That one, and then those of a transaction. */
  protected readonly operations: Operation[];
  protected reply: Bytes = '';
  protected source: Source = ABANDONED.source;
  private stage: 'following' | 'asking-ttls' | 'sent' | 'ready' | 'settled' = 'following';

  constructor(
    client: Caller,
    readonly request: Request,
    readonly command: Command,
    kind: ReplyKind,
    isTracked = readsKeys(command) && client.tracking.tracksReads(),
    protected readonly isSilent = client.replies.isSilent,
  ) {
    super(client, kind);
    const { route, tracking } = client;
    this.operation = new Operation(
      request,
      command,
      route.scope,
      tracking.activeTracker,
      isTracked,
    );
    this.operations = [this.operation];
    this.size = request.frame.length;
  }

  /** A read may also be waiting for the proxy's questions about its keys. */
  override get awaited(): Awaited | undefined {
    const isAsking = this.kind === 'read' && this.readAwaitingTtls;
    return super.awaited ?? (isAsking ? { linkKey: this.linkKey, sentAt: Infinity } : undefined);
  }

  get holdUp(): HoldUp {
    return holdUpBy(this.command, this.request, this.client.services.topology);
  }

  override launch(): void {
    const { route, services } = this.client;
    const { reads, writes, ownWrites } = services.coherence;
    const { tracker } = this.operation;
    const entryId = this.mayFill ? this.operation.scope.tag + this.request.frame : undefined;
    for (const operation of this.operations) {
      operation.linkKey = route.linkKey;
      operation.linkScope = route.linkScope(operation.scope);
      const isWrite = mayWrite(operation.command);
      route.hasWritten ||= isWrite;
      if (isWrite) writes.begin(operation);
      // A command that may block must not hold invalidations back for as long as it does.
      if (tracker) ownWrites.begin(operation, tracker, isWrite && !this.mayBlock);
      reads.begin(operation, entryId);
      if (operation.read) this.mustWait = true;
    }
    super.launch();
  }

  onReply(reply: Bytes, source: Source): void {
    this.reply = reply;
    this.source = source;
    this.answeredAt = clock.now;
    this.takeResults();
    this.noteResults();
    this.noteReply(reply, source);
    this.goToFence();
  }

  release(): void {
    const { reads } = this.client.services.coherence;
    this.releasedAt = clock.now;
    for (const operation of this.operations) {
      reads.released(operation, operation.result ?? this.reply, this.source);
    }
    this.passedFence();
  }

  deliver(): Delivery {
    if (this.stage !== 'ready') return 'waiting';
    this.checkStep(this.source);
    this.writeReply();
    this.recordLatency(this.command, 1, this.mayBlock ? this.answeredAt : this.startedAt);
    this.settle();
    return 'done';
  }

  override abandon(): void {
    super.abandon();
    if (this.stage === 'ready') this.settle();
    else if (this.stage !== 'sent' && this.stage !== 'settled') this.giveUp();
  }

  again(): Forward {
    const { client, request, command } = this;
    return new Forward(client, request, command, 'read', this.operation.isTracked, this.isSilent);
  }

  protected send(): boolean {
    const { route, wake } = this.client;
    if (route.isCutOff) return this.giveUp();
    if (this.stage === 'following') {
      const unfollowed = this.operations.find(({ read }) => read && !read.isFollowed)?.read;
      unfollowed?.whenFollowed(wake);
      if (unfollowed) return false;
      this.askTtls();
    }
    // The PTTLs go on the shared link, and must see the keys before this client's own writes do.
    const awaitingTtls = route.lease && this.readAwaitingTtls;
    awaitingTtls?.whenKnown(wake);
    if (awaitingTtls) return false;
    this.stage = 'sent';
    this.sentAt = clock.now;
    this.transmit(route.lease ?? route.shared);
    return true;
  }

  protected get mayFill(): boolean {
    const { route, services } = this.client;
    return (
      isCacheable(this.client, this.command) && !route.lease && services.coherence.reads.isCaching
    );
  }

  /** Whether the wait for its reply was of the client's own choosing, and so is no latency. */
  protected get mayBlock(): boolean {
    return false;
  }

  protected transmit(sender: Sender): void {
    if (this.command.cacheable) askTierToConfirm(this.client.services, this.operation, sender);
    sender.send(this);
  }

  /** Gives each operation its share of the reply. */
  protected takeResults(): void {
    this.operation.result = this.reply;
  }

  protected goToFence(): void {
    const read = this.readAwaitingTtls;
    if (read) read.whenKnown(() => this.goToFence());
    else this.passFence(this, this.source, 1);
  }

  protected passedFence(): void {
    this.stage = 'ready';
    if (this.isAbandoned) this.settle();
    else this.client.wake();
  }

  protected writeReply(): void {
    const { command, request, operation } = this;
    const reply = operation.result ?? this.reply;
    this.client.replies.write(command, request.number, reply, this.isSilent);
  }

  private get readAwaitingTtls(): ReadInFlight | undefined {
    return this.operations.find(({ read }) => read && !read.isKnown)?.read;
  }

  private askTtls(): void {
    const { route, services } = this.client;
    this.stage = 'asking-ttls';
    for (const operation of this.operations) {
      if (!operation.read) continue;
      const { scope } = operation;
      const shared = scope === route.scope ? route.shared : route.senderFor(scope);
      services.coherence.reads.askTtls(operation, shared);
    }
  }

  /** Ends the life of a request that will never be sent. */
  private giveUp(): true {
    this.stage = 'sent';
    this.reply = ABANDONED.reply;
    this.answeredAt = clock.now;
    this.noteResults();
    this.release();
    return true;
  }

  private noteResults(): void {
    const { reply, source } = this;
    const { writes, ownWrites } = this.client.services.coherence;
    for (const operation of this.operations) {
      const { command, request, result, scope, tracker } = operation;
      if (tracker) ownWrites.arrived(operation, tracker);
      if (mayWrite(command) && writes.arrived(operation, source.failure ? reply : result, source)) {
        this.mustWait = true;
      }
      const needsResp3 = result && scope.protocol > source.protocol;
      if (needsResp3) operation.result = command.toResp3(result, request);
    }
  }

  private settle(): void {
    if (this.stage === 'settled') return;
    this.stage = 'settled';
    const { operations } = this;
    const { reads, ownWrites } = this.client.services.coherence;
    for (const one of operations) reads.delivered(one, this.isAbandoned ? undefined : one.result);
    if (this.operation.tracker) ownWrites.delivered(operations, this.operation.tracker);
  }
}
