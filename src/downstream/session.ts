// One client: the parts that hold its state, and the loop that starts its commands and delivers
// their replies. The one rule: both happen only inside `advance`, which never runs twice at once,
// so any part may call it whenever something has changed.
import type { Socket } from 'node:net';
import type { Command } from '../commands/command.js';
import { atTurnEnd, type TurnTask } from '../io/turn.js';
import { type Bytes, error, type Protocol } from '../resp/encode.js';
import { Malformed } from '../resp/request-framer.js';
import type { Request } from '../resp/request.js';
import { Tracker } from '../tracking/tracker.js';
import { reasonOf } from '../upstream/failure.js';
import type { BlockingCall } from '../upstream/links/blocking.js';
import type { Client } from './clients.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { dispatch, mayHit } from './dispatch.js';
import { serveLeadingHits } from './requests/leading-hits.js';
import type { Transaction } from './requests/transaction.js';
import type { Services } from './services.js';
import { Login } from './state/login.js';
import { ReplyQueue } from './state/reply-queue.js';
import { Route } from './state/route.js';
import { Subscriptions } from './state/subscriptions.js';
import { ClientTracking } from './state/tracking.js';

/** With the depth of its pipeline, this bounds what one client can have on a shared link. */
const BYTES_IN_FLIGHT = 4 * 1024 * 1024;
/** A client with a long backlog lets others have a turn after this many commands. */
const COMMANDS_PER_TURN = 4096;
const UNKNOWN_COMMAND_GRACE_MS = 250;

export class Session implements Client, ConnectionOwner, TurnTask {
  readonly id: number;
  readonly connection: Connection;
  readonly login: Login;
  readonly route: Route;
  readonly replies: ReplyQueue;
  readonly tracker: Tracker;
  readonly tracking: ClientTracking;
  readonly subscriptions = new Subscriptions();
  readonly labels = { name: '', 'lib-name': '', 'lib-ver': '' };
  noEvict = false;
  commandCount = 0;
  lastCommand: Command | undefined;
  transaction: Transaction | undefined;
  blocked: BlockingCall | undefined;
  private phase: 'serving' | 'finishing' | 'closed' = 'serving';
  /** Taken from the framer but not started yet, the next one last. */
  private readonly unread: (Request | Malformed)[] = [];
  private loop: 'idle' | 'running' | 'again' = 'idle';
  private isYielding = false;
  private isDue = false;
  private grace: NodeJS.Timeout | undefined;

  constructor(
    socket: Socket,
    readonly services: Services,
  ) {
    const { clients, counters, coherence, logins } = services;
    this.id = clients.nextId();
    this.connection = new Connection(socket, this, services);
    this.route = new Route(this);
    this.login = new Login(logins, this.connection.framer, this.route, () => this.advance());
    this.replies = new ReplyQueue(this, counters, coherence.feeds);
    this.tracker = new Tracker(this, clients, counters);
    this.tracking = new ClientTracking(this.tracker);
    clients.add(this);
  }

  get protocol(): Protocol {
    return this.route.scope.protocol;
  }

  get isSubscribed(): boolean {
    return this.subscriptions.pubsub?.hasSubscriptions ?? this.subscriptions.isSidecarFeed;
  }

  push(message: Bytes): void {
    this.connection.push(message);
  }

  mayRead(key: Bytes): boolean | undefined {
    if (this.login.access !== 'granted') return false;
    return this.services.keyAccess.mayRead(this.route.scope.identity.user, key);
  }

  putBack(requests: readonly Request[]): void {
    for (const request of requests.toReversed()) this.unread.push(request);
  }

  takeHits(input: Buffer, length: number): number {
    if (!this.isIdle || !mayHit(this)) return 0;
    try {
      return serveLeadingHits(this, input, length);
    } catch (thrown) {
      this.crash(thrown);
      return length;
    }
  }

  advance(): void {
    if (this.loop !== 'idle') {
      this.loop = 'again';
      return;
    }
    try {
      do {
        this.loop = 'running';
        this.step();
      } while ((this.loop as Session['loop']) === 'again');
    } catch (thrown) {
      this.crash(thrown);
    }
    this.loop = 'idle';
  }

  readonly wake = (): void => this.advance();

  advanceSoon(): void {
    if (!this.isDue) atTurnEnd(this);
    this.isDue = true;
  }

  endTurn(): void {
    this.isDue = false;
    this.advance();
  }

  finish(): void {
    if (this.phase !== 'serving') return;
    this.phase = 'finishing';
    this.advance();
  }

  /** Closes once what has been written has gone out. */
  hangUp(): void {
    if (this.isClosed) return;
    this.connection.end();
    this.onClose();
  }

  destroy(): void {
    this.connection.destroy();
    this.onClose();
  }

  onClose(): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    this.route.isCutOff = true;
    this.route.isSpoiled ||= this.replies.length > 0;
    this.replies.abandonAll();
    this.route.endLease();
    this.subscriptions.close();
    this.services.coherence.stopTracking(this.tracker);
    this.tracker.owner = undefined;
    this.services.clients.remove(this);
  }

  crash(thrown: unknown): void {
    const fields = { client: this.id, reason: reasonOf(thrown), stack: (thrown as Error).stack };
    this.services.log.error(fields, 'Closed a client after an internal error');
    this.destroy();
  }

  /** Its next command would be started at once and answered first, with nothing set up for it. */
  private get isIdle(): boolean {
    const isPrepared = this.replies.isSilent || this.tracking.caching;
    return this.replies.length === 0 && this.unread.length === 0 && !isPrepared && this.hasRoom();
  }

  private get isClosed(): boolean {
    return this.phase === 'closed';
  }

  private step(): void {
    const { replies, route, connection } = this;
    if (this.phase === 'closed') return;
    replies.deliverReady();
    route.sendWaiting();
    if (route.lease && replies.length === 0 && !route.isPinned) route.endLease();
    this.subscriptions.keepAlive(connection.lastActiveAt);
    if (route.isWatching && replies.length === 0) route.keepWatchAlive(connection.lastActiveAt);
    const isStarved = this.startCommands();
    if (isStarved) this.transaction?.open();
    if (this.isClosed) return;
    if (connection.hasEnded && this.blocked?.leave(() => this.hangUp())) return;
    if (connection.hasEnded && route.mayBeBlocked) this.hangUpIfStillWaiting();
    const hasLeft = connection.hasEnded && (isStarved || this.blocked !== undefined);
    const isWaiting = this.blocked !== undefined || route.isWaitingForUpstream;
    if (!hasLeft && this.phase === 'serving') return connection.regulate(isWaiting);
    // A blocked client that has gone must take nothing more. One that is sent away may have been served.
    if (replies.length > 0 && !this.blocked) return;
    if (!hasLeft && this.blocked) return this.blocked.stop(() => this.hangUp());
    this.hangUp();
  }

  /** An unknown command that is slow may be blocked, and would take an element for nobody. */
  private hangUpIfStillWaiting(): void {
    this.grace ??= setTimeout(() => {
      this.grace = undefined;
      if (this.route.mayBeBlocked) this.hangUp();
    }, UNKNOWN_COMMAND_GRACE_MS).unref();
  }

  /** True if it stopped for lack of input. */
  private startCommands(): boolean {
    for (let budget = COMMANDS_PER_TURN; this.hasRoom(); budget--) {
      if (budget === 0) return this.yieldTurn();
      if (this.login.access === 'unknown' && this.mustWaitForLogin()) return false;
      const request = this.unread.pop() ?? this.connection.framer.next();
      if (request === undefined) return true;
      const isTaken = request instanceof Malformed ? this.reject(request) : this.start(request);
      if (!isTaken) {
        this.unread.push(request);
        return false;
      }
    }
    return false;
  }

  private hasRoom(): boolean {
    const { replies } = this;
    if (this.phase !== 'serving' || this.isYielding || replies.hasBarrier) return false;
    if (replies.length >= this.services.settings.pipelineDepth) return false;
    return replies.size < BYTES_IN_FLIGHT && !this.connection.isCongested;
  }

  private yieldTurn(): false {
    this.isYielding = true;
    setImmediate(() => {
      this.isYielding = false;
      this.advance();
    });
    return false;
  }

  private mustWaitForLogin(): boolean {
    const hasInput = this.connection.framer.backlog > 0 || this.unread.length > 0;
    return this.login.mustWaitForVerdict(hasInput);
  }

  private start(request: Request): boolean {
    const command = this.services.table.commandOf(request);
    const previous = this.lastCommand;
    this.lastCommand = command;
    this.route.arrivedAt = request.arrivedAt;
    if (!dispatch(this, request, command)) {
      this.lastCommand = previous;
      return false;
    }
    const { tracking, replies } = this;
    this.commandCount++;
    tracking.caching &&= this.transaction !== undefined || command.name.startsWith('client');
    if (replies.mode === 'skip') replies.mode = 'on';
    else if (replies.mode === 'skip-next') replies.mode = 'skip';
    return true;
  }

  private reject({ message, limit }: Malformed): boolean {
    if (this.replies.length > 0 || this.transaction?.open() === false) return false;
    const { counters } = this.services;
    counters.protocolErrors++;
    if (limit) counters.refusals[limit]++;
    this.connection.write(error(`ERR Protocol error: ${message}`));
    this.finish();
    return true;
  }
}
