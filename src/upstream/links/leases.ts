import { clock } from '../../io/clock.js';
import { causeOf, type Failure } from '../failure.js';
import { Link, type LinkHost } from './link.js';
import type { Scope } from '../access/scope.js';
import type { SpareLinks } from './spare-links.js';

const IDLE_MS = 30_000;

/** A node's links for commands that hold a connection, kept a while for the next client. */
export class LeasePool {
  private readonly links = new Set<Link>();
  /** By scope, the most recently used last. */
  private readonly idle = new Map<string, Link[]>();
  private readonly outdated = new WeakSet<Link>();

  constructor(
    private readonly node: LinkHost,
    private readonly spares: SpareLinks,
  ) {}

  get count(): number {
    return this.links.size;
  }

  acquire(scope: Scope): Link | undefined {
    const spare = this.spares.takeLease(scope);
    if (spare) this.links.add(spare);
    return spare ?? this.takeIdle(scope) ?? this.open(scope);
  }

  /** No other link may be had in its place. */
  isSpare(link: Link): boolean {
    return this.spares.hasLent(link);
  }

  giveBack(link: Link): void {
    const { scope } = link;
    if (link.isClosed) return;
    if (link.retired || this.outdated.has(link)) return link.close('the lease ended');
    if (this.spares.takeBack(link)) return void this.links.delete(link);
    const idle = this.idle.get(scope.linkKey) ?? [];
    this.idle.set(scope.linkKey, idle);
    idle.push(link);
    link.onClose = () => this.forget(link);
  }

  /** Call it when a link has closed. */
  forget(link: Link): void {
    this.links.delete(link);
    this.spares.noteClosed(link);
  }

  /** Closes the links that nobody has used since `time`. */
  closeIdle(time = clock.now - IDLE_MS): void {
    for (const [key, idle] of this.idle) {
      for (const link of idle) if (link.lastHeard < time) link.close('the link was idle');
      const open = idle.filter((link) => !link.isClosed);
      if (open.length > 0) this.idle.set(key, open);
      else this.idle.delete(key);
    }
  }

  abandonUnopened(silentSince: number): void {
    for (const link of this.links) link.abandonIfUnopened(silentSince);
  }

  /** Those in use are left to their clients, and closed when they are given back. */
  retireAll(): void {
    this.closeIdle(Infinity);
    for (const link of this.links) this.outdated.add(link);
  }

  /** The same for the links of one login. */
  retireLogin(login: string): void {
    const isOfLogin = (link: Link): boolean => link.scope.login === login;
    for (const idle of this.idle.values())
      for (const link of idle.filter(isOfLogin)) link.close('the link was replaced');
    for (const link of this.links) if (isOfLogin(link)) this.outdated.add(link);
  }

  closeAll(refusal: Failure, madeBefore = Infinity): void {
    for (const link of [...this.links])
      if (link.madeAt < madeBefore) link.close(causeOf(refusal.reply), refusal);
  }

  private takeIdle(scope: Scope): Link | undefined {
    const idle = this.idle.get(scope.linkKey);
    for (let link; (link = idle?.pop());) {
      const lacksId = this.node.facts?.canUnblock && link.negotiated.clientId === undefined;
      if (lacksId) link.close('the link cannot be unblocked');
      if (!this.node.isSameServer(link.source.runId)) link.close('the link leads elsewhere');
      if (!link.isClosed) return link;
    }
    return undefined;
  }

  private open(scope: Scope): Link | undefined {
    const { maxLeasedLinks } = this.node.context.settings;
    if (this.count >= maxLeasedLinks) this.closeIdle(Infinity);
    if (this.count >= maxLeasedLinks) return undefined;
    const link = new Link(this.node, scope, { mayBlock: true });
    if (!link.isClosed) this.links.add(link);
    return link;
  }
}
