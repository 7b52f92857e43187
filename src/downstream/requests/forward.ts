// The life of every request that the upstream answers: begun, sent, answered, fenced, delivered.
// A request is a chain of commands, so that a lone command, the usual case, is a single object.
// Transactions and marked writes change only how it is transmitted and how its reply is read.
// The one rule: coherence knows of each command from before it is sent until it is settled.
import type { Held } from '../../coherence/fence.js';
import { Operation } from '../../coherence/operation.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import { neverSent } from '../../upstream/failure.js';
import type { Exchange, Sender, Source } from '../../upstream/routing.js';
import type { Caller } from '../services.js';
import type { Awaited, PendingReply, ReplyKind } from '../state/reply-queue.js';
import { isCacheable } from './cacheable.js';
import { type HoldUp, holdUpBy } from './hold-ups.js';

/** The least that a server's limit on a bulk string can be. Over its limit, it closes the link. */
export const LARGE_FRAME = 1024 * 1024;
const ABANDONED = neverSent('its client no longer wants it');

export const readsKeys = ({ access }: Command): boolean => access === 'read' || access === 'script';
export const mayWrite = ({ access }: Command): boolean => access !== 'read' && access !== 'none';

export class ForwardedCommand extends Operation {
  /** The reply that it got on being run. Missing if it did not run. */
  result: Bytes | undefined = undefined;
  next: ForwardedCommand | undefined = undefined;
}

export class Forward extends ForwardedCommand implements Exchange, Held, PendingReply {
  size: number;
  protected reply: Bytes = '';
  protected source: Source = ABANDONED.source;
  protected isAbandoned = false;
  // Whole microseconds since it began, since V8 would allocate for each fraction that is stored.
  private answeredAfterUs = 0;
  private writtenAt = 0;
  private releasedAfterUs = 0;
  private stage: 'begun' | 'asking-ttls' | 'sent' | 'ready' | 'settled' = 'begun';

  constructor(
    protected readonly client: Caller,
    request: Request,
    command: Command,
    readonly kind: ReplyKind,
    isTracked = readsKeys(command) && client.tracking.tracksReads(),
    protected readonly isSilent = client.replies.isSilent,
  ) {
    super(request, command, client.route.scope, client.tracking.activeTracker, isTracked);
    this.size = request.frame.length;
  }

  get isReady(): boolean {
    return this.stage === 'ready';
  }

  get awaited(): Awaited | undefined {
    const isOnLink = this.stage === 'sent' && this.reply === '';
    if (isOnLink) return { linkKey: this.linkKey, sentAt: this.writtenAt, holdUp: this.holdUp };
    // A read may also be waiting for the proxy's questions about its keys.
    const isAsking = this.kind === 'read' && this.readAwaitingTtls;
    return isAsking ? { linkKey: this.linkKey, sentAt: Infinity } : undefined;
  }

  get holdUp(): HoldUp {
    return holdUpBy(this.command, this.request, this.client.services.topology);
  }

  /** Sends it on the client's lease if it has one, else on the shared link. Gives true. */
  start(): true {
    const { route, replies, services } = this.client;
    const { reads, writes } = services.coherence;
    const { mayFill } = this;
    replies.add(this);
    for (let each = this.first; each; each = each.next) {
      each.linkKey = route.linkKey;
      each.linkScope = route.linkScope(each.scope);
      if (mayWrite(each.command)) {
        route.hasWritten = true;
        writes.begin(each, this.mayBlock);
      }
      reads.begin(each, mayFill ? this.scope.tag + this.request.frame : undefined);
    }
    if (!route.lease) services.heldUpLinks.keepChecking();
    route.sendInOrder(this);
    return true;
  }

  /** The one place where a request waits to be sent. None of its client's can overtake it. */
  trySend(): boolean {
    if (this.isAbandoned) return true;
    const { route, services } = this.client;
    if (route.isCutOff) return this.giveUp();
    if (this.stage === 'begun') {
      for (let each = this.first; each; each = each.next) {
        if (!each.read || each.read.isFollowed) continue;
        each.read.whenFollowed(this.client.wake);
        return false;
      }
      this.stage = 'asking-ttls';
      for (let each = this.first; each; each = each.next) {
        if (!each.read) continue;
        const isElsewhere = each.scope !== route.scope;
        const shared = isElsewhere ? route.senderFor(each.scope) : route.shared;
        services.coherence.reads.askTtls(each, shared);
      }
    }
    // The PTTLs go on the shared link, and must see the keys before this client's own writes do.
    const read = route.lease && this.readAwaitingTtls;
    if (read) {
      read.whenKnown(this.client.wake);
      return false;
    }
    this.stage = 'sent';
    this.writtenAt = clock.now;
    this.transmit(route.lease ?? route.shared);
    return true;
  }

  onReply(reply: Bytes, source: Source): void {
    this.reply = reply;
    this.answeredAfterUs = this.ageUs;
    this.source = source;
    this.takeResults();
    this.noteResults();
    if (source.failure && !this.isAbandoned) this.client.route.noteSource(source);
    if (reply.length >= LARGE_FRAME) this.client.route.noteLargeReply();
    this.holdAtFence();
  }

  release(): void {
    this.releasedAfterUs = this.ageUs;
    const { reads } = this.client.services.coherence;
    for (let each = this.first; each; each = each.next) {
      if (each.read) reads.released(each, each.result ?? this.reply, this.source);
    }
    this.passedFence();
  }

  deliver(): boolean {
    this.writeReply();
    this.recordLatency();
    this.settle();
    return true;
  }

  abandon(): void {
    this.isAbandoned = true;
    if (this.stage === 'ready') this.settle();
    else if (this.stage !== 'sent' && this.stage !== 'settled') this.giveUp();
  }

  repeat(): void {
    const { client, request, command } = this;
    new Forward(client, request, command, 'read', this.isTracked, this.isSilent).start();
  }

  protected get mayFill(): boolean {
    const { route, services } = this.client;
    return (
      isCacheable(this.client, this.command) && !route.lease && services.coherence.reads.isCaching
    );
  }

  protected transmit(sender: Sender): void {
    sender.send(this);
  }

  /** Gives each command its share of the reply. */
  protected takeResults(): void {
    this.result = this.reply;
  }

  protected passedFence(): void {
    this.stage = 'ready';
    if (this.isAbandoned) return this.settle();
    // A pipeline's replies come together, and are delivered together unless a push may wait for one.
    if (this.client.replies.length > 1 && !this.tracker) this.client.advanceSoon();
    else this.client.advance();
  }

  protected writeReply(): void {
    this.client.replies.write(this.command, this.result ?? this.reply, this.isSilent);
  }

  /** Whether the wait for its reply was of the client's own choosing, and so is no latency. */
  protected get mayBlock(): boolean {
    return false;
  }

  private get ageUs(): number {
    return Math.floor((clock.now - this.sentAt) * 1000);
  }

  private recordLatency(): void {
    const { forwardLatency, slowCommands } = this.client.services.counters;
    const { now } = clock;
    const answeredMs = this.answeredAfterUs / 1000;
    const releasedMs = this.releasedAfterUs / 1000;
    const blockedMs = this.mayBlock ? answeredMs : 0;
    const ageMs = now - this.sentAt;
    forwardLatency.observe(ageMs - blockedMs);
    if (!slowCommands.wants(ageMs - blockedMs, now)) return;
    slowCommands.add({
      command: this.command.name,
      clientId: this.client.id,
      at: now,
      upstreamMs: answeredMs - blockedMs,
      fenceMs: releasedMs - answeredMs,
      proxyMs: ageMs - releasedMs,
    });
  }

  protected get chain(): ForwardedCommand[] {
    const chain: ForwardedCommand[] = [];
    for (let each = this.first; each; each = each.next) chain.push(each);
    return chain;
  }

  private get first(): ForwardedCommand | undefined {
    return this;
  }

  private get readAwaitingTtls(): ReadInFlight | undefined {
    let each = this.first;
    while (each && (!each.read || each.read.isKnown)) each = each.next;
    return each?.read;
  }

  /** Ends the life of a request that will never be sent. */
  private giveUp(): true {
    this.stage = 'sent';
    this.reply = ABANDONED.reply;
    this.noteResults();
    this.release();
    return true;
  }

  private noteResults(): void {
    const { reply, source } = this;
    const { writes } = this.client.services.coherence;
    for (let each = this.first; each; each = each.next) {
      const { command, request, result } = each;
      if (mayWrite(command)) writes.arrived(each, source.failure ? reply : result, source);
      const needsResp3 = result && this.scope.protocol > source.protocol;
      if (needsResp3) each.result = command.toResp3(result, request);
    }
  }

  protected holdAtFence(): void {
    const read = this.readAwaitingTtls;
    if (read) read.whenKnown(this.holdAtFence.bind(this));
    else this.client.services.coherence.feeds.hold(this, this.source);
  }

  private settle(): void {
    if (this.stage === 'settled') return;
    this.stage = 'settled';
    const { reads, writes } = this.client.services.coherence;
    for (let each = this.first; each; each = each.next) {
      if (each.read) reads.delivered(each, this.isAbandoned ? undefined : each.result);
    }
    if (this.tracker) writes.delivered(this.chain.filter(({ ownWrites }) => ownWrites));
  }
}
