// One client: the parts that hold its state, and the loop that starts its commands and delivers
// their replies. The one rule: both happen only inside `advance`, which runs for a read of the
// client's own socket or at the end of a turn. Every other part only marks the client and wakes it.
import type { Socket } from 'node:net';
import type { Command } from '../commands/command.js';
import { atTurnEnd, type TurnTask } from '../io/turn.js';
import { type Bytes, error, type Protocol } from '../resp/encode.js';
import { Malformed } from '../resp/request-framer.js';
import type { Request } from '../resp/request.js';
import { noteRefusal } from '../telemetry/refusals.js';
import { Tracker } from '../tracking/tracker.js';
import { reasonOf } from '../upstream/failure.js';
import type { BlockingCall } from '../upstream/links/blocking.js';
import { Breach } from './breach.js';
import type { Client } from './clients.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { dispatch, mayHit, mayRun } from './dispatch.js';
import { startRun } from './requests/gather.js';
import { serveLeadingHits } from './requests/leading-hits.js';
import type { Transaction } from './requests/transaction.js';
import type { Services } from './services.js';
import { letGoEnded, sendAway } from './state/departure.js';
import { Login } from './state/login.js';
import { ReplyQueue } from './state/reply-queue.js';
import { Route } from './state/route.js';
import { Subscriptions } from './state/subscriptions.js';
import { ClientTracking } from './state/tracking.js';

/** With the depth of its pipeline, this bounds what one client can have on a shared link. */
const BYTES_IN_FLIGHT = 4 * 1024 * 1024;
/** A client with a long backlog lets others have a turn after this many commands. */
const COMMANDS_PER_TURN = 4096;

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
  canRedirect = false;
  isRedirectTarget = false;
  isHeldUp = false;
  owedAt = 0;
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

  constructor(
    socket: Socket,
    readonly services: Services,
  ) {
    const { clients, counters, coherence, logins } = services;
    this.id = clients.nextId();
    this.connection = new Connection(socket, this, services);
    this.route = new Route(this);
    this.login = new Login(logins, this.connection.framer, this.route, this.wake);
    this.replies = new ReplyQueue(this, counters, coherence.fences);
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

  get hearsInvalidations(): boolean {
    return this.tracker.mode !== 'off' || this.isRedirectTarget;
  }

  /** A hit must not be older than the replies ahead of it. */
  get needsFence(): boolean {
    return this.hearsInvalidations || this.replies.hits > 0;
  }

  get isAdvancing(): boolean {
    return this.loop !== 'idle';
  }

  push(message: Bytes): void {
    this.connection.push(message);
  }

  mayRead(key?: Bytes): boolean | undefined {
    if (this.login.access !== 'granted') return false;
    return this.services.keyAccess.mayRead(this.route.scope.identity, key);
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
    do {
      this.loop = 'running';
      try {
        this.step();
      } catch (thrown) {
        this.crash(thrown);
      }
    } while ((this.loop as Session['loop']) === 'again');
    this.loop = 'idle';
  }

  readonly wake = (): void => {
    if (this.loop !== 'idle') this.loop = 'again';
    else if (!this.isDue) {
      this.isDue = true;
      atTurnEnd(this);
    }
  };

  endTurn(): void {
    this.isDue = false;
    this.advance();
  }

  finish(): void {
    if (this.phase !== 'serving') return;
    this.phase = 'finishing';
    this.wake();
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
    this.wake();
    this.route.endLease();
    this.subscriptions.close();
    this.services.coherence.stopTracking(this.tracker);
    this.tracker.owner = undefined;
    this.services.clients.remove(this);
  }

  crash(thrown: unknown): void {
    const fields = { client: this.id, reason: reasonOf(thrown), stack: (thrown as Error).stack };
    if (thrown instanceof Breach) this.services.counters.invariantBreaches++;
    this.services.log.error(fields, 'Closed a client after an internal error');
    this.destroy();
  }

  /** Its next command would be started at once and answered first, with nothing set up for it. */
  private get isIdle(): boolean {
    const isPrepared = this.replies.isSilent || this.tracking.caching;
    return this.replies.length === 0 && this.unread.length === 0 && !isPrepared && this.room > 0;
  }

  private get isClosed(): boolean {
    return this.phase === 'closed';
  }

  private step(): void {
    if (this.isClosed) return this.replies.abandonAll();
    this.deliverReplies();
    const isStarved = this.startCommands();
    if (isStarved) this.transaction?.open();
    if (this.isClosed || (this.connection.hasEnded && letGoEnded(this, isStarved))) return;
    if (this.phase === 'finishing') sendAway(this);
    else this.connection.regulate(this.blocked !== undefined || this.route.isWaitingForUpstream);
  }

  private deliverReplies(): void {
    const { replies, route } = this;
    const { lastActiveAt } = this.connection;
    replies.deliverReady();
    if (this.isHeldUp && replies.hasOnlyReads) {
      route.chooseSharedLink(undefined, true);
      replies.askAgain();
    }
    this.isHeldUp = false;
    route.sendWaiting();
    if (replies.length === 0) route.noteIdle(lastActiveAt);
    this.subscriptions.keepAlive(lastActiveAt);
  }

  /** True if it stopped for lack of input. */
  private startCommands(): boolean {
    for (let budget = COMMANDS_PER_TURN, room; (room = this.room) > 0;) {
      if (budget <= 0) return this.yieldTurn();
      if (this.login.access === 'unknown' && this.mustWaitForLogin()) return false;
      const started = this.unread.length === 0 && mayRun(this) ? startRun(this, room) : 0;
      this.commandCount += started;
      budget -= started || 1;
      if (started > 0) continue;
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

  /** How many more commands may be started now. */
  private get room(): number {
    const { replies } = this;
    if (this.phase !== 'serving' || this.isYielding || replies.hasBarrier) return 0;
    return replies.size < BYTES_IN_FLIGHT ? this.connection.room : 0;
  }

  private yieldTurn(): false {
    this.isYielding = true;
    setImmediate(() => {
      this.isYielding = false;
      this.wake();
    });
    return false;
  }

  private mustWaitForLogin(): boolean {
    const hasInput = this.connection.framer.backlog > 0 || this.unread.length > 0;
    this.route.arrivedAt = this.connection.lastActiveAt;
    return this.login.mustWaitForVerdict(hasInput);
  }

  private start(request: Request): boolean {
    const { tracking, replies, lastCommand } = this;
    const command = (this.lastCommand = this.services.table.commandOf(request));
    this.route.arrivedAt = request.arrivedAt;
    replies.current = request.number;
    if (!dispatch(this, request, command)) {
      this.lastCommand = lastCommand;
      return false;
    }
    this.commandCount++;
    tracking.caching &&= this.transaction !== undefined || command.name.startsWith('client');
    if (replies.mode === 'skip') replies.mode = 'on';
    else if (replies.mode === 'skip-next') replies.mode = 'skip';
    return true;
  }

  private reject({ message, limit }: Malformed): boolean {
    if (this.replies.length > 0 || this.transaction?.open() === false) return false;
    this.services.counters.protocolErrors++;
    if (limit) noteRefusal(this.services, limit, this.connection.address);
    this.connection.write(error(`ERR Protocol error: ${message}`));
    this.finish();
    return true;
  }
}
