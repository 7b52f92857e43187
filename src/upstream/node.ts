import { Backoff } from '../io/backoff.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { Scope } from './access/scope.js';
import type { UpstreamContext } from './context.js';
import { absent, type Failure, neverSent } from './failure.js';
import { UpstreamServer } from './health/server.js';
import { LeasePool } from './links/leases.js';
import { Link, type LinkHost } from './links/link.js';
import { SharedLinks } from './links/shared-links.js';
import { SpareLinks } from './links/spare-links.js';

export type { Contact } from './health/server.js';
export type { UpstreamNode } from './exchange.js';

/** A shared link that stays silent for this long, while the server answers, takes nothing new. */
const STUCK_MS = 2000;

/** A server together with the links that carry clients' commands to it. */
export class LinkedNode extends UpstreamServer implements LinkHost {
  readonly spares: SpareLinks = new SpareLinks(this);
  readonly shared: SharedLinks = new SharedLinks(this, this.spares);
  readonly leases: LeasePool = new LeasePool(this, this.spares);
  readonly openLinks = new Set<Link>();
  private readonly linkBackoff = new Backoff();
  private refusal: { failure: Failure; until: number } | undefined;

  get recentRefusal(): Failure | undefined {
    if (this.fault) return neverSent(`${this.name}: ${this.fault}`);
    return this.refusal && clock.now < this.refusal.until ? this.refusal.failure : undefined;
  }

  override start(): Promise<void> {
    const tending = setInterval(() => {
      this.shared.tend();
      this.leases.closeIdle();
      this.endBorrowedLogins();
    }, this.context.settings.heartbeatInterval);
    this.once('closed', () => clearInterval(tending));
    this.on('contact', () => this.signal.aborted || (this.refusal = undefined));
    this.on('polled', (at) => {
      const silentSince = at - this.liveness.patience(STUCK_MS);
      this.shared.retireStuck(silentSince);
      this.leases.abandonUnopened(silentSince);
      this.spares.abandonUnopened(silentSince);
    });
    this.on('linksOutdated', (deadBefore) => {
      for (const links of [this.shared, this.leases, this.spares]) {
        links.closeAll(absent('the upstream was replaced'), deadBefore);
        links.retireAll();
      }
    });
    return super.start();
  }

  /** With a reason, the node is being replaced, and commands may wait for its successor. */
  override close(reason?: string): void {
    if (this.signal.aborted) return;
    const why = reason ?? 'the proxy is shutting down';
    const failure = reason ? absent(why) : neverSent(why);
    this.refusal = { failure, until: Infinity };
    super.close();
    this.shared.closeAll(failure);
    this.leases.closeAll(failure);
    this.spares.closeAll(failure);
  }

  hasLogin(login: string): boolean {
    for (const { negotiated } of this.openLinks)
      if (negotiated.login === login && !negotiated.isBorrowed) return true;
    return false;
  }

  replaceLinks(login: string): void {
    this.shared.replace(login);
    this.leases.retireLogin(login);
  }

  retireLinks(login: string): void {
    this.spares.drop(login);
    this.shared.retireLogin(login);
    this.leases.retireLogin(login);
  }

  openLink(scope: Scope): Link {
    const link = new Link(this, scope, {});
    const close = () => link.close('the node was closed', this.recentRefusal);
    if (!link.isClosed) this.once('closed', close);
    link.onClose = () => this.off('closed', close);
    return link;
  }

  noteAnswered(): void {
    this.linkBackoff.reset();
  }

  noteLost(failure: Failure, wasAnswered: boolean): void {
    this.context.counters.upstreamErrors++;
    if (wasAnswered || this.recentRefusal) return;
    this.refusal = { failure, until: clock.tick() + this.linkBackoff.next() };
  }

  noteError(reply: Bytes): void {
    if (reply.startsWith('-READONLY')) this.leaveDemoted();
  }

  /** A link that a newer password opened must not keep an older login going by itself. */
  private endBorrowedLogins(): void {
    const logins = new Set<string | undefined>();
    for (const { negotiated } of this.openLinks)
      if (negotiated.isBorrowed) logins.add(negotiated.login);
    if (logins.size === 0) return;
    for (const { negotiated } of this.openLinks)
      if (!negotiated.isBorrowed) logins.delete(negotiated.login);
    for (const login of logins) this.emit('loginRefused', login!);
  }
}

const standIns = new WeakMap<UpstreamContext, { why: string; node: LinkedNode }>();

/** Stands in while no server is known. It dials nothing, and its links fail with the reason. */
export function nowhere(context: UpstreamContext, why: string): LinkedNode {
  const known = standIns.get(context);
  if (known?.why === why) return known.node;
  const node = new LinkedNode(context.settings.upstream.addresses[0]!, context);
  node.close(why);
  standIns.set(context, { why, node });
  return node;
}
