import type { Bytes } from '../resp/encode.js';

/** A Map that gives its keys up oldest first, and knows roughly how old they are. */
export class DatedMap<Value> {
  /** A Map keeps insertion order, so a time put among the keys dates all those before it. */
  private readonly entries = new Map<Bytes | number, Value | undefined>();
  private readonly stamps: number[] = [];
  /** Kept between evictions, since a new one would step over every deleted entry again. */
  private cursor: Iterator<Bytes | number, undefined> | undefined;

  get size(): number {
    return this.entries.size - this.stamps.length;
  }

  /** Some keys at the front were added before this time. */
  get oldestStamp(): number {
    return this.stamps[0] ?? Infinity;
  }

  has(key: Bytes): boolean {
    return this.entries.has(key);
  }

  get(key: Bytes): Value | undefined {
    return this.entries.get(key);
  }

  set(key: Bytes, value: Value): void {
    this.entries.set(key, value);
  }

  delete(key: Bytes): void {
    this.entries.delete(key);
  }

  /** The next key in order of age, which the caller must delete. Nothing in place of a stamp. */
  nextOldest(): Bytes | undefined {
    const { value, done } = (this.cursor ??= this.entries.keys()).next();
    if (done) this.cursor = undefined;
    if (typeof value !== 'number') return value;
    this.entries.delete(value);
    this.stamps.shift();
    return undefined;
  }

  stamp(now: number): void {
    if (this.size === 0 || this.entries.has(now)) return;
    this.entries.set(now, undefined);
    this.stamps.push(now);
  }

  /** An idle iterator keeps alive every table that the Map has since outgrown. */
  dropCursor(): void {
    this.cursor = undefined;
  }
}
