import { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { clock } from '../io/clock.js';
import type { Counters } from '../telemetry/counters.js';
import type { TrackingOptions } from '../tracking/options.js';
import type { Tracker } from '../tracking/tracker.js';
import { Tracking } from '../tracking/tracking.js';
import type { Topology } from '../upstream/routing.js';
import { Changes } from './changes.js';
import { Feeds } from './feeds.js';
import { Reads } from './reads.js';
import { Writes } from './writes.js';

const UPKEEP_MS = 250;
const SWEPT_PER_UPKEEP = 5000;

/** Puts the parts of coherence together, and keeps the cache and the index within their limits. */
export class Coherence {
  readonly cache: Cache;
  readonly tracking: Tracking;
  readonly feeds: Feeds;
  readonly reads: Reads;
  readonly writes: Writes;
  private readonly changes: Changes;
  private upkeep: NodeJS.Timeout | undefined;

  constructor(topology: Topology, settings: Settings, counters: Counters) {
    this.cache = new Cache(settings, counters);
    this.tracking = new Tracking(settings, counters);
    this.changes = new Changes(this.cache, this.tracking, counters);
    this.feeds = new Feeds(this.changes, settings, counters);
    this.reads = new Reads(this.changes, this.feeds, topology, settings, counters);
    this.writes = new Writes(this.changes, this.feeds, this.reads);
    topology.on('reset', () => this.changes.reset('gap'));
    topology.on('node', (node) => {
      this.feeds.add(node);
      node.on('permissions', () => this.reads.dropCache());
    });
    this.tidy();
  }

  /** Resolves once every later change will reach the tracker. False at the limit on prefixes. */
  async startTracking(tracker: Tracker, options: TrackingOptions): Promise<boolean> {
    // Earlier writes may have skipped the fence, and their echoes are no news to it.
    await this.feeds.catchUp();
    if (!this.tracking.hasRoomFor(options.prefixes)) return false;
    this.tracking.enable(tracker, options);
    if (options.mode === 'bcast') await this.feeds.followPrefixes();
    return true;
  }

  stopTracking(tracker: Tracker): void {
    const hadPrefixes = tracker.prefixes.length > 0;
    this.tracking.disable(tracker);
    if (hadPrefixes) void this.feeds.followPrefixes();
  }

  /** Runs by itself. Call it when a limit has been lowered. */
  tidy(): void {
    const now = clock.tick();
    this.cache.sweep(now, SWEPT_PER_UPKEEP);
    const missesChanges = this.feeds.all.some(({ kind }) => kind === 'keyspace');
    const hasMore = this.tracking.trim(now, missesChanges);
    clearTimeout(this.upkeep);
    this.upkeep = setTimeout(() => this.tidy(), hasMore ? 1 : UPKEEP_MS).unref();
  }

  close(): void {
    clearTimeout(this.upkeep);
    this.changes.deadlines.clear();
  }
}
