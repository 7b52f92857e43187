import { clock } from '../../io/clock.js';
import type { Contact } from '../../upstream/health/server.js';
import type { Feed } from '../feed.js';
import type { SilentWrites } from './silent-writes.js';

const SILENT_BEFORE_6 = ['move', 'restore', 'restore-asking', 'migrate'];

/** Finds other writers' commands that give no event, by the server's count of their calls. */
export class SilentCommands {
  private readonly names: readonly string[];
  private hadKeys = false;
  private expected: Map<string, number> | undefined;
  /** When the last count came back. Infinite while one is on its way. */
  private countedAt = Infinity;
  private infoCalls = 0;

  constructor(
    private readonly contact: Contact,
    private readonly kind: Feed['kind'],
    private readonly writes: SilentWrites,
  ) {
    const onOldServers = contact.facts.release < 600 ? SILENT_BEFORE_6 : [];
    this.names = [
      'swapdb',
      ...(kind !== 'tracking' ? ['flushall', 'flushdb', ...onOldServers] : []),
    ];
  }

  /** Those that may have run since the last call. */
  async haveRun(): Promise<readonly string[]> {
    // A middle tier counts these itself, and reports them as flushes.
    if (this.contact.facts.info.size === 0 || this.contact.facts.isTrackside) return [];
    if (!this.contact.facts.countsCommands) return (await this.wasEmptied()) ? ['unknown'] : [];
    this.countedAt = Infinity;
    const listed = (await this.contact.control.info('commandstats')) ?? [];
    // A module's commands are listed as the module spells them.
    const stats = new Map([...listed].map(([name, figures]) => [name.toLowerCase(), figures]));
    const calls = (name: string) => /^calls=(\d+)/.exec(stats.get(`cmdstat_${name}`) ?? '')?.[1];
    this.writes.count((name) => Number(calls(name)) > 0);
    const counts = new Map(this.names.map((name) => [name, Number(calls(name) ?? 0)]));
    const { expected } = this;
    this.expected = counts;
    this.countedAt = clock.tick();
    // Each INFO adds to the calls of INFO, so a count that has not risen means CONFIG RESETSTAT.
    const infoCalls = Number(calls('info') ?? 0);
    const wasReset = this.infoCalls > 0 && infoCalls <= this.infoCalls;
    this.infoCalls = infoCalls;
    if (!expected) return [];
    return this.names.filter((name) => wasReset || counts.get(name) !== expected.get(name));
  }

  /** Expects a call made through this proxy, unless it overlapped a count and could hide another. */
  expectOwn(name: string, sentAt: number): void {
    const count = this.expected?.get(name);
    if (count !== undefined && sentAt > this.countedAt) this.expected?.set(name, count + 1);
  }

  /** With no counts, only a flush that leaves the whole server empty for a heartbeat shows. */
  private async wasEmptied(): Promise<boolean> {
    if (this.kind === 'tracking') return false;
    const databases = (await this.contact.control.info('keyspace')) ?? [];
    const { hadKeys } = this;
    this.hadKeys = [...databases].some(([, figures]) => /^keys=[1-9]/.test(figures));
    return hadKeys && !this.hadKeys;
  }
}
