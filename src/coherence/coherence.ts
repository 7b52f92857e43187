import { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';
import type { FeedKind } from '../telemetry/view.js';
import type { TrackingOptions } from '../tracking/options.js';
import type { Tracker } from '../tracking/tracker.js';
import { Tracking } from '../tracking/tracking.js';
import type { Topology } from '../upstream/routing.js';
import { Changes } from './changes.js';
import { Confirmation } from './confirmation.js';
import { Coverage } from './coverage.js';
import { Feeds } from './feeds.js';
import { Fences } from './fences.js';
import { FieldDeadlines } from './field-deadlines.js';
import { OwnWrites } from './own-writes.js';
import { Reads } from './reads.js';
import { SilentScripts } from './silent-scripts.js';
import { Touches } from './touches.js';
import { TrackedReads } from './tracked-reads.js';
import { Writes } from './writes.js';

const UPKEEP_MS = 250;
const SWEPT_PER_UPKEEP = 5000;

/** Puts the parts of coherence together, and keeps the cache and the index within their limits. */
export class Coherence {
  readonly cache: Cache;
  readonly tracking: Tracking;
  readonly feeds: Feeds;
  readonly fences: Fences;
  readonly reads: Reads;
  readonly writes: Writes;
  readonly ownWrites: OwnWrites;
  readonly confirmation: Confirmation;
  private readonly changes: Changes;
  private readonly touches: Touches;
  private upkeep: NodeJS.Timeout | undefined;

  constructor(
    topology: Topology,
    private readonly settings: Settings,
    counters: Counters,
  ) {
    this.cache = new Cache(settings, counters);
    this.tracking = new Tracking(settings, counters);
    this.changes = new Changes(this.cache, this.tracking, counters, settings);
    this.fences = new Fences(this.changes, settings, counters);
    this.feeds = new Feeds(this.changes, topology, settings, this.fences);
    const { changes, feeds } = this;
    const coverage = new Coverage(feeds, topology, counters);
    this.confirmation = new Confirmation(feeds, settings, topology.context.log);
    this.ownWrites = new OwnWrites(changes, feeds, coverage);
    const tracked = new TrackedReads(changes, this.ownWrites, coverage);
    const fields = new FieldDeadlines(topology, (key) => this.invalidate(key));
    this.reads = new Reads(changes, feeds, coverage, fields, tracked, this.confirmation, counters);
    this.reads.cacheEnabled = settings.cache;
    this.writes = new Writes(
      this.changes,
      this.feeds,
      this.reads,
      new SilentScripts(topology.context),
    );
    this.touches = new Touches(this.feeds, topology, counters);
    this.tracking.otherBytes = () => this.changes.deadlines.bytes + this.feeds.ownBytes;
    this.cache.payoff.onStandDown = () => this.reads.dropCache();
    topology.on('reset', () => this.changes.reset('gap'));
    topology.on('node', (node) => {
      this.feeds.add(node);
      node.on('permissions', () => {
        this.reads.dropCache();
        this.touches.forgetRefusals();
        this.tracking.noteAccessChange();
      });
    });
    this.tidy();
  }

  /** Resolves once every later change will reach the tracker. False at the limit on prefixes. */
  async startTracking(tracker: Tracker, options: TrackingOptions): Promise<boolean> {
    // Earlier writes may have skipped the fence, and their events are no news to this client.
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

  /** Has everyone give up a key that may be stale. */
  invalidate(key: Bytes): void {
    this.changes.apply(key, 'gap', 'all');
    this.tracking.sendBroadcasts('gap');
  }

  /** Runs by itself. Call it when a limit has been lowered. */
  tidy(): void {
    const now = clock.tick();
    this.cache.sweep(now, SWEPT_PER_UPKEEP);
    this.cache.payoff.tidy(now);
    this.feeds.tidy();
    this.confirmation.logObstacle();
    if (this.settings.touchKeys) this.touches.send(this.cache, now);
    this.ageTrackedKeys(now);
    this.tracking.tellOverdue();
    clearTimeout(this.upkeep);
    this.upkeep = setTimeout(() => this.tidy(), UPKEEP_MS).unref();
  }

  close(): void {
    clearTimeout(this.upkeep);
    this.changes.deadlines.clear();
  }

  /** Where changes can go unreported, nothing that a tracker holds may stay for good. */
  private ageTrackedKeys(now: number): void {
    const { soleWriter, trackingMaxAge, trackingMaxAgeWithoutFeed } = this.settings;
    const has = (feed: FeedKind) => this.feeds.all.some(({ kind }) => kind === feed);
    const withoutFeed = has('none') && !soleWriter ? trackingMaxAgeWithoutFeed : Infinity;
    const withFeed = has('keyspace') || has('per-key') ? trackingMaxAge : Infinity;
    this.tracking.trim(now, Math.min(withoutFeed, withFeed));
    this.tracking.agePrefixes(withoutFeed);
  }
}
