// The one interface behind which standalone, Sentinel and Cluster sit.
import type { EventEmitter } from 'node:events';
import type { Bytes } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import type { UpstreamContext } from './context.js';
import type { Sender, Source, UpstreamNode } from './exchange.js';
import type { Run } from './run.js';
import type { Scope } from './access/scope.js';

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
