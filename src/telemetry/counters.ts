import { ForwardedTimes } from './forwarded.js';
import { Histogram } from './histogram.js';
import { KeyFigures } from './key-figures.js';
import { Stalls } from './stalls.js';

export const EVICTION_REASONS = ['changed', 'expired', 'age', 'size', 'reset'] as const;
/** Why a cacheable read was not answered from the cache. docs/monitoring.md explains each. */
export const MISS_REASONS = [
  'cold',
  'changed',
  'expired',
  'evicted',
  'excluded',
  'too_large',
  'not_paying',
  'budget',
  'no_feed',
] as const;
export const INVALIDATION_CAUSES = [
  'write',
  'feed',
  'expiry',
  'flush',
  'limit',
  'age',
  'gap',
  'in_flight',
] as const;
export const LIMITS = [
  'bulk_size',
  'request_size',
  'reply_size',
  'arguments',
  'inline_length',
  'unauthenticated',
  'clients',
  'leased_links',
  'prefixes',
  'client_input',
  'client_output',
  'link_backlog',
] as const;

export type EvictionReason = (typeof EVICTION_REASONS)[number];
export type MissReason = (typeof MISS_REASONS)[number];
export type InvalidationCause = (typeof INVALIDATION_CAUSES)[number];
export type Limit = (typeof LIMITS)[number];

function zeroes<Label extends string>(labels: readonly Label[]): Record<Label, number> {
  return Object.fromEntries(labels.map((label) => [label, 0])) as Record<Label, number>;
}

/** Totals for one command, by how it ended. */
export interface CommandTotals {
  hit: number;
  ok: number;
  error: number;
}

/** Plain numbers that the data path adds to. `admin/` reads them only when it is asked. */
export class Counters {
  /** By `Command.id`. */
  readonly commands: CommandTotals[];
  /** Commands that were run another way for a server that lacks them, by `Command.id`. */
  readonly emulations: number[];
  readonly hitLatency = new Histogram();
  readonly stalls = new Stalls();
  readonly forwarded = new ForwardedTimes(this.stalls);
  /** One observation per fence, however many replies it held. */
  readonly fenceWait = new Histogram();
  /** These add up to `cacheMisses`. */
  readonly misses = zeroes(MISS_REASONS);
  readonly evictions = zeroes(EVICTION_REASONS);
  /** Messages sent to trackers. */
  readonly invalidations = zeroes(INVALIDATION_CAUSES);
  readonly refusals = zeroes(LIMITS);
  /** Present only when switched on, since key names can be private. */
  topKeys: KeyFigures | undefined;
  connections = 0;
  protocolErrors = 0;
  /** Times that a reply was found out of its place, which is a fault in the proxy or the upstream. */
  invariantBreaches = 0;
  failedLogins = 0;
  cacheHits = 0;
  cacheMisses = 0;
  /** Reads that would have been hits, but for `--shadow`. */
  shadowHits = 0;
  /** Hits, real or would-be, that were compared with the upstream's own reply. */
  readonly audits = { matched: 0, explained: 0, stale: 0 };
  /** Commands that the proxy itself sent upstream in order to cache and track. */
  upstreamCommandsAdded = 0;
  brokenRedirects = 0;
  unblocks = 0;
  feedEvents = 0;
  feedGaps = 0;
  /** Fences that needed no round trip of their own. */
  earlyFences = 0;
  /** Scripts that named no key, and so ran on one shard of a cluster. */
  keylessScripts = 0;
  upstreamErrors = 0;
  upstreamReconnects = 0;

  constructor(commandCount: number, topKeys: boolean) {
    this.commands = Array.from({ length: commandCount }, () => ({ hit: 0, ok: 0, error: 0 }));
    this.emulations = new Array<number>(commandCount).fill(0);
    this.showKeys(topKeys);
  }

  showKeys(isOn: boolean): void {
    this.topKeys = isOn ? new KeyFigures() : undefined;
  }
}
