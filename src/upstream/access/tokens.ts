// Clients that log in with a token of their own. The one rule: such a client is served only while
// a link that the upstream accepted under its token is open. So the token can do what it could
// directly, and for no longer, and the tokens of one user can share cached replies.
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import { causeOf, neverSent } from '../failure.js';
import type { Topology } from '../routing.js';
import { type ClientIdentity, loginOf, type Scope } from './scope.js';
import { isOutlived } from './token-kinds.js';

/** A token's links are kept this long for its next client. */
const UNUSED_MS = 5000;
/** Some clients sign a new token for each connection, and leave many behind. */
const MOST_UNUSED = 64;

/** A client, as far as this needs to know it. */
export interface TokenClient {
  readonly hasLeft: boolean;
  readonly scope: Scope;
}

interface Token {
  readonly identity: ClientIdentity;
  readonly clients: Set<TokenClient>;
  /** Clients whose AUTH is waiting for a link. */
  entering: number;
  /** The most clients that it has had lately, and when. */
  peak: { readonly count: number; readonly at: number };
}

export class Tokens {
  private readonly byLogin = new Map<string, Token>();
  /** While a user has tokens here, an open link would show the user's deletion. */
  private readonly users = new Map<string, { readonly cacheOwner: string; tokens: number }>();
  private ownerCount = 0;

  constructor(private readonly topology: Topology) {
    topology.on('loginEnded', (login) => {
      if (this.byLogin.get(login)?.entering === 0) this.drop(login);
    });
  }

  /** For a token that the upstream has just accepted. Gives the client's identity, or an error. */
  async admit(accepted: ClientIdentity, client: TokenClient): Promise<ClientIdentity | Bytes> {
    const { topology } = this;
    const login = loginOf(accepted);
    const token = this.byLogin.get(login) ?? this.add(accepted);
    token.entering++;
    for (const node of topology.nodes) node.spares.noteAccepted(login);
    this.supply(token);
    const refusal = await topology.anyNode?.spares.opened(login);
    token.entering--;
    if (!topology.nodes.some((node) => node.hasLogin(login)))
      return neverSent(refusal ? causeOf(refusal.reply) : 'no link was opened for the token').reply;
    token.clients.add(client);
    return token.identity;
  }

  /** Call it every second. */
  tend(): void {
    let unused = 0;
    for (const [login, token] of [...this.byLogin].reverse()) {
      for (const client of token.clients)
        if (client.hasLeft || client.scope.login !== login) token.clients.delete(client);
      if (token.clients.size + token.entering === 0 && ++unused > MOST_UNUSED)
        token.peak = { count: 0, at: 0 };
      this.supply(token);
      if (token.peak.count === 0) this.drop(login);
    }
  }

  /** Directly, each client would have a connection on which to watch, block or subscribe. */
  private supply(token: Token): void {
    const { identity, clients, entering, peak } = token;
    const count = clients.size + entering;
    if (count >= peak.count || clock.tick() - peak.at > UNUSED_MS)
      token.peak = { count, at: clock.tick() };
    if (token.peak.count === 0) return;
    const spares = isOutlived(identity.auth.at(-1)!) ? token.peak.count : 0;
    for (const node of this.topology.nodes) node.spares.keep(identity, spares);
  }

  private add(accepted: ClientIdentity): Token {
    const { principal } = accepted;
    const user = this.users.get(principal) ?? { cacheOwner: `${++this.ownerCount}`, tokens: 0 };
    this.users.set(principal, user);
    user.tokens++;
    const identity: ClientIdentity = { ...accepted, origin: 'token', cacheOwner: user.cacheOwner };
    const token: Token = { identity, clients: new Set(), entering: 0, peak: { count: 0, at: 0 } };
    this.byLogin.set(loginOf(identity), token);
    return token;
  }

  /** A link that was left to expire would look like a revoked login, which empties the cache. */
  private drop(login: string): void {
    const { principal } = this.byLogin.get(login)!.identity;
    this.byLogin.delete(login);
    if (--this.users.get(principal)!.tokens === 0) this.users.delete(principal);
    for (const node of this.topology.nodes) node.retireLinks(login);
  }
}
