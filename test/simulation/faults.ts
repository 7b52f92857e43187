// The faults of a run. Each gives how long it lasts, and they may overlap.
import type { Random } from '../support/random.js';
import { STALE_MS } from './judge/history.js';
import type { Stored } from './model/keyspace.js';
import { SERVER_PORTS, type Stage } from './stage.js';
import type { End } from './world/network.js';

type Databases = Map<string, Stored>[];

export class Faults {
  private replica: Databases = [new Map(), new Map()];
  private isReplacing = false;

  constructor(
    private readonly stage: Stage,
    private readonly random: Random,
    private readonly reloadProxy: (changes: object) => void,
  ) {}

  inject(): void {
    const { stage, random } = this;
    const lasts: number | undefined = this[random.pick(stage.plan.faults)]();
    if (lasts !== undefined)
      stage.troubleUntil = Math.max(stage.troubleUntil, stage.time.now + lasts);
  }

  /** What a failover or a restart comes back with. */
  replicate(): void {
    if (this.isReplacing) return;
    this.replica = this.stage.server.keyspace.databases.map((keys) => new Map(keys));
  }

  slow(): number {
    const [end, ms] = [this.anyEnd(), this.duration()];
    const extra = this.random.pick([5, 30, 100]);
    if (!end) return 0;
    this.note(`${nameOf(end)} is ${extra} ms late for ${ms} ms`);
    end.delayMs += extra;
    this.stage.time.after(ms, () => (end.delayMs -= extra));
    return ms;
  }

  stall(): number {
    const [end, ms] = [this.anyEnd(), this.duration()];
    if (!end) return 0;
    this.note(`${nameOf(end)} stalls for ${ms} ms`);
    end.stalledUntil = Math.max(end.stalledUntil, this.stage.time.now + ms);
    return ms;
  }

  /** One side may learn of it much later than the other. */
  cut(): number {
    const end = this.anyEnd();
    const ms = this.random.chance(0.3) ? this.duration() : 0;
    if (!end) return 0;
    this.note(`${nameOf(end)} is cut, which its receiver learns ${ms} ms later`);
    end.peer.reset();
    end.peer.onRead = undefined;
    end.reset(ms);
    return ms;
  }

  pause(): number | undefined {
    const { server, time } = this.stage;
    const ms = this.duration();
    if (server.isPaused) return undefined;
    this.note(`the server pauses ${server.isModern ? 'writes' : 'clients'} for ${ms} ms`);
    server.isPaused = true;
    time.after(ms, () => {
      server.isPaused = false;
      server.turn();
    });
    return server.isModern ? undefined : ms;
  }

  busy(): number {
    const { server, time } = this.stage;
    const [silence, ms] = [this.random.pick([10, 100, 1200]), this.duration()];
    if (server.state !== 'ready') return 0;
    this.note(`a script keeps the server silent for ${silence} ms, and then BUSY for ${ms} ms`);
    const become = (state: typeof server.state) => () => {
      server.state = state;
      server.turn();
    };
    server.state = 'silent';
    time.after(silence, become('busy'));
    time.after(silence + ms, become('ready'));
    return silence + ms;
  }

  evict(): undefined {
    const { server } = this.stage;
    const { databases } = server.keyspace;
    // A script's own writes evict too, just before the server turns busy.
    if (server.state === 'busy' || this.isReplacing) return;
    databases.forEach((keys, database) => {
      for (const key of keys.keys())
        if (this.random.chance(0.4)) server.keyspace.evict(database, key);
    });
    server.turn();
  }

  restart(): number {
    return this.replaceServer(this.stage.port);
  }

  failover(): number {
    return this.replaceServer(SERVER_PORTS.find((port) => port !== this.stage.port));
  }

  freeze(): number {
    const { time } = this.stage;
    const ms = this.duration();
    this.note(`the proxies are frozen for ${ms} ms`);
    time.frozenUntil = Math.max(time.frozenUntil, time.now + ms);
    return ms;
  }

  flags(): number {
    const { server, history, time } = this.stage;
    this.note('someone switches the notification flags off');
    server.channels.flags = '';
    history.unheardUntil = time.now + 2 * STALE_MS;
    return STALE_MS;
  }

  reload(): undefined {
    const { random } = this;
    const changes = random.pick([
      { cache: random.chance(0.7), shadow: false },
      { shadow: random.chance(0.3) },
      { cacheSize: random.pick(['2kb', '64kb']) },
    ]);
    this.note(`a proxy reloads with ${JSON.stringify(changes)}`);
    this.reloadProxy(changes);
  }

  /** The old server dies, with a reset or in silence, and its last writes die with it. */
  private replaceServer(port: number): number {
    const { stage, random } = this;
    const { server: old, time } = stage;
    const [downMs, silenceMs] = [random.pick([1, 100, 1500]), random.pick([0, 0, 2500])];
    if (this.isReplacing) return 0;
    this.isReplacing = true;
    this.note(
      `the server dies, unnoticed for ${silenceMs} ms. Port ${port} serves in ${downMs} ms`,
    );
    old.state = 'silent';
    old.turn = () => undefined;
    stage.stopListening();
    for (const { socket } of old.clients.values()) {
      (socket as End).isClosed = true;
      (socket as End).receiver = undefined;
      (socket as End).peer.reset(silenceMs);
    }
    old.clients.clear();
    time.after(downMs, () => {
      stage.port = port;
      stage.startServer();
      this.restore(old.keyspace.databases);
      stage.sentinel.promote(port);
      this.isReplacing = false;
    });
    return Math.max(downMs, silenceMs);
  }

  private restore(lost: Databases): void {
    const { server, history } = this.stage;
    this.replica.forEach((keys, database) => {
      server.keyspace.databases[database] = new Map(keys);
      for (const key of new Set([...keys.keys(), ...lost[database].keys()])) {
        if (keys.get(key) === lost[database].get(key)) continue;
        history.onChange(database, key, keys.get(key), 'loss');
      }
    });
  }

  private duration(): number {
    return Math.ceil(this.random.pick([60, 400, 1300, 3000]) * (0.3 + 0.7 * this.random.next()));
  }

  /** Mostly one direction of a link to the server, where the feeds are. */
  private anyEnd(): End | undefined {
    const { open } = this.stage.network;
    const toServer = open.filter(({ called }) => SERVER_PORTS.includes(called.port));
    const choices = this.random.chance(0.6) ? toServer : open;
    if (choices.length === 0) return undefined;
    const { caller, called } = this.random.pick(choices);
    return this.random.pick([caller, called]);
  }

  private note(what: string): void {
    this.stage.trace.note('fault', what);
  }
}

const nameOf = ({ port, peer }: End) => `the link from ${peer.port} to ${port}`;
