import type { Coherence } from '../../coherence/coherence.js';
import type { Waiter } from '../../coherence/fence.js';
import { clock } from '../../io/clock.js';
import { Queue } from '../../structures/queue.js';
import { elements, stringOf } from '../../resp/decode.js';
import { bulk, type Bytes, detach, isError, nil } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import { OWN_CHANNELS } from '../../upstream/links/blocking.js';
import { neverSent, outcomeUnknown } from '../../upstream/failure.js';
import type { Lease } from '../../upstream/routing.js';
import type { Identity } from '../../upstream/access/scope.js';
import type { Recipient } from '../../tracking/tracker.js';
import { KEEPALIVE_MS, PING, type Route } from './route.js';

const CONFIRMATION = /^\*3\r\n\$\d+\r\n([ps]?)(un)?subscribe\r\n/;
const PATTERN_MESSAGE = `*4\r\n${bulk('pmessage')}`;
const PING_REPLY = /^(\*2\r\n\$4\r\npong\r\n|\+PONG|\$)/;
const KEYSPACE_EVENT = /^__key(space|event)@\d+__:/;
const NAMES_KEYSPACE_EVENTS = /__key|keyspace|keyevent/;
const LOST = 'the link for subscriptions closed';

interface Subscriber extends Pick<Recipient, 'protocol' | 'push'> {
  readonly replies: { readonly isSilent: boolean };
  readonly route: Route;
  readonly needsFence: boolean;
  owedAt: number;
  finish(): void;
}

/** A command whose reply, or confirmations, are still to come. */
interface Awaited {
  readonly name: string;
  /** Infinite when it leaves every channel of its kind. */
  confirmationsLeft: number;
  readonly resolve: (reply: Bytes) => void;
}

/** A client's subscriptions, or its MONITOR: a RESP2 link of its own that talks unasked. */
export class SubscriberLink implements Waiter {
  /** By the letter that their commands start with. */
  readonly channels = { '': new Set<Bytes>(), p: new Set<Bytes>(), s: new Set<Bytes>() };
  hasSubscriptions = false;
  private readonly write: (request: Request) => void;
  private readonly held = new Queue<Bytes>();
  private readonly awaited = new Queue<Awaited>();
  private writtenAt = clock.now;
  private isMonitoring = false;
  private isClosed = false;

  constructor(
    private readonly client: Subscriber,
    private readonly lease: Lease,
    readonly identity: Identity,
    private readonly coherence: Pick<Coherence, 'feeds' | 'fences'>,
  ) {
    const { fences } = coherence;
    this.write = lease.stream((reply, source) => {
      this.held.push(reply);
      if (client.needsFence) return fences.wait(this, source);
      client.owedAt = clock.now;
      fences.waitOrOwe(this, source, 1);
    });
    lease.onLost = () => fences.wait({ release: () => this.lose() });
  }

  get isActive(): boolean {
    return this.hasSubscriptions || this.isMonitoring;
  }

  /** The reply is empty for confirmations, which are pushed as they come. */
  run(request: Request, name: string, resolve: (reply: Bytes) => void): void {
    if (this.lease.isLost) return resolve(neverSent(LOST).reply);
    this.awaited.push({ name, confirmationsLeft: request.count - 1 || Infinity, resolve });
    this.writtenAt = clock.now;
    this.write(request);
  }

  /** Whatever keeps the client's own connection from looking idle does the same for this link. */
  keepAlive(clientActiveAt: number): void {
    const isDue = clientActiveAt - this.writtenAt >= KEEPALIVE_MS && this.awaited.length === 0;
    if (isDue && this.isActive) this.run(PING, 'ping', () => undefined);
  }

  /** A message can reveal a write just as a reply can, so each has passed the fence. */
  release(): void {
    const reply = this.held.shift();
    if (reply === undefined || this.isClosed) return;
    const confirmation = CONFIRMATION.exec(reply);
    if (confirmation) this.confirm(reply, confirmation[1] as '' | 'p' | 's', !confirmation[2]);
    else if (isError(reply) || PING_REPLY.test(reply)) this.resolve(reply);
    else if (this.awaited.peek()?.name === 'monitor') {
      this.isMonitoring = true;
      if (!this.client.replies.isSilent) this.client.push(reply);
      this.resolve('');
    } else if (!this.isHidden(reply)) this.relay(reply);
  }

  close(): void {
    this.isClosed = true;
    // The token that opened the link may open no other, so one with nothing left on it goes back.
    if (this.isActive || this.awaited.length > 0) this.lease.destroy();
    else this.lease.release();
    for (const { resolve } of this.awaited.takeAll()) resolve('');
  }

  private confirm(reply: Bytes, kind: '' | 'p' | 's', isSubscribe: boolean): void {
    const [verb = '', name = '', count = ''] = elements(reply) ?? [];
    const channel = stringOf(name);
    const channels = this.channels[kind];
    if (channel !== undefined && isSubscribe) channels.add(detach(channel));
    else if (channel !== undefined) channels.delete(channel);
    this.hasSubscriptions = Object.values(this.channels).some(({ size }) => size > 0);
    this.relay(`*3\r\n${verb}${channel === undefined ? nil(this.client.protocol) : name}${count}`);
    const awaited = this.awaited.peek();
    if (!awaited || awaited.name !== stringOf(verb)) return;
    const leavesAll = awaited.confirmationsLeft === Infinity;
    if (leavesAll ? channels.size === 0 : --awaited.confirmationsLeft === 0) this.resolve('');
  }

  private relay(message: Bytes): void {
    const isPush = this.client.protocol === 3 && message.startsWith('*');
    this.client.push(isPush ? `>${message.slice(1)}` : message);
  }

  private resolve(reply: Bytes): void {
    this.awaited.shift()?.resolve(reply);
  }

  /** The client must not go on believing that it is subscribed. */
  private lose(): void {
    if (this.isClosed) return;
    while (this.held.length > 0) this.release();
    if (this.isActive) this.client.finish();
    const { reply, source } = outcomeUnknown(LOST);
    if (this.awaited.length > 0) this.client.route.noteSource({ ...source, isLost: true });
    while (this.awaited.length > 0) this.resolve(reply);
  }

  /** A wide pattern is spared the proxies' own messages, and events that only a feed wanted. */
  private isHidden(message: Bytes): boolean {
    if (!message.startsWith(PATTERN_MESSAGE)) return false;
    const [, pattern = '', channel = ''] = elements(message)?.slice(0, 3).map(stringOf) ?? [];
    if (channel.startsWith(OWN_CHANNELS)) return true;
    if (!KEYSPACE_EVENT.test(channel) || NAMES_KEYSPACE_EVENTS.test(pattern)) return false;
    return !this.coherence.feeds.areEventsWanted(channel.startsWith('__keyspace') ? 'K' : 'E');
  }
}
