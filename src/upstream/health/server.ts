// What is known about one server, kept current on a control connection. The server is probed each
// time that connection is made, and polled while it lasts. Whenever keys or permissions may have
// changed unseen, an event says so.
import { EventEmitter, setMaxListeners } from 'node:events';
import { type Address, formatAddress } from '../../config/target.js';
import { Backoff, pause, Sleeper } from '../../io/backoff.js';
import { clock } from '../../io/clock.js';
import { reasonOf } from '../../io/reason.js';
import type { UpstreamContext } from '../context.js';
import { Control, WrongUpstream } from './control.js';
import { Liveness, STALLED } from './liveness.js';
import { type Facts, probe } from './probe.js';
import { type Role, ServerState, type StateEvents } from './server-state.js';
import { withRealCause } from './tls-mismatch.js';

/** A contact that lasted this long was a success, so the next attempt comes promptly. */
const STABLE_MS = 1000;
const DEMOTION_RETRY_MS = 1000;
const LOCKED_OUT_RETRY_MS = 2000;
/** While nothing is held, the only purposes of a poll are to notice a freeze and a demotion. */
const IDLE_POLL_MS = 2000;
const WENT_SILENT = 'the connection went silent';

/** A control connection, with what was learned on it. */
export interface Contact {
  readonly control: Control;
  readonly facts: Facts;
  readonly serverState: ServerState;
}

interface ServerEvents extends StateEvents {
  /** The server has been reached and probed, for the first time or again. */
  contact: [Contact];
  /** An attempt at contact has ended, well or not. */
  attempted: [];
  /** The server has answered a poll that was sent at this time. */
  polled: [askedAt: number];
  /** Open links may lead to the wrong server. Those made before `deadBefore` surely do. */
  linksOutdated: [deadBefore: number];
  /** The server no longer opens a link for this `Scope.login`. */
  loginRefused: [login: string];
  closed: [];
}

export class UpstreamServer extends EventEmitter<ServerEvents> {
  readonly name: string;
  readonly liveness: Liveness;
  /** Missing while the server cannot be reached. Links are tried regardless. */
  contact: Contact | undefined;
  /** From the latest contact, kept through an outage. */
  facts: Facts | undefined;
  role: Role | undefined;
  /** Why there is no contact, or else that the proxy's credentials were refused. */
  trouble: string | undefined = 'not connected yet';
  /** The same, if it is that --upstream names the wrong thing. */
  fault: string | undefined;
  /** Whether anything that was read from this server is cached or tracked. */
  isHeld = true;
  /** Polls what the topology needs to know before anything is held again. */
  onHeld: (() => Promise<void>) | undefined;
  /** On a node of a cluster: names a shard channel in the slot of a key. */
  slotChannelOf: ((key: string) => string) | undefined;
  private readonly stop = new AbortController();
  /** Aborted when the node is closed. */
  readonly signal: AbortSignal = this.stop.signal;
  private readonly sleeper = new Sleeper();
  private isStarted = false;
  private caughtUp = Promise.resolve();
  private wasPrimary = false;
  private demotedAt = -Infinity;
  private contactEndedAt = -Infinity;

  constructor(
    readonly address: Address,
    readonly context: UpstreamContext,
  ) {
    super();
    this.name = formatAddress(address);
    this.liveness = new Liveness(
      (signal) => this.openControl(signal),
      this.signal,
      context.counters.stalls,
    );
    setMaxListeners(0, this.signal);
    this.setMaxListeners(0);
  }

  /** Resolves once the first attempt at contact has ended, or has stopped making progress. */
  async start(): Promise<void> {
    this.isStarted = true;
    const attempted = this.nextAttempt().then(() => true);
    void this.keepContact();
    const limit = 2 * this.context.settings.connectTimeout;
    while (!(await Promise.race([attempted, pause(limit, this.signal)]))) {
      if (clock.tick() - this.liveness.heardAt >= limit) return;
    }
  }

  /** Nothing if `facts` are known. Otherwise it resolves after a prompt attempt to learn them. */
  pendingProbe(): Promise<void> | undefined {
    if (this.facts || !this.isStarted || this.signal.aborted) return undefined;
    this.sleeper.wake();
    return this.nextAttempt();
  }

  /**
   * Polling slows while nothing is held. When something is to be held again, this resolves once
   * the server's role, users and slots have been read, and any change to them has been emitted.
   */
  setHeld(isHeld: boolean): Promise<void> {
    if (isHeld && !this.isHeld) {
      const readings = [this.contact?.serverState.read(), this.onHeld?.()];
      this.caughtUp = Promise.allSettled(readings.filter((one) => one !== undefined)).then(() => {
        if (this.contact) this.sleeper.wake();
      });
    }
    this.isHeld = isHeld;
    return this.caughtUp;
  }

  /** Whether a connection that reported this `run_id` reaches the process that the proxy polls. */
  isSameServer(runId: string | undefined): boolean {
    return runId === undefined || runId === (this.facts?.info.get('run_id') ?? runId);
  }

  close(): void {
    this.stop.abort();
    this.emit('closed');
    this.emit('attempted');
  }

  /** Reconnects, since the name may lead to the new primary. A chosen replica is left alone. */
  protected leaveDemoted(): void {
    if (!this.wasPrimary || clock.tick() - this.demotedAt < DEMOTION_RETRY_MS) return;
    this.demotedAt = clock.now;
    this.context.log.warn({ upstream: this.name }, 'The primary is now a replica; reconnecting');
    this.emit('linksOutdated', -Infinity);
    this.contact?.control.close();
    this.emit('reset', 'the primary became a replica');
  }

  private nextAttempt(): Promise<void> {
    return new Promise((resolve) => this.once('attempted', resolve));
  }

  private async keepContact(): Promise<void> {
    const { counters, dialer, log } = this.context;
    const backoff = new Backoff();
    while (!this.signal.aborted) {
      const attempt = new AbortController();
      const hangUp = () => attempt.abort();
      this.signal.addEventListener('abort', hangUp);
      try {
        const contact = await this.makeContact(attempt.signal);
        this.emit('attempted');
        const since = clock.tick();
        this.trouble = await this.poll(contact);
        if (clock.tick() - since > STABLE_MS) backoff.reset();
        this.contact = this.liveness.control = undefined;
        this.contactEndedAt = clock.now;
        if (!this.signal.aborted) this.emit('reset', 'the upstream was lost');
      } catch (thrown) {
        const reason = reasonOf(thrown);
        this.fault = thrown instanceof WrongUpstream ? reason : undefined;
        this.trouble = this.facts
          ? reason
          : await withRealCause(reason, dialer, this.address, this.signal);
        this.emit('attempted');
      }
      this.signal.removeEventListener('abort', hangUp);
      hangUp();
      if (this.signal.aborted) return;
      counters.upstreamErrors++;
      log.warn({ upstream: this.name, reason: this.trouble }, 'Cannot reach the upstream');
      await this.sleeper.sleep(backoff.next(), this.signal);
    }
  }

  private openControl(signal: AbortSignal): Promise<Control> {
    return Control.open(this.context.dialer, this.address, signal, undefined, (ms) =>
      this.liveness.noteRoundTrip(ms),
    );
  }

  private async unlessSilent<Result>(work: Promise<Result>): Promise<Result> {
    const result = await this.liveness.unlessControlStalled(work);
    if (result === STALLED) throw new Error(WENT_SILENT);
    return result;
  }

  private async makeContact(signal: AbortSignal): Promise<Contact> {
    const { counters, log, table, settings } = this.context;
    const { control, facts } = await probe(
      () => this.openControl(signal),
      (step) => this.unlessSilent(step),
    );
    this.refuseSentinel(facts);
    const serverState = new ServerState(control, facts, this, settings.heartbeatInterval);
    await this.unlessSilent(serverState.read());
    if (this.facts) counters.upstreamReconnects++;
    // Links made since the old process was lost most likely lead to the new one, so they may finish.
    if (this.facts && this.facts.info.get('run_id') !== facts.info.get('run_id'))
      this.emit('linksOutdated', this.contactEndedAt);
    table.learn(facts.commands);
    // Clients stay logged in through a restart or a failover, and their commands are still emulated.
    const fromClient = facts.lockedOut ? this.context.factsFromClient : undefined;
    this.facts = { ...facts, ...fromClient, commands: undefined };
    this.contact = { control, facts: this.facts, serverState };
    this.liveness.control = control;
    this.fault = undefined;
    this.trouble =
      control.authRefusal &&
      `it refuses the proxy's credentials, so check --upstream-password and --upstream-username: ${control.authRefusal}`;
    this.noteRole(serverState.role);
    log.info({ upstream: this.name, version: facts.version, role: this.role }, 'Connected');
    this.emit('contact', this.contact);
    return this.contact;
  }

  private refuseSentinel({ info }: Facts): void {
    if ((info.get('redis_mode') ?? info.get('server_mode')) !== 'sentinel') return;
    const scheme = this.context.settings.upstream.tls ? 'rediss' : 'redis';
    const names = [...info.values()].flatMap((line) => /^name=(.+),status=/.exec(line)?.[1] ?? []);
    const urls = (names.length > 0 ? names.slice(0, 3) : ['<primary name>']).map(
      (name) => `${scheme}+sentinel://${this.name}/${name}`,
    );
    throw new WrongUpstream(`it is a sentinel, so use --upstream ${urls.join(' or ')}`);
  }

  private noteRole(role: Role | undefined): void {
    const wasDemoted = this.role === 'primary' && role === 'replica';
    this.role = role;
    this.wasPrimary ||= role === 'primary';
    if (wasDemoted) this.leaveDemoted();
  }

  /** Resolves with the reason when the contact has ended. */
  private async poll({ control, facts, serverState }: Contact): Promise<string> {
    const { liveness, context } = this;
    const busyMs = facts.lockedOut ? LOCKED_OUT_RETRY_MS : context.settings.heartbeatInterval;
    const idleMs = Math.min(IDLE_POLL_MS, 0.6 * facts.idleTimeoutMs);
    const gone = new AbortController();
    const ended = control.ended.finally(() => gone.abort());
    const sleep = () => this.sleeper.sleep(this.isHeld ? busyMs : idleMs, gone.signal);
    for (await sleep(); control.isOpen; await sleep()) {
      const askedAt = clock.tick();
      const reading = serverState.read(this.isHeld).catch(() => undefined);
      if ((await liveness.unlessControlStalled(reading)) === STALLED) {
        this.emit('linksOutdated', -Infinity);
        return WENT_SILENT;
      }
      this.emit('polled', askedAt);
      if (serverState.isLockedOut && !facts.lockedOut)
        return 'the upstream now asks for a password';
      if (facts.lockedOut && (await liveness.tryFreshConnection()) === 'admitted')
        return "the proxy's credentials work now";
      this.noteRole(serverState.role);
    }
    return ended;
  }
}
