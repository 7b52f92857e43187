// What the clients, the faults and the judges of one run share.
import type { Random } from '../support/random.js';
import { Gateway } from './judge/gateway.js';
import { History, signatureOf, STALE_MS } from './judge/history.js';
import { ModelSentinel } from './model/sentinel.js';
import type { Cause } from './model/keyspace.js';
import { ModelServer } from './model/server.js';
import { drawPlan, type Plan } from './plan.js';
import { Trace } from './trace.js';
import { newWorld } from './world/install.js';
import type { Network } from './world/network.js';
import type { Time } from './world/time.js';
import { keyName } from './workload.js';

export const SERVER_PORTS = [6379, 6378];
export const SENTINEL_PORT = 26_379;
/** After a fault, the proxy has this long to serve as if there had been none. */
export const RECOVERY_MS = 3000;

export class Stage {
  readonly plan: Plan;
  readonly time: Time;
  readonly network: Network;
  readonly trace: Trace;
  readonly history: History;
  readonly sentinel = new ModelSentinel(SERVER_PORTS[0]);
  readonly direct = new Gateway('direct', () => this.port, [], true);
  server: ModelServer;
  port = SERVER_PORTS[0];
  stopListening: () => void;
  /** When the last fault ends. A write pause is none, since reads must not notice it. */
  troubleUntil = -Infinity;
  replies = 0;
  lastReplyAt = 0;
  private lastToken = 0;
  private readonly refused: string[][] = [];

  constructor(
    readonly random: Random,
    isVerbose: boolean,
  ) {
    const plan = (this.plan = drawPlan(random));
    ({ time: this.time, network: this.network } = newWorld(random));
    const { time, network } = this;
    time.turnMs = plan.turnMs;
    Object.assign(network, { splitChance: plan.splitChance, window: plan.window });
    for (const port of SERVER_PORTS) network.delays.set(port, plan.delayMs);
    this.trace = new Trace(time, isVerbose);
    this.history = new History(
      time,
      this.trace,
      (cause) => this.isHeard(cause),
      (cause) => this.dueAt(cause),
    );
    network.listen(SENTINEL_PORT, false, (end) => this.sentinel.accept(end));
    this.startServer();
  }

  /** Makes a write differ from every other. */
  newToken(): number {
    return ++this.lastToken;
  }

  wasCalmSince(time: number): boolean {
    return this.troubleUntil + RECOVERY_MS < time;
  }

  startServer(): void {
    const { plan, random, time } = this;
    const options = { ...plan, runId: random.bytes(20).toString('hex') };
    const server = (this.server = new ModelServer(time, options, this.history));
    server.channels.flags = plan.flags;
    this.stopListening = this.network.listen(this.port, false, (end) => {
      end.receiver = server.accept(end);
      if (random.chance(0.5)) random.pick([end, end.peer]).delayMs += plan.skewMs;
    });
  }

  fillWithTtls(): void {
    for (let number = 0; number < this.plan.keys; number++) {
      const key = keyName(number);
      const stored = { value: `${key}#0`, deadline: this.random.between(1, 20_000) };
      this.server.keyspace.databases[0].set(key, stored);
      this.history.onChange(0, key, stored, 'loss');
    }
  }

  /** Its client was told that it did not run. */
  noteRefused(args: string[]): void {
    if (args.some((arg) => arg.includes('#'))) this.refused.push(args);
  }

  checkRefused(): void {
    const ran = this.refused.find((args) => this.history.executions.has(signatureOf(args)));
    if (ran)
      this.trace.fail('Transparent', 'server', `${ran.join(' ')} was refused, and ran`, ran[1]);
  }

  /** With no feed, writes that a server has lost show only once the proxy finds that it was gone. */
  private dueAt(cause: Cause): number {
    const isUnnoticed = cause === 'loss' && this.plan.settings.feed === 'none';
    return Math.max(this.time.now, isUnnoticed ? this.troubleUntil : 0) + STALE_MS;
  }

  /** The manual's table of what each feed hears at once. */
  private isHeard(cause: Cause): boolean {
    if (cause === 'loss') return false;
    if (this.plan.settings.feed === 'tracking') return true;
    const { flags } = this.server.channels;
    const isOn = flags.includes('$') || flags.includes('A') || this.plan.settings.feed === 'none';
    return isOn && (cause === 'write' || cause === 'expiry');
  }
}
