// Who must be told when a key changes: its readers, once each, and those with a prefix of it.
import type { Bytes } from '../resp/encode.js';
import type { Counters, InvalidationCause } from '../telemetry/counters.js';
import { TRACKING_MODES, type TrackingMode } from '../telemetry/view.js';
import { KeyIndex, type Readers } from './key-index.js';
import type { TrackingOptions } from './options.js';
import { PrefixTree } from './prefix-tree.js';
import type { Tracker } from './tracker.js';

/** Work left over waits for a later turn, so that no client stalls. */
const EVICTIONS_PER_READ = 100;
const EVICTIONS_PER_SLICE = 1000;
/** Ages are checked only now and then, so keys go a little early rather than late. */
const AGE_MARGIN = 15 / 16;
export const LONGEST_PREFIX = 4096;

export interface TrackingLimits {
  readonly trackingTableMaxKeys: number;
  readonly trackingMaxMemory: number;
  readonly maxPrefixes: number;
}

const eachOf = (readers: Readers | undefined): Iterable<Tracker> =>
  readers instanceof Set ? readers : readers ? [readers] : [];

export class Tracking {
  readonly index = new KeyIndex();
  readonly prefixes = new PrefixTree<Tracker>();
  /** Zero for no limit. */
  maxKeys: number;
  /** Called with each key that is evicted from the index. */
  onEviction: (key: Bytes) => void = () => undefined;
  /** What deadlines and the feeds' records take of the same limit on memory. */
  otherBytes: () => number = () => 0;
  /** Those with tracking on, by client ID. */
  private readonly trackers = new Map<number, Tracker>();
  private readonly broadcasts = new Map<Tracker, Set<Bytes | null>>();
  /** The time of the latest `trim`, which dates the keys that are added. */
  private now = 0;
  /** Keys that were added by this time are too old. */
  private tooOld = -Infinity;
  /** Keys that were added by this time have had only the null invalidation, and are yet to be named. */
  private gapAt = -Infinity;
  private gapCause: InvalidationCause = 'gap';
  private prefixesToldAt = 0;
  private nextSlice: NodeJS.Timeout | undefined;

  constructor(
    private readonly limits: TrackingLimits,
    private readonly counters: Counters,
  ) {
    this.maxKeys = limits.trackingTableMaxKeys;
  }

  get clientCount(): number {
    return this.trackers.size;
  }

  /** Roughly how many keys are tracked for clients that are still there. */
  get liveKeys(): number {
    let count = 0;
    for (const { keyCount } of this.trackers.values()) count += keyCount;
    return Math.min(count, this.index.size);
  }

  find(clientId: number): Tracker | undefined {
    return this.trackers.get(clientId);
  }

  countByMode(): Record<TrackingMode, number> {
    const counts = Object.fromEntries(TRACKING_MODES.map((mode) => [mode, 0]));
    for (const { mode } of this.trackers.values()) counts[mode]!++;
    return counts as Record<TrackingMode, number>;
  }

  hasRoomFor(prefixes: readonly Bytes[]): boolean {
    const added = prefixes.filter((prefix) => !this.prefixes.has(prefix));
    return this.prefixes.size + added.length <= this.limits.maxPrefixes;
  }

  enable(tracker: Tracker, { mode, noloop, redirect, prefixes }: TrackingOptions): void {
    if (!tracker.owner) return;
    Object.assign(tracker, { mode, noloop, redirect, redirectBroken: false });
    tracker.prefixes = [...new Set([...tracker.prefixes, ...prefixes])].sort();
    for (const prefix of prefixes) this.prefixes.add(prefix, tracker);
    this.trackers.set(tracker.owner.id, tracker);
  }

  disable(tracker: Tracker): void {
    for (const prefix of tracker.prefixes) this.prefixes.remove(prefix, tracker);
    Object.assign(tracker, { mode: 'off', noloop: false, redirect: 0, redirectBroken: false });
    tracker.prefixes = [];
    if (tracker.owner) this.trackers.delete(tracker.owner.id);
  }

  /** Call it after the reply has been queued: making room may invalidate this very key. */
  remember(key: Bytes, tracker: Tracker): void {
    if (!tracker.followsReads) return;
    this.nameIfFromBeforeGap(key);
    this.index.add(key, tracker, this.now);
    for (let left = EVICTIONS_PER_READ; left > 0 && this.isOverLimit(); left--) this.evict('limit');
  }

  /** Whether a connected client has read the key or, if `byPrefixToo`, has a prefix of it. */
  holds(key: Bytes, byPrefixToo: boolean): boolean {
    for (const reader of eachOf(this.index.readersOf(key))) if (reader.followsReads) return true;
    let isMatched = false;
    if (byPrefixToo && this.prefixes.size > 0) this.prefixes.match(key, () => (isMatched = true));
    return isMatched;
  }

  /** `author` is who made the change, where that is certain. */
  tellReaders(key: Bytes, cause: InvalidationCause, author?: Tracker): void {
    this.nameIfFromBeforeGap(key);
    const readers = this.index.take(key);
    if (!readers) return;
    this.counters.topKeys?.noteInvalidation(key);
    for (const reader of eachOf(readers)) {
      reader.keyCount--;
      if (!reader.followsReads) continue;
      if (reader !== author || !reader.noloop) reader.tell([key], cause);
      // Unless the change came in order on a feed, an earlier one by another may be on its way.
      else if (cause !== 'feed') this.index.add(key, reader, this.now);
    }
  }

  /** Collects the key for `sendBroadcasts`, so that one change with several events counts once. */
  broadcast(key: Bytes, author?: Tracker): void {
    if (this.prefixes.size === 0) return;
    this.prefixes.match(key, (tracker) => {
      if (tracker === author && tracker.noloop) return;
      const allowed = tracker.owner?.mayRead(key);
      if (allowed === false) return;
      const keys = this.broadcasts.get(tracker) ?? new Set();
      // A key that the user might not be allowed to see goes unnamed.
      this.broadcasts.set(tracker, keys.add(allowed ? key : null));
    });
  }

  sendBroadcasts(cause: InvalidationCause): void {
    if (this.broadcasts.size === 0) return;
    for (const [tracker, keys] of this.broadcasts) {
      if (keys.has(null)) tracker.tellEverything(cause);
      else tracker.tell([...(keys as Set<Bytes>)], cause);
    }
    this.broadcasts.clear();
  }

  /**
   * Sends the null invalidation. Redis does so only for a flush, and some clients keep their entries
   * when they get it. So unless it is for a real flush, the keys are named as well, in slices.
   */
  tellEveryone(cause: InvalidationCause, isRealFlush: boolean): void {
    this.broadcasts.clear();
    for (const tracker of this.trackers.values()) tracker.tellEverything(cause);
    if (isRealFlush && this.index.oldestAt > this.gapAt) {
      this.index.clear();
      for (const tracker of this.trackers.values()) tracker.keyCount = 0;
      return;
    }
    this.gapAt = this.now;
    this.gapCause = cause;
    // Keys that are read from here on must count as later.
    this.now += 0.001;
    this.evictSlice();
  }

  /** For a BCAST client that nothing tells of others' writes. Call it several times a second. */
  agePrefixes(maxAge: number): void {
    const isTimed = this.prefixes.size > 0 && maxAge < Infinity;
    if (isTimed && this.now - this.prefixesToldAt < maxAge * AGE_MARGIN) return;
    this.prefixesToldAt = this.now;
    if (isTimed) this.tellPrefixClients('age');
  }

  tellPrefixClients(cause: InvalidationCause): void {
    for (const tracker of this.trackers.values()) {
      if (tracker.mode === 'bcast') tracker.tellEverything(cause);
    }
  }

  noteAccessChange(): void {
    for (const tracker of this.trackers.values()) tracker.noteAccessChange();
  }

  tellOverdue(): void {
    for (const tracker of this.trackers.values()) tracker.tellOverdue();
  }

  /** Enforces the limits. Call it several times a second, and before any key is remembered. */
  trim(now: number, maxAge: number): void {
    this.now = Math.max(now, this.now);
    this.tooOld = now - maxAge * AGE_MARGIN;
    if (!this.nextSlice) this.evictSlice();
  }

  private evictSlice(): void {
    clearTimeout(this.nextSlice);
    this.nextSlice = undefined;
    for (let left = EVICTIONS_PER_SLICE; left > 0; left--) {
      if (this.index.oldestAt <= this.gapAt) this.name(this.index.oldestKey);
      else if (this.isOverLimit()) this.evict('limit');
      else if (this.index.oldestAt <= this.tooOld) this.evict('age');
      else return;
    }
    this.nextSlice = setTimeout(() => this.evictSlice(), 1).unref();
  }

  /** A key that is read or changed before its slice comes must not lose its earlier readers. */
  private nameIfFromBeforeGap(key: Bytes): void {
    const { index, gapAt } = this;
    if (index.oldestAt <= gapAt && index.addedAt(key) <= gapAt) this.name(key);
  }

  /** A sidecar has acted on the null, and names the keys to its own clients. */
  private name(key: Bytes): void {
    for (const reader of eachOf(this.index.take(key))) {
      reader.keyCount--;
      if (reader.followsReads && !reader.isSidecarReader) reader.tell([key], this.gapCause);
    }
  }

  private isOverLimit(): boolean {
    const { size, bytes } = this.index;
    if (this.maxKeys > 0 && size > this.maxKeys) return true;
    return size > 0 && bytes + this.otherBytes() > this.limits.trackingMaxMemory;
  }

  private evict(cause: InvalidationCause): void {
    const key = this.index.oldestKey;
    this.tellReaders(key, cause);
    this.onEviction(key);
  }
}
