import type { Cache } from '../cache/cache.js';
import type { Audience, FeedListener } from '../feeds/feed.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { Counters, EvictionReason, InvalidationCause } from '../telemetry/counters.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Tracking } from '../tracking/tracking.js';
import { Deadlines } from './deadlines.js';
import { KeysInFlight } from './keys-in-flight.js';

/** Deadlines may take this share of `--tracking-max-memory`. BCAST clients have nothing else there. */
const DEADLINES_SHARE = 1 / 2;
const EVICTED_AS: Partial<Record<InvalidationCause, EvictionReason>> = {
  expiry: 'expired',
  limit: 'size',
};

/** Where writes, feeds and deadlines meet: each change reaches everything that holds the key. */
export class Changes implements FeedListener {
  readonly inFlight = new KeysInFlight();
  readonly deadlines = new Deadlines(
    (key, cause) => this.apply(key, cause, 'all', undefined),
    (cause) => this.tracking.sendBroadcasts(cause),
    () => this.limits.trackingMaxMemory * DEADLINES_SHARE,
  );

  constructor(
    readonly cache: Cache,
    readonly tracking: Tracking,
    private readonly counters: Counters,
    private readonly limits: { readonly trackingMaxMemory: number; readonly cacheMaxAge: number },
  ) {
    tracking.onEviction = (key) => {
      // An entry remembers the trackers that it has registered, and would not do so again.
      cache.forgetReaders(key);
      // BCAST clients rely on deadlines without being in the index.
      if (tracking.prefixes.size === 0) this.deadlines.delete(key);
    };
  }

  /** False while nothing is cached, tracked or being read for either. */
  get isAnythingHeld(): boolean {
    return this.cache.size > 0 || this.tracking.clientCount > 0 || this.inFlight.size > 0;
  }

  get heldKeys(): number {
    return Math.max(this.cache.usedEntries, this.tracking.liveKeys);
  }

  mayHold(readAt: number): boolean {
    if (this.tracking.clientCount > 0 || this.inFlight.size > 0) return true;
    return this.cache.size > 0 && clock.now - readAt <= this.limits.cacheMaxAge;
  }

  /** False only if no tracker, deadline or command in flight concerns a key with this hash. */
  mayMatter(keyHash: number): boolean {
    const { index, prefixes } = this.tracking;
    if (prefixes.size > 0 || this.inFlight.mayHave(keyHash)) return true;
    return index.hasHash(keyHash) || this.deadlines.hasHash(keyHash);
  }

  lastUseOf(key: Bytes, byPrefixToo: boolean): number | undefined {
    if (this.inFlight.has(key)) return clock.now;
    return this.cache.lastHitOf(key) ?? (this.tracking.holds(key, byPrefixToo) ? 0 : undefined);
  }

  noteCost(commands: number): void {
    if (this.tracking.clientCount === 0) this.cache.noteCost(commands, clock.now);
  }

  prefixes(): Bytes[] {
    return this.tracking.prefixes.cover();
  }

  apply(key: Bytes, cause: InvalidationCause, audience: Audience, author?: Tracker): void {
    this.cache.evict(key, EVICTED_AS[cause] ?? 'changed');
    this.inFlight.noteChange(key, author);
    if (audience !== 'readers') this.tracking.broadcast(key, author);
    if (audience === 'prefixes') return;
    // A NOLOOP author is not told, and without a feed's word its key may be unchanged and still held.
    const authorMayHold = author?.noloop && cause === 'write' && audience === 'all';
    const prefixesMayHold =
      cause === 'limit' && audience === 'readers' && this.tracking.prefixes.size > 0;
    if (!authorMayHold && !prefixesMayHold) this.deadlines.delete(key);
    this.tracking.tellReaders(key, cause, author);
  }

  /** For a key that may have changed, where a feed will tell the trackers if it did. */
  uncache(key: Bytes): void {
    this.cache.evict(key);
    this.inFlight.noteTouch(key);
  }

  reset(cause: 'flush' | 'gap', isRealFlush = cause === 'flush'): void {
    this.cache.clear();
    this.resetTrackers(cause, isRealFlush);
  }

  onChange(key: Bytes, audience: Audience, authorId: number): void {
    this.counters.feedEvents++;
    // A command that merely finds a key expired is not the author of that.
    const hasAuthor = authorId !== 0 && !this.deadlines.isDue(key);
    const author = hasAuthor ? this.tracking.find(authorId) : undefined;
    if (audience !== 'all') this.inFlight.noteEvent(key, audience === 'prefixes', author);
    this.apply(key, 'feed', audience, author);
  }

  onRelease(key: Bytes, audience: Audience): void {
    this.apply(key, 'limit', audience);
    if (audience === 'all') this.tracking.sendBroadcasts('limit');
  }

  onBatchEnd(): void {
    this.tracking.sendBroadcasts('feed');
  }

  onFlush(isCertain: boolean): void {
    this.reset('flush', isCertain);
  }

  onGap(): void {
    this.reset('gap');
  }

  onDelay(): void {
    this.cache.forgetReaders();
    this.resetTrackers('gap', false);
  }

  onLossAfterDelay(): void {
    this.cache.clear();
  }

  onBroadcastGap(): void {
    this.tracking.tellPrefixClients('gap');
  }

  private resetTrackers(cause: 'flush' | 'gap', isRealFlush: boolean): void {
    this.inFlight.noteReset();
    this.deadlines.clear();
    this.tracking.tellEveryone(cause, isRealFlush);
  }
}
