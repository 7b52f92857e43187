import type { Command } from '../commands/command.js';
import type { Request } from '../resp/request.js';
import type { Recipient, Tracker } from '../tracking/tracker.js';
import type { BlockingCall } from '../upstream/links/blocking.js';
import type { Connection } from './connection.js';
import type { Login } from './state/login.js';
import type { ReplyQueue } from './state/reply-queue.js';
import type { Route } from './state/route.js';
import type { Subscriptions } from './state/subscriptions.js';
import type { ClientTracking } from './state/tracking.js';

export interface OpenTransaction {
  /** The number of commands queued, and roughly the bytes that they hold. */
  readonly length: number;
  readonly size: number;
  take(request: Request, command: Command): boolean;
}

/** One client, as the parts that own its state. `Session` puts them together and drives them. */
export interface Client extends Recipient {
  readonly connection: Connection;
  readonly login: Login;
  readonly route: Route;
  readonly replies: ReplyQueue;
  readonly tracker: Tracker;
  readonly tracking: ClientTracking;
  readonly subscriptions: Subscriptions;
  readonly labels: { name: string; 'lib-name': string; 'lib-ver': string };
  noEvict: boolean;
  /** It has sent CLIENT CAPA REDIRECT. */
  canRedirect: boolean;
  commandCount: number;
  lastCommand: Command | undefined;
  transaction: OpenTransaction | undefined;
  blocked: BlockingCall | undefined;
  /** Another client's invalidations are, or once were, sent to it. */
  isRedirectTarget: boolean;
  /** Whether it may be sent invalidations, so that nothing must be written to it ahead of the debt. */
  readonly hearsInvalidations: boolean;
  /** Whether its replies must wait at the fence, and not leave a debt. */
  readonly needsFence: boolean;
  /** When a reply of its own may last have left a debt. */
  owedAt: number;
  /** Set when its reads are on a link that is held up, for its loop to ask them again. */
  isHeldUp: boolean;
  /** Has its loop run at the end of this turn, to deliver what is ready and start what can be. */
  readonly wake: () => void;
  /** Has these requests dispatched again, ahead of any that came after them. */
  putBack(requests: readonly Request[]): void;
  /** Starts no more commands, and closes once those under way have been answered. */
  finish(): void;
  /** Closes at once. */
  destroy(): void;
  /** Logs a fault of the proxy's own, which ends one connection and not all of them. */
  crash(thrown: unknown): void;
}

/** The connected clients, by the IDs that the proxy gave them. */
export class Clients {
  private readonly byId = new Map<number, Client>();
  private lastId = 0;

  get size(): number {
    return this.byId.size;
  }

  nextId(): number {
    return ++this.lastId;
  }

  add(client: Client): void {
    this.byId.set(client.id, client);
  }

  remove(client: Client): void {
    this.byId.delete(client.id);
  }

  get(id: number): Client | undefined {
    return this.byId.get(id);
  }

  all(): Client[] {
    return [...this.byId.values()];
  }
}
