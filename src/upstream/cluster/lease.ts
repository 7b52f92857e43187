// A client's own links, one to each node that it turns out to need.
//
// MULTI comes before any key, so it is opened where the client watches, or else on any node. If
// that was the wrong one, the transaction is sent again to the right one at EXEC.
import { type Bytes, integer, isError, nilArray } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import { OWN_CHANNELS } from '../links/blocking.js';
import { neverSent } from '../failure.js';
import { failedLease, leaseFrom } from '../links/node-lease.js';
import type { LinkedNode } from '../node.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';
import type { Caller, Lease } from '../routing.js';
import type { Scope } from '../access/scope.js';
import { refuseSlots } from './cross-slot.js';
import { NO_NODE } from './merge.js';
import { Router } from './router.js';
import type { Shards } from './shards.js';
import { NO_SLOT, slotOf } from './slot.js';
import { isDiscard, TransactionKeys, QueuedReplies } from './transaction.js';
import { ASKING } from './routed.js';
import { ClusterSubscriber } from './subscriber.js';

const DISCARD = Request.of(['DISCARD']);
const ignore = (): void => undefined;

interface WatchedKeys {
  readonly slot: number;
  /** The keys are watched on a node that is importing them. */
  readonly isAsking: boolean;
  /** Some were watched on one node and some on another, so no EXEC can check them all. */
  spansNodes: boolean;
}

interface OpenMulti {
  readonly link: Lease;
  readonly requests: Request[];
  readonly outline: TransactionKeys;
  readonly queueing: QueuedReplies;
}

export class ClusterLease implements Lease {
  onLost: (() => void) | undefined;
  private readonly router: Router;
  private readonly links = new Map<LinkedNode, Lease>();
  /** Where the last command went. */
  private latest: Lease | undefined;
  /** The link that holds watched keys or a MULTI. */
  private stateLink: Lease | undefined;
  private watching: WatchedKeys | undefined;
  private multi: OpenMulti | undefined;
  private subscriber: ClusterSubscriber | undefined;
  private hasLostSubscriptions = false;
  private hasEnded = false;

  constructor(
    private readonly shards: Shards,
    private scope: Scope,
    private readonly caller: Caller | undefined,
  ) {
    this.router = new Router(shards, (node) => this.linkTo(node), scope, caller);
  }

  get node(): UpstreamNode | undefined {
    return this.latest?.node ?? this.shards.anyNode;
  }

  get clientId(): number | undefined {
    return this.latest?.clientId;
  }

  get isLost(): boolean {
    return this.stateLink?.isLost ?? this.hasLostSubscriptions;
  }

  get isShared(): boolean {
    return this.latest?.isShared ?? false;
  }

  send(exchange: Exchange): void {
    if (this.multi) return this.queue(this.multi, exchange);
    const { request } = exchange;
    const { name } = this.router.commandOf(request);
    if (name === 'multi') this.begin(exchange);
    else if (name === 'watch') this.watch(exchange);
    else if (name === 'unwatch') this.unwatch(exchange);
    // The marker ahead of WAIT would cross the cluster bus, and cover nothing.
    else if (name === 'publish' && request.args[1] === `${OWN_CHANNELS}wait`) {
      exchange.onReply(integer(0), NO_NODE);
    } else this.router.send(exchange);
  }

  sendTransaction(exchanges: readonly Exchange[]): void {
    const { multi } = this;
    if (!multi) return this.router.sendTransaction(exchanges);
    for (const exchange of exchanges.slice(0, -1)) this.queue(multi, exchange);
    this.end(multi, exchanges.at(-1)!);
  }

  become(scope: Scope): void {
    this.scope = this.router.scope = scope;
    for (const link of this.links.values()) link.become(scope);
    this.subscriber?.become(scope);
  }

  stream(onReply: (reply: Bytes, source: Source) => void): (request: Request) => void {
    const onLost = (): void => {
      this.hasLostSubscriptions = true;
      queueMicrotask(() => this.onLost?.());
    };
    const subscriber = new ClusterSubscriber(
      this.shards,
      (node) => this.leaseOn(node),
      onReply,
      onLost,
    );
    this.subscriber = subscriber;
    return (request) => subscriber.write(request);
  }

  release(): void {
    for (const link of this.takeLinks()) link.release();
  }

  destroy(): void {
    for (const link of this.takeLinks()) link.destroy();
  }

  private takeLinks(): Lease[] {
    const links = [...this.links.values()];
    this.links.clear();
    this.subscriber?.close();
    this.hasEnded = true;
    this.onLost = undefined;
    return links;
  }

  private linkTo(node: LinkedNode): Lease {
    const known = this.links.get(node);
    if (known && (!known.isLost || known === this.stateLink)) return (this.latest = known);
    const link = this.leaseOn(node);
    link.onLost = () => link === this.stateLink && this.onLost?.();
    this.links.set(node, link);
    return (this.latest = link);
  }

  private leaseOn(node: LinkedNode): Lease {
    const { shards, scope, caller } = this;
    if (this.hasEnded) return failedLease(neverSent('the client left'));
    const link = leaseFrom(() => shards.successorOf(node), scope, caller);
    if (!link) noteRefusal(shards.context, 'leased_links');
    return link ?? failedLease(neverSent('all --max-leased-links links are in use'));
  }

  private watch(exchange: Exchange): void {
    const { request } = exchange;
    const slot = slotOf(request.args[1] ?? '');
    const watched = this.watching?.slot ?? slot;
    if (watched !== slot)
      return exchange.onReply(refuseSlots(this.shards.context, 'watch', [watched, slot]), NO_NODE);
    const onReply = (reply: Bytes, source: Source): void => {
      if (!isError(reply)) {
        this.stateLink ??= this.latest;
        this.watching ??= { slot, isAsking: !source.node, spansNodes: false };
        this.watching.spansNodes ||= this.stateLink !== this.latest;
      }
      exchange.onReply(reply, source);
    };
    this.router.send({ request, onReply });
  }

  private unwatch(exchange: Exchange): void {
    const link = this.stateLink ?? this.linkTo(this.shards.nodeFor(NO_SLOT));
    const onReply = (reply: Bytes, source: Source): void => {
      if (!isError(reply)) this.clearState();
      exchange.onReply(reply, source);
    };
    link.send({ request: exchange.request, onReply });
  }

  /** No link may go back to its pool with keys still watched. */
  private clearState(): void {
    for (const link of this.watching?.spansNodes ? this.links.values() : []) {
      if (link !== this.stateLink) link.destroy();
    }
    this.stateLink = this.watching = this.multi = undefined;
  }

  private begin(exchange: Exchange): void {
    const { request } = exchange;
    const link = this.stateLink ?? this.linkTo(this.shards.nodeFor(NO_SLOT));
    const onReply = (reply: Bytes, source: Source): void => {
      if (!isError(reply)) {
        this.stateLink = link;
        const [outline, queueing] = [new TransactionKeys(), new QueuedReplies()];
        this.multi = { link, requests: [request], outline, queueing };
      }
      exchange.onReply(reply, source);
    };
    if (this.watching?.isAsking) link.send(ASKING);
    link.send({ request, onReply });
  }

  private queue({ link, requests, outline, queueing }: OpenMulti, exchange: Exchange): void {
    const { request } = exchange;
    const refusal = outline.add(request, this.router.commandOf(request));
    if (refusal) return exchange.onReply(refusal, NO_NODE);
    requests.push(request);
    link.send({
      request,
      onReply: (reply, source) => exchange.onReply(queueing.note(reply), source),
    });
  }

  private end({ link, requests, outline, queueing }: OpenMulti, exchange: Exchange): void {
    const { watching } = this;
    const verdict = isDiscard(exchange) ? undefined : this.verdictOn(outline);
    const onReply = (reply: Bytes, source: Source): void => {
      const obstacle = queueing.obstacle(reply, source);
      this.clearState();
      if (verdict && !isError(reply)) return exchange.onReply(verdict, NO_NODE);
      if (!obstacle) return exchange.onReply(QueuedReplies.conclude(reply), source);
      // Another node cannot tell whether the watched keys have changed, so they may have.
      if (watching) return exchange.onReply(nilArray(2), NO_NODE);
      const again = requests.map((request) => ({ request, onReply: ignore }));
      this.router.sendTransaction([...again, exchange]);
    };
    link.sendTransaction([{ request: verdict ? DISCARD : exchange.request, onReply }]);
  }

  private verdictOn(outline: TransactionKeys): Bytes | undefined {
    const { watching } = this;
    const verdict = outline.verdict(this.shards.context, watching?.slot);
    return verdict ?? (watching?.spansNodes ? nilArray(2) : undefined);
  }
}
