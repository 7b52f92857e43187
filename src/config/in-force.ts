// The settings that a running proxy has, and where each came from.
import { createHash } from 'node:crypto';
import { ConfigError } from './error.js';
import { fitToMemory, type MemoryNote } from './memory.js';
import { compareSettings } from './reload.js';
import { SETTINGS } from './schema.js';
import { listenerConflicts, type Settings } from './settings.js';
import { flagFor, kebabCase } from './spelling.js';
import { formatAddress, type UpstreamTarget } from './target.js';

type Key = keyof Settings;

/** By key, the flag, variable or line of a file that gave a setting. */
export type Origins = ReadonlyMap<string, string>;

/** The body of `/config`. It holds no secret. */
export interface SettingsReport {
  /** The same for proxies with the same settings, whatever their own addresses and passwords. */
  readonly version: string;
  /** Why the latest reload changed nothing. */
  readonly reloadError: string | null;
  /** Settings that have been changed, but keep their old values until a restart. */
  readonly needRestart: readonly string[];
  /** Sizes are in bytes and times in milliseconds. */
  readonly settings: Readonly<Record<string, { value: unknown; from: string }>>;
}

function formatUpstream({ tls, topology, addresses, primaryName }: UpstreamTarget): string {
  const kind = topology === 'standalone' ? '' : `+${topology}`;
  const scheme = 'path' in addresses[0]! ? 'unix' : `redis${tls ? 's' : ''}${kind}`;
  return `${scheme}://${addresses.map(formatAddress).join()}${primaryName ? `/${primaryName}` : ''}`;
}

function shown(key: string, takes: string, value: unknown): unknown {
  if (value === undefined) return null;
  if (/password$/i.test(key)) return '(hidden)';
  if (takes === 'url') return formatUpstream(value as UpstreamTarget);
  const isAddress = takes === 'address' && typeof value === 'object';
  return isAddress ? formatAddress(value as Settings['listen']) : value;
}

export class SettingsInForce {
  /** Every part of the proxy shares this one object, so a reload changes it in place. */
  readonly settings: Settings;
  memoryNotes: readonly MemoryNote[];
  reloadError: string | null = null;
  private needRestart: readonly Key[] = [];
  private origins: Origins;

  constructor(wanted: Settings, origins: Origins) {
    ({ settings: this.settings, notes: this.memoryNotes } = fitToMemory(wanted));
    this.origins = origins;
  }

  /** Takes what can change while the proxy runs, or throws and changes nothing. */
  change(wanted: Settings, origins: Origins): { applied: Key[]; needRestart: Key[] } {
    const { settings: fitted, notes } = fitToMemory(wanted);
    const { applied, needRestart } = compareSettings(this.settings, fitted);
    const changes = Object.fromEntries(applied.map((key) => [key, fitted[key]]));
    const nameOf = (key: string) => origins.get(key) ?? flagFor(key);
    const problems = listenerConflicts({ ...this.settings, ...changes }, nameOf);
    if (problems.length > 0) throw new ConfigError(problems.join('\n'));
    Object.assign(this.settings, changes);
    const isKept = ([key]: [string, string]) => needRestart.includes(key as Key);
    this.origins = new Map([
      ...[...origins].filter((entry) => !isKept(entry)),
      ...[...this.origins].filter(isKept),
    ]);
    this.memoryNotes = notes;
    this.needRestart = needRestart;
    this.reloadError = null;
    return { applied, needRestart };
  }

  /** `live` has the present values of the settings that a client can change with CONFIG SET. */
  report(live: Partial<Settings>): SettingsReport {
    const hash = createHash('sha256');
    const entries = SETTINGS.map(({ key: name, takes }) => {
      const key = name as Key;
      const inForce = live[key] ?? this.settings[key];
      const value = shown(key, takes, inForce);
      if (takes !== 'address' && key !== 'announce') hash.update(JSON.stringify([key, value]));
      const from = inForce === this.settings[key] ? this.originOf(key) : 'CONFIG SET';
      return [kebabCase(key), { value, from }] as const;
    });
    return {
      version: hash.digest('hex').slice(0, 8),
      reloadError: this.reloadError,
      needRestart: this.needRestart.map(kebabCase),
      settings: Object.fromEntries(entries),
    };
  }

  private originOf(key: Key): string {
    const origin = this.origins.get(key) ?? 'default';
    const note = this.memoryNotes.find((each) => each.key === key);
    return note ? `${origin} (${note.problem})` : origin;
  }
}
