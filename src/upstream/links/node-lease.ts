// A link that one client has to itself. Until something has been written to it, it holds no state,
// so another may take its place while the upstream is away. After that its loss is the client's.
import { type Bytes, isError, OK } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Scope } from '../access/scope.js';
import { type Failure, neverSent } from '../failure.js';
import type { LinkedNode } from '../node.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';
import type { Caller, Lease } from '../routing.js';
import { authBetween } from './handshake.js';
import type { LeasePool } from './leases.js';
import type { Link } from './link.js';
import type { Work } from './unanswered.js';
import { runWithoutBlocking } from './without-blocking.js';
import { failWork, isTransaction, WaitingSender } from './waiting-sender.js';

/** Errors that answer a subscription, and never an AUTH. */
const NOT_FOR_AUTH = /^-(NOPERM|MOVED|ASK|CROSSSLOT|CLUSTERDOWN) /;

/** Gives nothing when all --max-leased-links links are in use. */
export function leaseFrom(
  currentNode: () => LinkedNode,
  scope: Scope,
  caller: Caller | undefined,
): Lease | undefined {
  const pool = currentNode().leases;
  const link = pool.acquire(scope);
  return link && new NodeLease(currentNode, link, pool, caller);
}

/** Stands in for a link that could not be had. */
export const failedLease = (failure: Failure): Lease => ({
  node: undefined,
  clientId: undefined,
  isLost: true,
  isShared: false,
  onLost: undefined,
  send: (exchange) => failWork(exchange, failure),
  sendTransaction: (exchanges) => failWork(exchanges, failure),
  stream: (onReply) => () => queueMicrotask(() => onReply(failure.reply, failure.source)),
  become: () => undefined,
  release: () => undefined,
  destroy: () => undefined,
});

class NodeLease extends WaitingSender implements Lease {
  onLost: (() => void) | undefined;
  isShared = false;
  private onStream: ((reply: Bytes, source: Source) => void) | undefined;
  /** `link.sent` when this lease got it. */
  private sentBefore = 0;
  private isReplaceable = true;
  /** The logins whose AUTH is on its way among the stream's replies. */
  private readonly entering: string[] = [];

  constructor(
    private readonly currentNode: () => LinkedNode,
    private link: Link,
    private pool: LeasePool,
    caller: Caller | undefined,
  ) {
    super(link.node.context, caller);
    this.adopt(link, pool);
  }

  get node(): UpstreamNode {
    return this.link.node;
  }

  get clientId(): number | undefined {
    return this.link.negotiated.clientId;
  }

  get isLost(): boolean {
    const { refusal } = this.link;
    return refusal !== undefined && !this.mayRetry(refusal) && !this.isShared;
  }

  become(scope: Scope): void {
    const { link } = this;
    if (!link.onStream) return link.become(scope);
    const auth = authBetween(link.scope, scope);
    // In RESP2, a link that is subscribed refuses AUTH.
    if (!auth || link.negotiated.protocol === 2) return;
    this.entering.push(scope.login);
    link.scope = scope;
    link.write(Request.of(auth));
  }

  stream(onReply: (reply: Bytes, source: Source) => void): (request: Request) => void {
    this.onStream = onReply;
    return (request) => this.send({ request, onReply });
  }

  release(): void {
    const isWorthKeeping = this.pool.isSpare(this.link) && this.entering.length === 0;
    if (this.onStream && !isWorthKeeping) return this.destroy();
    this.link.onStream = undefined;
    this.end();
    this.pool.giveBack(this.link);
  }

  destroy(): void {
    this.end();
    this.link.close('the client left');
  }

  override takeBack(work: Work, refusal: Failure): boolean {
    const isDenied = refusal.source.failure === 'denied' && this.isReplaceable;
    if (!isDenied) return super.takeBack(work, refusal);
    queueMicrotask(() => this.carry(this.link, work));
    return true;
  }

  protected override mayRetry(refusal: Failure): boolean {
    return this.isReplaceable && this.link.written <= this.sentBefore && super.mayRetry(refusal);
  }

  protected currentLink(): Link {
    const { link } = this;
    if (!link.refusal || !this.mayRetry(link.refusal)) return link;
    const pool = this.currentNode().leases;
    const next = pool.acquire(link.scope);
    if (next) this.adopt(next, pool);
    return this.link;
  }

  protected mayQueueOn(link: Link): boolean {
    if (this.onStream) return false;
    return !link.isIdle || !!link.node.contact || this.context.settings.upstreamWait === 0;
  }

  protected carry(link: Link, work: Work): void {
    const { refusal } = link;
    if (refusal) {
      if (!this.carryShared(work, refusal)) failWork(work, refusal);
    } else if (isTransaction(work)) link.sendTransaction(work, this);
    else if (this.onStream) {
      this.isReplaceable = false;
      link.onStream ??= (reply, source) => this.takeStreamed(reply, source);
      link.write(work.request);
    } else link.send(work, this);
  }

  private takeStreamed(reply: Bytes, source: Source): void {
    const { entering, link } = this;
    if (entering.length === 0) this.onStream!(reply, source);
    else if (reply === OK)
      Object.assign(link.negotiated, { login: entering.shift(), isBorrowed: false });
    else if (isError(reply) && !NOT_FOR_AUTH.test(reply))
      link.close('the link could not follow its client');
    else this.onStream!(reply, source);
  }

  /** After a change of password, a login that opens no more links may still have its shared one. */
  private carryShared(work: Work, refusal: Failure): boolean {
    if (refusal.source.failure !== 'denied' || !this.isReplaceable || this.onStream) return false;
    const shared = this.currentNode().shared.find(this.link.scope);
    const mayShare = isTransaction(work)
      ? this.isPlainTransaction(work)
      : this.isPlain(work) || this.blocks(work);
    if (!shared || !mayShare) return false;
    this.isShared = true;
    if (isTransaction(work)) shared.sendTransaction(work);
    else if (this.blocks(work)) runWithoutBlocking(shared, work);
    else shared.send(work);
    return true;
  }

  private blocks({ request }: Exchange): boolean {
    return this.context.table.commandOf(request).timeout?.(request.args) !== undefined;
  }

  private isPlain(exchange: Exchange): boolean {
    const { carrier } = this.context.table.commandOf(exchange.request);
    return carrier === 'shared' && !this.blocks(exchange);
  }

  private isPlainTransaction(steps: readonly Exchange[]): boolean {
    const isWhole = steps[0]!.request.name === 'MULTI' && steps.at(-1)!.request.name === 'EXEC';
    return isWhole && steps.slice(1, -1).every((step) => this.isPlain(step));
  }

  private adopt(link: Link, pool: LeasePool): void {
    [this.link, this.pool, this.sentBefore] = [link, pool, link.sent];
    link.onClose = () => {
      pool.forget(link);
      if (this.isLost) queueMicrotask(() => this.onLost?.());
    };
  }

  private end(): void {
    this.onLost = undefined;
    this.isReplaceable = false;
    this.failWaiting(neverSent('the client left'));
  }
}
