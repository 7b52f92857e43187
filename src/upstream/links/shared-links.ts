import { clock } from '../../io/clock.js';
import { Request } from '../../resp/request.js';
import { causeOf, type Failure } from '../failure.js';
import { Link, type LinkHost } from './link.js';
import type { SharedLinkSet } from '../exchange.js';
import type { Caller } from '../routing.js';
import type { Scope } from '../access/scope.js';
import type { SpareLinks } from './spare-links.js';

const MAX_LINKS = 1024;
/** This is under the shortest idle timeout that a server can have. */
const KEEPALIVE_MS = 600;
/** While nothing is held, links are pinged only often enough for load balancers and the server. */
const IDLE_KEEPALIVE_MS = 30_000;
const UNUSED_MS = 60_000;
/** How long a link is kept that leads to another server than the control connection does. */
const OTHER_SERVER_MS = 2000;
const PING = Request.of(['PING']);
/** No ACL denies it, and with no arguments it changes nothing. */
const HELLO = Request.of(['HELLO']);

interface Entry {
  readonly link: Link;
  readonly scope: Scope;
  /** What `link.sent` would be if no client had used it since `usedAt`. */
  sentByThen: number;
  usedAt: number;
  /** For a user who is denied PING, each one would add to the server's ACL log. */
  keepalive: Request;
  /** Clients that logged in with a password, which might not open another link. */
  readonly callers: Set<Caller>;
}

function keepAlive(shared: Entry): void {
  shared.link.send({
    request: shared.keepalive,
    onReply(reply) {
      if (reply.startsWith('-NOPERM')) shared.keepalive = HELLO;
    },
  });
}

/** A node's links for ordinary commands, one for each scope. */
export class SharedLinks implements SharedLinkSet {
  private readonly byScope = new Map<string, Entry>();
  /** This also holds retired links, until they close. */
  private readonly links = new Set<Link>();
  /** By login, the scopes whose link the server has closed. */
  private readonly doubted = new Map<string, Scope>();

  constructor(
    private readonly node: LinkHost,
    private readonly spares: SpareLinks,
  ) {}

  get count(): number {
    return this.links.size;
  }

  get(scope: Scope, caller?: Caller): Link {
    const known = this.byScope.get(scope.linkKey)?.link;
    const link = known && !known.retired ? known : this.open(scope);
    if (caller && scope.identity.kind === 'client')
      this.byScope.get(scope.linkKey)?.callers.add(caller);
    return link;
  }

  /** The link for this scope, if it is open. */
  find({ linkKey }: Scope): Link | undefined {
    const link = this.byScope.get(linkKey)?.link;
    return link?.isOpen && !link.retired ? link : undefined;
  }

  findByLogin(login: string): Link | undefined {
    return [...this.links].find(
      (link) => link.isOpen && !link.retired && link.scope.login === login,
    );
  }

  private open(scope: Scope): Link {
    if (this.byScope.size >= MAX_LINKS) this.retireLeastUsed();
    const link = this.spares.takeShared(scope) ?? new Link(this.node, scope, {});
    if (link.isClosed) return link;
    this.links.add(link);
    this.byScope.set(scope.linkKey, {
      link,
      scope,
      sentByThen: 0,
      usedAt: clock.now,
      keepalive: PING,
      callers: new Set(),
    });
    link.onClose = () => {
      this.links.delete(link);
      if (this.byScope.get(scope.linkKey)?.link === link) this.byScope.delete(scope.linkKey);
      if (link.wasLost && ['client', 'anonymous'].includes(scope.identity.kind)) this.doubt(scope);
      this.spares.noteClosed(link);
    };
    return link;
  }

  retireAll(): void {
    for (const link of this.links) link.retire();
  }

  retireLogin(login: string): void {
    for (const link of this.links) if (link.scope.login === login) link.retire();
  }

  /** The new links open at once, since only an open link shows that its login is ended. */
  replace(login: string): void {
    for (const { link, scope, callers, usedAt } of [...this.byScope.values()]) {
      if (scope.login !== login || link.retired) continue;
      link.retire();
      this.open(scope);
      Object.assign(this.byScope.get(scope.linkKey) ?? {}, { callers, usedAt });
    }
  }

  /** Later commands avoid a link that has gone dead. Those on it wait, as they would directly. */
  retireStuck(silentSince: number): void {
    for (const link of this.links) {
      link.abandonIfUnopened(silentSince);
      if (!link.retired && !link.isIdle && link.lastHeard < silentSince) link.retire();
    }
  }

  /** Keeps links open, and closes those that nobody needs. */
  tend(): void {
    const now = clock.tick();
    const { isHeld, facts, contact } = this.node;
    if (contact) this.checkDoubted();
    const idleMs = Math.min(IDLE_KEEPALIVE_MS, 0.6 * (facts?.idleTimeoutMs ?? Infinity));
    // A middle tier keeps its own links alive, and would pass each of these PINGs on.
    const quietMs = isHeld && !facts?.isTrackside ? KEEPALIVE_MS : idleMs;
    for (const shared of this.byScope.values()) {
      const { link, scope } = shared;
      if (link.sent !== shared.sentByThen) shared.usedAt = now;
      for (const caller of shared.callers) if (caller.hasLeft) shared.callers.delete(caller);
      if (shared.callers.size > 0) shared.usedAt = Math.max(shared.usedAt, now - UNUSED_MS / 2);
      const isElsewhere = contact && !this.node.isSameServer(link.source.runId);
      if (isElsewhere && !link.retired && now - link.madeAt > OTHER_SERVER_MS)
        this.leaveOtherServer(link);
      else if (link.isOpen && link.isIdle) {
        if (scope.identity.kind === 'unproven') link.retire();
        else if (now - shared.usedAt > UNUSED_MS && !this.spares.hasLent(link)) link.retire();
        else if (now - link.lastHeard > quietMs) keepAlive(shared);
      }
      shared.sentByThen = link.sent;
    }
  }

  closeAll(refusal: Failure, madeBefore = Infinity): void {
    for (const link of [...this.links])
      if (link.madeAt < madeBefore) link.close(causeOf(refusal.reply), refusal);
  }

  /** A server ends a login by closing its connections, and only a new one shows whether it has. */
  private doubt(scope: Scope): void {
    if (this.doubted.size < MAX_LINKS) this.doubted.set(scope.login, scope);
    this.node.emit('permissions');
  }

  private checkDoubted(): void {
    for (const [login, scope] of this.doubted) {
      const link = this.get(scope);
      const conclude = () => link.refusal?.source.isOutage || this.doubted.delete(login);
      if (link.isOpen || link.isClosed) conclude();
      else link.whenSettled(conclude);
    }
  }

  /** Another link may reach the server that the proxy polls, and only its reads can be cached. */
  private leaveOtherServer(link: Link): void {
    const { context, name } = this.node;
    if (link.source.runId !== 'unknown')
      context.log.warn(
        { upstream: name },
        'This address leads to several servers; reads from the others are not cached',
      );
    link.retire();
  }

  private retireLeastUsed(): void {
    const least = [...this.byScope.values()].reduce((a, b) => (b.usedAt < a.usedAt ? b : a));
    this.byScope.delete(least.scope.linkKey);
    least.link.retire();
  }
}
