import { LRUCache } from 'lru-cache';
import type { Command } from '../commands/command.js';
import { type Bytes, fromText } from '../resp/encode.js';
import { hash } from '../structures/hash.js';
import type { Counters, EvictionReason } from '../telemetry/counters.js';
import { Admission } from './admission.js';
import type { Entry, Fill } from './entry.js';
import { Payoff } from './payoff.js';
import { hashOfId, LARGEST_STORE, NOWHERE, Store, tagOf } from './store.js';

/** From this share of its size on, the cache does not take even a tracked read the first time. */
const NEARLY_FULL = 0.9;
/** Each key costs a PTTL, which a read of more than this would rarely earn back. */
const MOST_KEYS = 1000;
/** A read that has missed this often while its key stayed the same is hot. */
const HOT_MISSES = 8;
const MOST_SCOPES = 10_000;

export interface CacheLimits {
  readonly cacheAlways: boolean;
  readonly cacheSize: number;
  readonly cacheMaxEntrySize: number;
  readonly cacheMaxAge: number;
  readonly cacheInclude: readonly string[];
  readonly cacheExclude: readonly string[];
}

/** How much the cache wants the reply to a read that has missed, if it does. */
type Priority = 'hot' | 'cache' | undefined;

/** Replies by request. It knows nothing of whether they are current: that is `coherence/`. */
export class Cache {
  /** It has no room until the first reply comes. */
  store = this.createStore(0);
  readonly payoff: Payoff;
  /** The commands of the entries, by their IDs. */
  readonly commands: Command[] = [];
  private readonly scopes = new LRUCache<Bytes, Fill['scope']>({ max: MOST_SCOPES });
  private readonly admission = new Admission();
  private lastMissAt = -Infinity;
  private sweptAt = 0;
  private include: Bytes[] = [];
  private exclude: Bytes[] = [];

  constructor(
    private readonly limits: CacheLimits,
    private readonly counters: Counters,
  ) {
    this.payoff = new Payoff(counters, () => this.size);
    this.applyLimits();
  }

  /** Empties the cache, and takes the limits as they now are. */
  applyLimits(): void {
    this.store = this.createStore(0);
    this.include = this.limits.cacheInclude.map(fromText);
    this.exclude = this.limits.cacheExclude.map(fromText);
  }

  get size(): number {
    return this.store.size;
  }

  get bytes(): number {
    return this.store.bytes;
  }

  get usedEntries(): number {
    return this.store.usedEntries;
  }

  get(id: Bytes, now: number): Entry | undefined {
    const at = this.size > 0 ? this.store.find(id) : NOWHERE;
    return at === NOWHERE || this.expire(at, now) ? undefined : this.store.entryAt(at);
  }

  /** Whether this very entry is still there, and not another that took its room or its ID. */
  has(entry: Entry, now: number): boolean {
    const at = this.store.findAgain(entry);
    return at !== NOWHERE && !this.expire(at, now);
  }

  replyOf(entry: Entry): Bytes | undefined {
    const at = this.store.findAgain(entry);
    return at === NOWHERE ? undefined : this.store.replyAt(at);
  }

  /** Counts a hit and gives the reply. The entry must still be there. */
  serve(entry: Entry, now: number): Bytes {
    const at = this.store.findAgain(entry);
    if (at === NOWHERE) throw new Error('A hit was served from an entry that has gone');
    this.noteHit(at, now);
    return this.store.replyAt(at);
  }

  noteHit(at: number, now: number): void {
    this.payoff.hits[this.store.noteHit(at, now)]!++;
  }

  scopeOf({ id }: Entry): unknown {
    return this.scopes.get(tagOf(id));
  }

  /** False only if no entry depends on the key, in any database. */
  mayHold(keyHash: number): boolean {
    return this.size > 0 && this.store.hasKey(keyHash);
  }

  /** When an entry that depends on the key was last hit, or 0. Nothing if there is no such entry. */
  lastHitOf(key: Bytes): number | undefined {
    const { store } = this;
    const found = store.findByKey(hash(key));
    if (found.length === 0) return undefined;
    return found.reduce((latest, at) => Math.max(latest, store.hitAt(at)), 0);
  }

  /** The next hit on the key, or on any key, will register its tracker again. */
  forgetReaders(key?: Bytes): void {
    if (key === undefined) return this.store.readers.startOver();
    for (const at of this.store.findByKey(hash(key))) this.store.forgetReaders(at);
  }

  /** True, and counted as a miss, for an untracked read of one key that needs no closer look. */
  isCold(keyHash: number): boolean {
    if (this.needsEveryKey || this.mayHold(keyHash)) return false;
    if (!this.isOutsideSample(keyHash) && !this.admission.isFirstMiss(keyHash)) return false;
    this.lastMissAt = this.sweptAt;
    this.counters.cacheMisses++;
    if (this.payoff.isPaying) this.counters.misses.cold++;
    else this.counters.misses.not_paying++;
    return true;
  }

  /**
   * Counts why a read has missed, and says whether to cache it: as a rule from its second miss on.
   * A tracked read pays for its PTTL and its fence anyway, so it is cached while there is room.
   */
  noteMiss(id: Bytes, keys: readonly Bytes[], isTracked: boolean, now: number): Priority {
    const { admission, payoff, limits, counters } = this;
    if (keys.length > MOST_KEYS || id.length > limits.cacheMaxEntrySize) {
      return void counters.misses.too_large++;
    }
    if (!this.isIncluded(keys)) return void counters.misses.excluded++;
    this.lastMissAt = now;
    const keyHashes = keys.map(hash);
    if (!isTracked && this.isOutsideSample(keyHashes[0]!)) {
      return void counters.misses[payoff.isPaying ? 'cold' : 'not_paying']++;
    }
    const earlierMisses = admission.noteMiss(hashOfId(id), keyHashes);
    let isWanted = earlierMisses > 0;
    let pays = !isWanted || admission.isSteady(keyHashes);
    if (isTracked) isWanted ||= this.bytes < this.room * NEARLY_FULL;
    else if (!limits.cacheAlways) {
      const kind = payoff.kindOf(keys[0]!);
      if (pays) payoff.noteMiss(kind, earlierMisses, keys.length, now);
      pays &&= kind.isPaying && payoff.isPaying;
    }
    counters.misses[pays ? admission.reason : 'not_paying']++;
    if (!isWanted || !pays) return undefined;
    return earlierMisses >= HOT_MISSES ? 'hot' : 'cache';
  }

  /** For a reply that was wanted and is not stored after all. */
  noteRefusal(id: Bytes, keys: readonly Bytes[], reason: 'budget' | 'too_large' | 'cold'): void {
    // A refusal by the budget costs the upstream nothing, and a read that keeps coming may outrank others.
    this.admission.noteLoss(hashOfId(id), reason, reason === 'budget');
    if (reason !== 'budget') for (const key of keys) this.admission.noteOutcome(hash(key), false);
  }

  /** Counts upstream commands that keeping the entries has taken. */
  noteCost(commands: number, now: number): void {
    if (!this.limits.cacheAlways) this.payoff.bookWhole(0, commands, now);
  }

  /** Whether `noteWrite` is of any use, which it is only if there are reads too. */
  minds(now: number): boolean {
    return now - this.lastMissAt < this.limits.cacheMaxAge;
  }

  /** A write counts against caching its key, whether or not the key is cached. */
  noteWrite(keyHash: number): void {
    this.admission.noteChange(keyHash);
  }

  set(fill: Fill): Entry | undefined {
    const { id, reply, keys, scope, command } = fill;
    const { cacheMaxEntrySize, cacheMaxAge } = this.limits;
    if (this.store.limit !== this.room) this.store = this.createStore(this.room);
    if (id.length + reply.length > cacheMaxEntrySize || !this.store.fits(fill)) {
      return void this.noteRefusal(id, keys, 'too_large');
    }
    this.commands[command.id] = command;
    this.scopes.set(scope.tag, scope);
    const expiresAt = Math.min(fill.readAt + cacheMaxAge, ...fill.deadlines);
    return this.store.entryAt(this.store.add(fill, expiresAt, this.payoff.kindOf(keys[0]!).index));
  }

  /** Drops every entry that depends on the key, in any database. */
  evict(key: Bytes, reason: EvictionReason = 'changed'): void {
    if (this.size === 0) return;
    const { store, admission } = this;
    const keyHash = hash(key);
    const found = store.findByKey(keyHash);
    if (found.length === 0) return;
    if (reason !== 'size')
      admission.noteOutcome(
        keyHash,
        found.some((at) => store.wasUsed(at)),
      );
    if (reason === 'changed') {
      admission.noteChange(keyHash);
      this.counters.topKeys?.noteInvalidation(key);
    }
    for (const at of found) this.remove(at, reason);
  }

  clear(): void {
    if (this.size === 0) return;
    this.counters.evictions.reset += this.size;
    this.store.clear();
    this.scopes.clear();
  }

  /** Lets go of entries that are past their time, so that an idle cache gives its memory back. */
  sweep(now: number, most: number): void {
    this.sweptAt = now;
    if (this.size > 0) this.store.visit(most, (at) => this.expire(at, now));
    else if (this.store.limit > 0 && !this.minds(now)) this.store = this.createStore(0);
  }

  private get room(): number {
    return Math.min(this.limits.cacheSize, LARGEST_STORE);
  }

  /** Figures by prefix, and the count of excluded reads, need every key. */
  private get needsEveryKey(): boolean {
    return this.counters.topKeys !== undefined || this.include.length + this.exclude.length > 0;
  }

  private isOutsideSample(keyHash: number): boolean {
    return !this.limits.cacheAlways && !this.payoff.isInSample(keyHash);
  }

  private isIncluded(keys: readonly Bytes[]): boolean {
    const { include, exclude } = this;
    if (include.length + exclude.length === 0) return keys.length > 0;
    const isUnder = (key: Bytes, prefixes: Bytes[]) => prefixes.some((one) => key.startsWith(one));
    const isIn = (key: Bytes) =>
      (include.length === 0 || isUnder(key, include)) && !isUnder(key, exclude);
    return keys.length > 0 && keys.every(isIn);
  }

  /** True if the entry was past its time, and has now gone. */
  private expire(at: number, now: number): boolean {
    const expiresAt = this.store.expiresAt(at);
    if (now < expiresAt) return false;
    this.remove(at, this.store.entryAt(at).deadlines.includes(expiresAt) ? 'expired' : 'age');
    return true;
  }

  private remove(at: number, reason: EvictionReason): void {
    const { store } = this;
    this.counters.evictions[reason]++;
    const loss = reason === 'size' ? 'evicted' : 'expired';
    if (reason !== 'changed') this.admission.noteLoss(store.hashAt(at), loss, store.wasUsed(at));
    store.remove(at);
  }

  private createStore(size: number): Store {
    return new Store(size, (at) => this.remove(at, 'size'));
  }
}
