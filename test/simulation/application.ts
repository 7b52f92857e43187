// An application: it connects in some role, sends pipelines, leaves at any moment and comes back.
import type { Random } from '../support/random.js';
import { SimulatedClient } from './client.js';
import type { Gateway } from './judge/gateway.js';
import { GUEST } from './model/server-commands.js';
import type { Stage } from './stage.js';
import type { End } from './world/network.js';
import { CHANNEL, Workload } from './workload.js';

/** Applications wake on this grid, so that their commands meet. */
const BEAT_MS = 50;

export class Application {
  clients: SimulatedClient[] = [];
  isStopped = false;
  private connections = 0;

  constructor(
    private readonly stage: Stage,
    private readonly name: string,
    private readonly gateway: Gateway,
    private readonly random: Random,
  ) {}

  async run(): Promise<void> {
    while (!this.isStopped) {
      const role = this.gateway.isDirect ? 'plain' : this.random.pick(this.stage.plan.roles);
      const client = await this.connectAs(role);
      if (client) await this.work(client, role);
      if (!this.isStopped) for (const one of this.clients.splice(0)) one.leave();
      await this.stage.time.sleep(this.random.next() * 300);
    }
  }

  checkCaches(): void {
    const stalls = this.clients.map(({ end }) => end.stalledUntil + 2 * end.delayMs);
    const reachableSince = Math.max(this.stage.time.frozenUntil, ...stalls);
    for (const { cache, isOpen } of this.clients) if (isOpen) cache.checkAge(reachableSince);
  }

  private async connect(
    isRedirected = false,
    gateway = this.gateway,
  ): Promise<SimulatedClient | undefined> {
    const { stage } = this;
    const end = await new Promise<End>((done) => stage.network.dial(gateway.port(), false, done));
    if (this.isStopped) end?.close();
    if (!end || this.isStopped) return undefined;
    const name = `${gateway.name}.${this.name}${++this.connections}`;
    this.clients.push(new SimulatedClient(stage, name, gateway, end, isRedirected));
    return this.clients.at(-1);
  }

  private async connectAs(role: string): Promise<SimulatedClient | undefined> {
    const { random, stage } = this;
    const isTracker = role !== 'plain' && role !== 'subscriber';
    const listener = isTracker && random.chance(0.3) ? await this.listen() : undefined;
    const client = await this.connect(listener !== undefined);
    if (!client || listener?.isOpen === false) return undefined;
    if (listener) listener.listensFor = client;
    const wantsResp3 = isTracker ? !listener : !this.gateway.isDirect && random.chance(0.3);
    if (wantsResp3) client.send([['HELLO', '3']]);
    const mayBeGuest = stage.server.isModern && stage.plan.commands.includes('auth');
    if (mayBeGuest && random.chance(0.2)) client.send([['AUTH', GUEST.name, GUEST.password]]);
    if (role === 'subscriber') client.send([['SUBSCRIBE', CHANNEL]]);
    if (!isTracker) return client;
    await this.answered(client);
    if (!listener && client.judge.protocol === 2) return undefined;
    const options = [
      ...(role === 'default' ? [] : [role.toUpperCase()]),
      ...(role === 'bcast' && random.chance(0.5) ? ['PREFIX', random.pick(['a:', 'b:'])] : []),
      ...(random.chance(0.3) ? ['NOLOOP'] : []),
      ...(listener ? ['REDIRECT', String(listener.judge.id)] : []),
    ];
    client.send([['CLIENT', 'TRACKING', 'ON', ...options]]);
    return client;
  }

  private async listen(): Promise<SimulatedClient | undefined> {
    const listener = await this.connect();
    listener?.send([['CLIENT', 'ID']]);
    listener?.send([['SUBSCRIBE', '__redis__:invalidate']]);
    if (listener) await this.answered(listener);
    if (listener?.judge.id === undefined) listener?.leave();
    return listener;
  }

  private async work(client: SimulatedClient, role: string): Promise<void> {
    const { random, stage } = this;
    const { time } = stage;
    const { isDirect } = this.gateway;
    const leftOut = [
      ...(stage.server.isModern ? [] : ['auth']),
      ...(role !== 'plain' || isDirect ? ['hello'] : []),
      ...(isDirect ? ['unblock'] : []),
    ];
    const workload = new Workload(stage, random, leftOut, isDirect ? 0.8 : undefined);
    const caching = { optin: 'YES', optout: 'NO' }[role];
    const before = () =>
      caching && client.judge.tracking.length > 0 && random.chance(0.5)
        ? [['CLIENT', 'CACHING', caching]]
        : [];
    const leavesAt = time.now + random.pick([400, 3000, 20_000]) * random.next();
    const mayHandOver = role === 'plain' && !isDirect && !stage.plan.settings.soleWriter;
    const writer =
      mayHandOver && random.chance(0.2) ? await this.connect(false, stage.direct) : undefined;
    const pauses = isDirect ? [1, 3, 10] : [0, 0, 1, 2, 8];
    while (client.isOpen && !this.isStopped && time.now < leavesAt) {
      if (writer?.isOpen) await this.handOver(client, writer, workload);
      else if (role !== 'subscriber' && client.pending.length < 60) {
        const pipeline = workload.pipeline(before);
        // A transaction that arrives in parts takes another way through the proxy.
        const cut = random.chance(0.2) ? random.between(1, pipeline.length) : pipeline.length;
        client.send(pipeline.slice(0, cut));
        if (cut < pipeline.length) await time.sleep(random.next() * 3);
        if (cut < pipeline.length) client.send(pipeline.slice(cut));
      }
      const beats = random.pick(pauses) * Math.ceil(stage.plan.depth / 8);
      const toBeat = beats === 0 ? 0 : beats * BEAT_MS - (time.now % BEAT_MS);
      await time.sleep(toBeat + random.next() * (8 * stage.plan.delayMs + stage.plan.skewMs));
    }
  }

  /** Changes a warm key behind the proxy's back, and reads it right after a reply that is newer. */
  private async handOver(client: SimulatedClient, writer: SimulatedClient, workload: Workload) {
    const { read, change, unread } = workload.handOver();
    const steps = [read, read, change, unread, read];
    for (const commands of steps) {
      const sender = commands === change ? writer : client;
      sender.send(commands);
      await this.answered(sender);
    }
  }

  private async answered(client: SimulatedClient): Promise<void> {
    for (let ms = 0.5; client.isOpen && client.pending.length > 0; ms = Math.min(2 * ms, 50)) {
      await this.stage.time.sleep(ms);
    }
  }
}
