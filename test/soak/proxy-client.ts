// One client of a proxy: it sends random pipelines, and has every reply judged.
import type { Value } from '../support/client.js';
import type { Random } from '../support/random.js';
import { until } from '../support/wait.js';
import {
  type Command,
  GROUPS,
  type Key,
  KEYS,
  keysOf,
  pickSkewed,
  readCommand,
  stringsOf,
  versionOf,
} from './keys.js';
import type { Moment } from './ledger.js';
import { LocalCache } from './local-cache.js';
import { BROADCAST_GROUPS, openPipes, type Pipes, type Profile, profileName } from './profiles.js';
import type { World } from './world.js';
import { planWrite, RUN_ARGUMENTS } from './writes.js';

/** A command, and what to do with its reply, which may come inside EXEC's. */
interface Step {
  readonly command: Command;
  /** The key it writes. */
  readonly writes?: Key;
  settle(reply: Value): void;
}

const DEPTHS = [1, 1, 2, 4, 8, 16, 32, 48];

export class ProxyClient {
  readonly name: string;
  readonly cache: LocalCache;
  private pipes: Pipes | undefined;
  /** The newest version of each key on this connection: replies never go back in time. */
  private seen: number[] = [];

  constructor(
    private readonly world: World,
    private readonly proxy: number,
    private readonly port: number,
    private readonly profile: Profile,
    private readonly random: Random,
  ) {
    this.name = `The ${profileName(profile)} of proxy ${proxy}`;
    this.cache = new LocalCache(profile.protocol === 2);
  }

  async run(): Promise<void> {
    this.seen = KEYS.map(() => 0);
    while (this.world.running) {
      const { commands, invalidations } = await this.connected();
      // Pipelines of reads alone are the ones that the cache may answer.
      const readOnly = this.random.chance(0.6);
      for (let left = this.random.pick(DEPTHS); left > 0; left--) this.operate(readOnly);
      if (this.profile.mode !== 'off' && this.random.chance(0.5)) this.audit();
      await commands.idle();
      await invalidations.idle();
    }
  }

  async connected(): Promise<Pipes> {
    const clients = this.pipes ? [this.pipes.commands.client, this.pipes.invalidations.client] : [];
    if (this.pipes && !clients.some((client) => client.isClosed)) return this.pipes;
    await Promise.all(clients.map((client) => client.close()));
    const what = `${this.name} to connect`;
    const pipes = await until(() => openPipes(this.port, this.profile), { timeout: 30_000, what });
    this.cache.clear();
    pipes.invalidations.onInvalidation = (keys) => this.cache.invalidate(keys);
    return (this.pipes = pipes);
  }

  private operate(readOnly: boolean): void {
    const { random } = this;
    const group = random.below(GROUPS);
    const roll = readOnly ? random.next() * 0.7 : random.next();
    if (roll < 0.6) this.send(this.read(this.pickKey(group), this.chooseToKeep()));
    else if (roll < 0.7) this.send(this.readSeveral(group, this.chooseToKeep()));
    else if (roll < 0.73) this.send(this.readByScript(this.pickKey(group), this.chooseToKeep()));
    else if (roll < 0.77) this.transact(group);
    else this.send(this.write(group));
  }

  private pickKey(group: number): Key {
    const keys = keysOf(group);
    return this.random.chance(0.3) ? pickSkewed(this.random, keys) : this.random.pick(keys);
  }

  /** Decides whether the next command's values are kept, and tells the proxy if the mode asks. */
  private chooseToKeep(): boolean {
    const { mode } = this.profile;
    if (mode !== 'optin' && mode !== 'optout') return mode !== 'off';
    const keep = this.random.chance(0.6);
    if (keep === (mode === 'optin')) this.control(['CLIENT', 'CACHING', keep ? 'yes' : 'no']);
    return keep;
  }

  private read(key: Key, keep: boolean): Step {
    return { command: readCommand(key, this.random), settle: this.expectValue(key, keep) };
  }

  private readSeveral(group: number, keep: boolean): Step {
    const strings = stringsOf(group);
    const first = this.random.below(strings.length - 2);
    const keys = strings.slice(first, first + this.random.between(2, 3));
    const judges = keys.map((key) => this.expectValue(key, keep));
    return {
      command: ['MGET', ...keys.map((key) => key.name)],
      settle: (reply) => judges.forEach((judge, n) => judge((reply as Value[] | null)?.[n])),
    };
  }

  private readByScript(key: Key, keep: boolean): Step {
    const command = ['EVAL', RUN_ARGUMENTS, 1, key.name, ...readCommand(key)];
    return { command, settle: this.expectValue(key, keep) };
  }

  private expectValue(key: Key, keep: boolean): (reply: Value | undefined) => void {
    const { ledger } = this.world;
    const sent = ledger.now(this.proxy);
    const floor = ledger.floor(this.proxy, key);
    const covered = this.profile.mode !== 'bcast' || BROADCAST_GROUPS.includes(key.group);
    return (reply) => {
      const version = versionOf(key, reply);
      const seen = this.seen[key.index]!;
      ledger.read(this.name, this.proxy, key, version, sent, Math.max(floor, seen));
      if (version > seen) this.seen[key.index] = version;
      if (keep && covered) this.cache.store(key, version, sent.at);
    };
  }

  private write(group: number): Step {
    const { ledger } = this.world;
    const { key, command, isEvident, acknowledge } = planWrite(
      this.random,
      this.world,
      keysOf(group),
    );
    const sentAt = performance.now();
    return {
      command,
      writes: key,
      settle: (reply) => {
        const version = acknowledge(reply);
        ledger.acknowledgeThrough(this.proxy, key, version, isEvident(reply));
        ledger.advance(this.proxy, sentAt);
        this.seen[key.index] = Math.max(version, this.seen[key.index]!);
      },
    };
  }

  private transact(group: number): void {
    const keep = this.chooseToKeep();
    const steps = Array.from({ length: this.random.between(1, 4) }, () =>
      this.random.chance(0.4) ? this.write(group) : this.read(this.pickKey(group), keep),
    );
    this.control(['MULTI']);
    for (const { command } of steps) this.control(command);
    this.world.operations += steps.length;
    this.pipes!.commands.send(['EXEC'], (reply) => {
      const failed = this.world.failed(this.name, reply);
      steps.forEach((step, n) => this.finish(step, failed ? reply : (reply as Value[])[n]!));
    });
  }

  private send(step: Step): void {
    this.world.operations++;
    this.pipes!.commands.send(step.command, (reply) => this.finish(step, reply));
  }

  private finish(step: Step, reply: Value): void {
    if (step.writes && this.profile.noloop) this.cache.held.delete(step.writes);
    if (!this.world.failed(this.name, reply)) step.settle(reply);
  }

  private control(command: Command): void {
    this.pipes!.commands.send(command, (reply) => this.world.failed(this.name, reply));
  }

  /** By the time a PING is answered, the client must have heard of all that came before it. */
  private audit(): void {
    const { world, cache, proxy } = this;
    const { invalidations, commands } = this.pipes!;
    const now = world.ledger.now(proxy);
    world.operations++;
    invalidations.send(['PING'], (reply) => {
      if (world.failed(this.name, reply)) return;
      // A redirecting NOLOOP client may not yet have seen the answer to a write of its own.
      if (invalidations !== commands && this.profile.noloop) return;
      const sent: Moment = cache.warned ? { at: now.at, horizon: 0 } : now;
      for (const [key, { version, since }] of cache.held) {
        if (since >= sent.at) continue;
        world.heldChecked++;
        world.ledger.held(this.name, proxy, key, version, sent);
      }
    });
  }
}
