// Which link a client's commands take: a shared one for its scope (user, database and protocol),
// or for a while a leased one. The one rule: its commands reach the upstream in the order that it
// sent them. So it changes links only while nothing is unanswered, and a request that has to wait
// holds back all those behind it.
import type { Args } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import { Request } from '../../resp/request.js';
import { Queue } from '../../structures/queue.js';
import type { Counters } from '../../telemetry/counters.js';
import type { Log } from '../../telemetry/log.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import { ANONYMOUS, type Scope, scopeOf } from '../../upstream/access/scope.js';
import { neverSent } from '../../upstream/failure.js';
import { type Answer, ask } from '../../upstream/links/ask.js';
import type { Sender, Source } from '../../upstream/exchange.js';
import type { Lease, SharedSender, Topology } from '../../upstream/routing.js';
import type { HoldUp } from '../requests/hold-ups.js';

export const NO_LEASE = neverSent('all --max-leased-links links are in use').reply;
export const FIRST_SCOPE = scopeOf(ANONYMOUS, 0, 2);
/** Under the shortest idle timeout that a server can have. */
export const KEEPALIVE_MS = 500;
export const PING = Request.of(['PING']);
/** How long a client keeps out of others' way after a large reply. */
const LARGE_VALUES_MS = 60_000;
export const HOLD_UP_CHECK_MS = 50;
/** A few times the interval at which the upstream's side calls `onWaiting`. */
const WAITING_LAPSE_MS = 200;

/** A scope's shared links. The last two are used only while a client's usual one is held up. */
type Purpose = 'usual' | 'large values' | 'reads' | 'writes';

const linkKeyOf = ({ linkKey }: Scope, purpose: Purpose): string =>
  purpose === 'usual' ? linkKey : `${linkKey} ${purpose}`;

const linkScopeOf = (scope: Scope, purpose: Purpose): Scope =>
  purpose === 'usual' ? scope : { ...scope, linkKey: linkKeyOf(scope, purpose), usual: scope };

interface Unsent {
  /** False if it has to wait. It then wakes its client when it is worth trying again. */
  trySend(): boolean;
}

interface Owner {
  readonly connection: { readonly hasEnded: boolean; readonly address: string };
  readonly services: {
    readonly settings: { readonly lostReply: 'close' | 'error' };
    readonly topology: Topology;
    readonly counters: Counters;
    readonly log: Log;
    readonly heldUpLinks: { readonly keys: ReadonlySet<string> };
  };
  wake(): void;
  finish(): void;
}

export class Route {
  scope = FIRST_SCOPE;
  shared: SharedSender;
  lease: Lease | undefined;
  /** The lease holds watched keys. */
  isWatching = false;
  /** The lease holds an open MULTI. */
  isInMulti = false;
  /** The lease may hold state that another client must not inherit. */
  isSpoiled = false;
  /** Set while the lease carries a command that the table does not know, such as a module's. */
  unknownCommand: 'may block' | 'blocks' | undefined;
  /** The client has written, on whichever link, so WAIT has something to wait for. */
  hasWritten = false;
  /** The client has been closed, or will be for a lost reply. Nothing more of its may be sent. */
  isCutOff = false;
  arrivedAt: number | undefined;
  /** A command failed after the client had left, so it cannot see which of them ran. */
  private hasGap = false;
  private purpose: Purpose = 'usual';
  private largeValuesUntil = 0;
  private keptAliveAt = 0;
  private waitedAt = -Infinity;
  private readonly unsent = new Queue<Unsent>();

  constructor(private readonly owner: Owner) {
    this.shared = this.senderFor(this.scope, this.purpose);
  }

  /** The lease holds state of the client's, so every command must take it. */
  get isPinned(): boolean {
    return this.isWatching || this.isInMulti;
  }

  /** Names the shared link that it is using. */
  get linkKey(): string {
    return linkKeyOf(this.scope, this.purpose);
  }

  /** False in the usual case, in which `chooseSharedLink` would change nothing. */
  get mayChangeSharedLink(): boolean {
    const { heldUpLinks } = this.owner.services;
    return this.purpose !== 'usual' || this.largeValuesUntil > 0 || heldUpLinks.keys.size > 0;
  }

  get isAvoidingHoldUp(): boolean {
    return this.purpose === 'reads' || this.purpose === 'writes';
  }

  /** Its commands that wait for an absent upstream are discarded, as it may send them again. */
  get hasLeft(): boolean {
    return this.isCutOff || this.owner.connection.hasEnded;
  }

  get isHalted(): boolean {
    return this.isCutOff || this.hasGap;
  }

  get isWaitingForUpstream(): boolean {
    return clock.now - this.waitedAt < WAITING_LAPSE_MS;
  }

  onWaiting(): void {
    this.waitedAt = clock.now;
    this.owner.wake();
  }

  sendInOrder(request: Unsent): void {
    if (this.unsent.length > 0 || !request.trySend()) this.unsent.push(request);
  }

  sendWaiting(): void {
    while (this.unsent.peek()?.trySend()) this.unsent.shift();
  }

  /** Sends one command for the client, for work that is off the data path. */
  async ask(sender: Sender, args: Args): Promise<Answer> {
    const answer = await ask(sender, args);
    this.noteSource(answer.source);
    return answer;
  }

  /** Sends a command with no effect on a shared link, and on another if that one is held up. */
  askAnyLink(args: Args, scope = this.scope): Promise<Answer> {
    const isHeldUp = (): boolean => this.purposeFor(scope, undefined) === 'reads';
    const send = () =>
      ask(scope === this.scope && !isHeldUp() ? this.shared : this.senderFor(scope), args);
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Answer>((resolve) => {
      void send().then(resolve);
      if (isHeldUp()) return;
      timer = setInterval(() => {
        if (!isHeldUp()) return;
        clearInterval(timer);
        void send().then(resolve);
      }, HOLD_UP_CHECK_MS).unref();
    }).then((answer) => {
      clearInterval(timer);
      this.noteSource(answer.source);
      return answer;
    });
  }

  /** Ends a client that must not go on after this failure. */
  noteSource({ failure, isLost }: Source): void {
    const closesOnLoss = isLost && this.owner.services.settings.lostReply === 'close';
    this.hasGap ||= failure === 'unsent' && this.hasLeft;
    if (closesOnLoss) this.isCutOff = true;
    if (closesOnLoss || this.hasGap || failure === 'denied') this.owner.finish();
  }

  noteLargeReply(): void {
    this.largeValuesUntil = clock.now + LARGE_VALUES_MS;
  }

  /** Moves to the shared link that suits the next command. False if it must, and may not yet. */
  chooseSharedLink(holdUp: HoldUp, mayMove: boolean): boolean {
    if (clock.now > this.largeValuesUntil) this.largeValuesUntil = 0;
    const purpose = this.purposeFor(this.scope, holdUp);
    if (purpose === this.purpose) return true;
    if (!mayMove) return false;
    this.purpose = purpose;
    this.shared = this.senderFor(this.scope, purpose);
    return true;
  }

  senderFor(scope: Scope, purpose = this.purposeFor(scope, undefined)): SharedSender {
    return this.owner.services.topology.sharedSender(linkScopeOf(scope, purpose), this);
  }

  /**
   * Names the link for the proxy's questions about the client's keys. It is the client's own, since
   * only there is a hold-up noticed, unless one is known already.
   */
  linkScope(scope: Scope): Scope {
    const isHeldUp = this.purposeFor(scope, undefined) === 'reads';
    return linkScopeOf(scope, isHeldUp ? 'reads' : this.purpose);
  }

  enter(scope: Scope): void {
    this.scope = scope;
    this.purpose = this.purposeFor(scope, undefined);
    this.shared = this.senderFor(scope, this.purpose);
    if (this.isPinned) this.lease?.become(scope);
    else this.endLease();
  }

  /** A link of the client's own, or nothing at the limit on those. */
  openLease(scope: Scope): Lease | undefined {
    const { services, connection } = this.owner;
    const lease = services.topology.lease(scope, this);
    if (!lease) noteRefusal(services, 'leased_links', connection.address);
    return lease;
  }

  takeLease(scope = this.scope): Lease | undefined {
    if (this.lease) return this.lease;
    this.lease = this.openLease(scope);
    this.keptAliveAt = clock.now;
    if (this.lease) this.lease.onLost = () => this.isPinned && this.owner.finish();
    return this.lease;
  }

  /** Nothing is unanswered, so a lease that holds no state of the client's goes back. */
  noteIdle(activeAt: number): void {
    if (!this.lease) return;
    if (!this.isPinned) return this.endLease();
    // A client that is active must not lose its WATCH to an idle timeout on the way upstream.
    if (this.isInMulti || activeAt - this.keptAliveAt < KEEPALIVE_MS) return;
    this.keptAliveAt = activeAt;
    this.lease.send({ request: PING, onReply: () => undefined });
  }

  endLease(): void {
    if (this.isSpoiled || this.isPinned) this.lease?.destroy();
    else this.lease?.release();
    this.lease = undefined;
    this.unknownCommand = undefined;
    this.isSpoiled = this.isWatching = this.isInMulti = false;
  }

  private purposeFor(scope: Scope, holdUp: HoldUp): Purpose {
    const usual = this.largeValuesUntil > 0 ? 'large values' : 'usual';
    const { keys } = this.owner.services.heldUpLinks;
    if (keys.size === 0 || !keys.has(linkKeyOf(scope, usual))) return usual;
    return holdUp ? 'writes' : 'reads';
  }
}
