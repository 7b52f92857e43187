// Remembers how often each read has missed since its key last changed, in tables of fixed size
// in which a collision costs only a wrong guess. That tells which misses are worth caching, and what
// caching would save even while nothing is cached.
import type { MissReason } from '../telemetry/counters.js';

/** A read may be in any of a bucket's places, so that two that alternate do not displace each other. */
const BUCKETS = 1 << 16;
const PLACES = 4;
const KEYS = 1 << 16;
const MOST_MISSES = 15;
/** After this many fills in a row that served nobody, a key is cached only now and then. */
const WASTED_FILLS = 3;
const RETRY_EVERY = 16;

const REASONS = ['cold', 'changed', 'expired', 'evicted', 'too_large', 'budget'] as const;
type Reason = (typeof REASONS)[number] & MissReason;

// A record is a read's fingerprint, its keys' version, why it misses, and how often it has.
const fingerprintOf = (value: number): number => (value >>> 16) | 0x8000;
const versionIn = (record: number): number => (record >> 8) & 0xff;
const reasonIn = (record: number): Reason => REASONS[(record >> 4) & 0xf]!;
const missesIn = (record: number): number => record & MOST_MISSES;

class Records {
  private readonly records = new Int32Array(BUCKETS * PLACES);

  /** Gives 0 if there is none. */
  get(value: number): number {
    const first = (value & (BUCKETS - 1)) * PLACES;
    for (let place = first; place < first + PLACES; place++) {
      if (this.records[place]! >>> 16 === fingerprintOf(value)) return this.records[place]!;
    }
    return 0;
  }

  set(value: number, version: number, reason: Reason, misses: number): void {
    const { records } = this;
    const first = (value & (BUCKETS - 1)) * PLACES;
    let place = first;
    while (
      place < first + PLACES &&
      records[place] &&
      records[place]! >>> 16 !== fingerprintOf(value)
    )
      place++;
    if (place === first + PLACES) place = first + Math.floor(Math.random() * PLACES);
    records[place] =
      (fingerprintOf(value) << 16) | (version << 8) | (REASONS.indexOf(reason) << 4) | misses;
  }
}

/** It takes reads and keys by their hashes. */
export class Admission {
  /** Why the read that `noteMiss` was last given is not in the cache. */
  reason: Reason = 'cold';
  private readonly reads = new Records();
  /** The keys that have missed lately. A first miss waits here until a read of the key claims it. */
  private readonly keys = new Records();
  private readonly versions = new Uint8Array(KEYS);
  private readonly waste = new Uint8Array(KEYS);

  /** True, and noted, if no read of this key alone has missed lately. */
  isFirstMiss(key: number): boolean {
    if (this.keys.get(key) !== 0) return false;
    this.keys.set(key, this.versions[key % KEYS]!, 'cold', 1);
    return true;
  }

  /** Gives how many times it has missed before. After a change, a repeated read counts as 1. */
  noteMiss(read: number, keys: readonly number[]): number {
    let record = this.reads.get(read);
    if (keys.length === 1) {
      const first = this.keys.get(keys[0]!);
      if (record === 0 && missesIn(first) > 0) record = first;
      this.keys.set(keys[0]!, 0, 'cold', 0);
    }
    let version = 0;
    for (const key of keys) version = (version + this.versions[key % KEYS]!) & 0xff;
    const hasChanged = record !== 0 && versionIn(record) !== version;
    const misses = hasChanged ? Number(missesIn(record) > 1) : missesIn(record);
    this.reason = hasChanged ? 'changed' : reasonIn(record);
    this.reads.set(read, version, this.reason, Math.min(misses + 1, MOST_MISSES));
    return misses;
  }

  /** Records why its next miss will be one. A read whose entry was never used starts over. */
  noteLoss(read: number, reason: Reason, wasUseful: boolean): void {
    const record = this.reads.get(read);
    if (record !== 0)
      this.reads.set(read, versionIn(record), reason, wasUseful ? missesIn(record) : 0);
  }

  noteChange(key: number): void {
    this.versions[key % KEYS]!++;
  }

  /** Says whether the key's entries served anyone before they went. */
  noteOutcome(key: number, wasUsed: boolean): void {
    this.waste[key % KEYS] = wasUsed ? 0 : Math.min(this.waste[key % KEYS]! + 1, WASTED_FILLS);
  }

  /** False if the entries of one of the keys keep going before they are used. */
  isSteady(keys: readonly number[]): boolean {
    let isSteady = true;
    for (const key of keys) {
      const waste = this.waste[key % KEYS]!;
      if (waste < WASTED_FILLS) continue;
      const retry = waste >= WASTED_FILLS + RETRY_EVERY;
      this.waste[key % KEYS] = retry ? WASTED_FILLS - 1 : waste + 1;
      isSteady &&= retry;
    }
    return isSteady;
  }
}
