// A node's links for clients that logged in with a token. They are opened at the login, since the
// token may open none by the time that a client needs one, and are then lent to the pools.
import { clock } from '../../io/clock.js';
import { Request } from '../../resp/request.js';
import { type Identity, loginOf, type Scope, scopeOf } from '../access/scope.js';
import { causeOf, type Failure } from '../failure.js';
import { Link, type LinkHost } from './link.js';

const KEEPALIVE_MS = 30_000;
const PING = Request.of(['PING']);

/** The links that were opened for one token. */
interface Stock {
  readonly idle: Set<Link>;
  readonly leased: Set<Link>;
  readonly shared: Set<Link>;
  /** The token opens no more links. */
  isRefused: boolean;
  /** Why the latest link did not open. */
  refusal: Failure | undefined;
}

export class SpareLinks {
  private readonly byLogin = new Map<string, Stock>();
  private readonly idle = new Set<Link>();

  constructor(private readonly node: LinkHost) {
    node.on('loginRefused', (login) => {
      const stock = this.byLogin.get(login);
      if (stock) stock.isRefused = true;
    });
  }

  /** Those that are not lent. */
  get count(): number {
    return this.idle.size;
  }

  /** Opens or closes links until the token has one to share, and `leases` more. */
  keep(identity: Identity, leases: number): void {
    const login = loginOf(identity);
    const stock = this.byLogin.get(login) ?? this.add(login);
    // A client that logs in again takes its lease to the new token.
    for (const lent of [stock.leased, stock.shared])
      for (const link of lent) if (link.retired || link.scope.login !== login) lent.delete(link);
    const wanted = leases + (stock.shared.size > 0 ? 0 : 1) - stock.leased.size;
    // The last to be opened are the ones that a newer token may have opened.
    for (const link of [...stock.idle].slice(Math.max(wanted, 0))) link.close('it is not needed');
    for (let left = wanted - stock.idle.size; left > 0 && !stock.isRefused; left--)
      if (!this.open(scopeOf(identity, 0, 2), stock)) break;
    const idleMs = Math.min(KEEPALIVE_MS, 0.4 * (this.node.facts?.idleTimeoutMs ?? Infinity));
    for (const link of stock.idle) {
      if (link.isOpen && link.isIdle && clock.now - link.lastHeard > idleMs)
        link.send({ request: PING, onReply: () => undefined });
    }
  }

  noteAccepted(login: string): void {
    const stock = this.byLogin.get(login);
    if (stock) stock.isRefused = false;
  }

  /** Resolves once the token's links have opened or failed to, with the latest failure. */
  async opened(login: string): Promise<Failure | undefined> {
    const stock = this.byLogin.get(login);
    const opening = [...(stock?.idle ?? [])].filter((link) => !link.isOpen);
    await Promise.all(opening.map((link) => new Promise<void>((done) => link.whenSettled(done))));
    return stock?.refusal;
  }

  /** A lease may be closed at any time, so it never gets the token's only link. */
  takeLease(scope: Scope): Link | undefined {
    const stock = this.byLogin.get(scope.login);
    if (!stock || (stock.shared.size === 0 && stock.idle.size < 2)) return undefined;
    return this.lend(stock, scope, stock.leased);
  }

  /** A SELECT that fails would cost the link, so a new link tries a new database while one can. */
  takeShared(scope: Scope): Link | undefined {
    const stock = this.byLogin.get(scope.login);
    if (!stock || scope.usual) return undefined;
    const isInDatabase = (link: Link): boolean =>
      link.scope.login === scope.login && link.scope.database === scope.database;
    const isSafe =
      stock.isRefused || scope.database === 0 || [...this.node.openLinks].some(isInDatabase);
    return isSafe ? this.lend(stock, scope, stock.shared) : undefined;
  }

  /** Whether the link was lent from here, and its token still has clients. */
  hasLent(link: Link): boolean {
    const stock = this.byLogin.get(link.scope.login);
    return !!stock && (stock.leased.has(link) || stock.shared.has(link));
  }

  /** Takes a lease that has ended. False if it is not from here. */
  takeBack(link: Link): boolean {
    const stock = this.byLogin.get(link.scope.login);
    if (!stock?.leased.delete(link)) return false;
    this.shelve(link, stock);
    return true;
  }

  /** Call it when any link that carries clients' commands has closed. */
  noteClosed({ scope: { login }, negotiated, wasLost }: Link): void {
    const { node } = this;
    if (!this.byLogin.has(login) || negotiated.login !== login || node.hasLogin(login)) return;
    if (wasLost) node.emit('permissions');
    queueMicrotask(() => node.hasLogin(login) || node.emit('loginRefused', login));
  }

  drop(login: string): void {
    const stock = this.byLogin.get(login);
    this.byLogin.delete(login);
    for (const link of stock?.idle ?? []) link.close('its token has no clients');
  }

  abandonUnopened(silentSince: number): void {
    for (const link of this.idle) link.abandonIfUnopened(silentSince);
  }

  retireAll(): void {
    for (const link of this.idle) link.close('the link was replaced');
  }

  closeAll(refusal: Failure, madeBefore = Infinity): void {
    for (const link of this.idle)
      if (link.madeAt < madeBefore) link.close(causeOf(refusal.reply), refusal);
  }

  private add(login: string): Stock {
    const links = { idle: new Set<Link>(), leased: new Set<Link>(), shared: new Set<Link>() };
    const stock = { ...links, isRefused: false, refusal: undefined };
    this.byLogin.set(login, stock);
    return stock;
  }

  private open(scope: Scope, stock: Stock): boolean {
    const { settings, log } = this.node.context;
    const isFirst = stock.idle.size + stock.shared.size === 0;
    if (!isFirst && this.idle.size >= settings.maxLeasedLinks) {
      log.warn({}, 'No spare link for a client with a token: at the limit --max-leased-links');
      return false;
    }
    const link = new Link(this.node, scope, { mayBlock: true });
    stock.refusal = link.refusal;
    if (!link.isClosed) this.shelve(link, stock);
    return !link.isClosed;
  }

  private shelve(link: Link, stock: Stock): void {
    for (const idle of [stock.idle, this.idle]) idle.add(link);
    link.onClose = () => {
      for (const idle of [stock.idle, this.idle]) idle.delete(link);
      stock.refusal = link.refusal;
      this.noteClosed(link);
    };
  }

  private lend(stock: Stock, scope: Scope, lent: Set<Link>): Link | undefined {
    for (const link of stock.idle) {
      if (!link.isOpen || !this.node.isSameServer(link.source.runId)) continue;
      for (const idle of [stock.idle, this.idle]) idle.delete(link);
      lent.add(link);
      link.become(scope);
      return link;
    }
    return undefined;
  }
}
