// The one interface behind which standalone, Sentinel and Cluster sit.
import type { EventEmitter } from 'node:events';
import type { Bytes, Protocol } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import type { UpstreamContext } from './context.js';
import type { UpstreamServer } from './health/server.js';
import type { Run } from './run.js';
import type { Scope } from './access/scope.js';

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

/** The client whose commands a sender carries. */
export interface Caller {
  /** Its commands that wait for an absent upstream are discarded, as it may send them again. */
  readonly hasLeft: boolean;
  /** One of its commands was lost or discarded, so those that were held back must not run. */
  readonly isHalted: boolean;
  /** When the command that it is running came. The wait for the upstream counts from then. */
  readonly arrivedAt?: number | undefined;
  /** Called again and again while its commands wait for the upstream. */
  onWaiting?(): void;
}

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

/** Sends one client's commands on the shared links. Those on the same key run in order. */
export interface SharedSender extends Sender {
  /** False if this must wait until the client's earlier commands have been answered. */
  accepts(): boolean;
  sendRun(run: Run): void;
}

/** A link that one client has to itself. */
export interface Lease extends Sender {
  /** The node that its commands go to, and its client ID there, once they are known. */
  readonly node: UpstreamNode | undefined;
  readonly clientId: number | undefined;
  readonly isLost: boolean;
  /**
   * The client's password no longer opens a link, so its commands go on its shared one. There a
   * blocking command is tried once, and is answered as if it had timed out.
   */
  readonly isShared: boolean;
  /** Called if it closes by itself, after every exchange has been failed. */
  onLost: (() => void) | undefined;
  /** Changes its user, database or protocol, and keeps what it watches. */
  become(scope: Scope): void;
  /** From now on replies go here, since subscriptions and MONITOR do not answer one for one. */
  stream(onReply: (reply: Bytes, source: Source) => void): (request: Request) => void;
  /** Gives it back, with nothing unanswered and no state left on it. */
  release(): void;
  destroy(): void;
}

export interface TopologyEvents {
  /** Emitted before the node is started. It emits `closed` itself when it leaves. */
  node: [UpstreamNode];
  /** Keys may have changed unseen. */
  reset: [reason: string];
  /** The upstream has closed the links of this `Scope.login`, and no longer accepts it. */
  loginEnded: [login: string];
}

export interface Topology extends EventEmitter<TopologyEvents> {
  readonly context: UpstreamContext;
  readonly kind: 'standalone' | 'sentinel' | 'cluster';
  readonly nodes: readonly UpstreamNode[];
  /** The node to ask about passwords, permissions and versions. */
  readonly anyNode: UpstreamNode | undefined;
  /** Why commands cannot be served, if they cannot. */
  readonly trouble: string | undefined;
  /** Trouble that no retry cures, since --upstream names the wrong thing. */
  readonly fault?: string | undefined;
  /** Resolves once the first attempt to reach the upstream has ended, well or not. */
  start(): Promise<void>;
  /** The node that a command on this key would be sent to now. */
  nodeOf(key: Bytes): UpstreamNode | undefined;
  sharedSender(scope: Scope, caller?: Caller): SharedSender;
  /** Gives nothing when all --max-leased-links links are in use. */
  lease(scope: Scope, caller?: Caller): Lease | undefined;
  close(): void;
}
