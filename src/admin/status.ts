import { clock } from '../io/clock.js';
import type { MissReason } from '../telemetry/counters.js';
import type { PrefixTotals } from '../telemetry/key-figures.js';
import { readable } from '../telemetry/readable.js';
import type { SlowCommand } from '../telemetry/slow-commands.js';
import type { TopKeys } from '../telemetry/top-keys.js';
import type { ClientView, ProxyView, Snapshot } from '../telemetry/view.js';
import { judgeCoherence, judgeHealth, type Verdict } from './verdicts.js';

const LISTED_CLIENTS = 100;
const LISTED_KEYS = 10;
const LISTED_PREFIXES = 20;

export interface KeyCount {
  readonly key: string;
  readonly count: number;
}

/** The body of `/status`. */
export interface Status extends Snapshot {
  /** Milliseconds since the epoch. Rates come from the totals of two readings. */
  readonly time: number;
  readonly settingsVersion: string;
  readonly health: Verdict;
  readonly coherence: Verdict;
  readonly totals: {
    readonly commands: number;
    readonly errors: number;
    readonly cacheHits: number;
    readonly cacheMisses: number;
    readonly shadowHits: number;
    readonly commandsAdded: number;
    readonly audits: number;
    readonly staleHits: number;
    readonly invalidations: number;
    readonly feedEvents: number;
    readonly feedGaps: number;
    readonly refusals: number;
  };
  readonly misses: Readonly<Record<MissReason, number>>;
  readonly slowCommands: readonly Omit<SlowCommand, 'at'>[];
  /** The busiest first. */
  readonly clientList: readonly ClientView[];
  readonly topKeys:
    | {
        readonly hot: KeyCount[];
        readonly invalidated: KeyCount[];
        readonly kindsNotPaying: string[];
        readonly prefixes: PrefixTotals[];
      }
    | undefined;
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

const leading = (keys: TopKeys): KeyCount[] =>
  keys.top(LISTED_KEYS).map(({ key, count }) => ({ key: readable(key), count }));

export function readStatus(view: ProxyView): Status {
  const { counters } = view;
  const snapshot = view.snapshot();
  const settings = view.settings();
  return {
    ...snapshot,
    time: Date.now(),
    settingsVersion: settings.version,
    health: judgeHealth(snapshot, settings),
    coherence: judgeCoherence(snapshot, counters.audits),
    totals: {
      commands: sum(counters.commands.map(({ hit, ok, error }) => hit + ok + error)),
      errors: sum(counters.commands.map(({ error }) => error)),
      cacheHits: counters.cacheHits,
      cacheMisses: counters.cacheMisses,
      shadowHits: counters.shadowHits,
      commandsAdded: counters.upstreamCommandsAdded,
      audits: sum(Object.values(counters.audits)),
      staleHits: counters.audits.stale,
      invalidations: sum(Object.values(counters.invalidations)),
      feedEvents: counters.feedEvents,
      feedGaps: counters.feedGaps,
      refusals: sum(Object.values(counters.refusals)),
    },
    misses: counters.misses,
    slowCommands: counters.forwarded.slowest
      .list(clock.tick())
      .map(({ at: _, ...command }) => command),
    clientList: view
      .clients(LISTED_CLIENTS)
      .map((client) => ({ ...client, name: readable(client.name), user: readable(client.user) })),
    topKeys: counters.topKeys && {
      hot: leading(counters.topKeys.hot),
      invalidated: leading(counters.topKeys.invalidated),
      kindsNotPaying: view.kindsNotPaying().slice(0, LISTED_KEYS).map(readable),
      prefixes: counters.topKeys
        .busiestPrefixes(LISTED_PREFIXES)
        .map((totals) => ({ ...totals, prefix: readable(totals.prefix) })),
    },
  };
}
