// A request on its way to a server, and where its reply came from.
import type { Bytes, Protocol } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import type { Scope } from './access/scope.js';
import type { UpstreamServer } from './health/server.js';

/** Where a reply came from. */
export interface Source {
  /** Missing when there were several nodes, or none. */
  readonly node: UpstreamNode | undefined;
  readonly protocol: Protocol;
  /** The server process behind the link, for `node.isSameServer`. Missing where INFO is denied. */
  readonly runId: string | undefined;
  /**
   * Set when the proxy made the reply up. `denied` was never sent either, because the client's
   * credentials no longer open a link.
   */
  readonly failure: 'unsent' | 'unknown' | 'denied' | undefined;
  /** The outcome is unknown because the link broke after the command was written. */
  readonly isLost?: true;
  /** It was never sent because the upstream is away, so it was worth waiting. */
  readonly isOutage?: true;
  /** Set later, if its link turns out to have sent more replies than it had requests. */
  isOutOfStep?: true;
}

/** A request that gets exactly one reply, perhaps before `send` returns. */
export interface Exchange {
  readonly request: Request;
  /** False if its reply is not expected to wait at the fence. */
  readonly isFenceLikely?: boolean;
  onReply(reply: Bytes, source: Source): void;
}

export interface Sender {
  send(exchange: Exchange): void;
  /** A transaction, or the rest of one, up to its EXEC and with nobody else's commands between. */
  sendTransaction(exchanges: readonly Exchange[]): void;
}

/** One server, and what other folders may do with its links. */
export interface UpstreamNode extends UpstreamServer {
  readonly shared: SharedLinkSet;
  readonly leases: { readonly count: number };
  /** The links that are kept for tokens, which may open no more. */
  readonly spares: {
    readonly count: number;
    keep(identity: Scope['identity'], leases: number): void;
    noteAccepted(login: string): void;
    opened(login: string): Promise<{ readonly reply: Bytes } | undefined>;
  };
  /** Opens new shared links for a `Scope.login` whose password is renewed, and lends no old one. */
  replaceLinks(login: string): void;
  /** Closes the links of a `Scope.login` as they come free. */
  retireLinks(login: string): void;
  /** Whether the server still has a link open that logged in with these credentials. */
  hasLogin(login: string): boolean;
  /** Called before each client's command is written to a shared link. */
  onSharedSend?: (link: Sender, work: Pick<Exchange, 'isFenceLikely'>) => void;
  /** A link outside the pools and their limits, which the caller closes. */
  openLink(scope: Scope): Sender & { close(why: string): void };
}

export interface SharedLinkSet {
  readonly count: number;
  get(scope: Scope): Sender;
  /** A link that is open with these credentials, in any database. */
  findByLogin(login: string): (Sender & { readonly isIdle: boolean; retire(): void }) | undefined;
}
