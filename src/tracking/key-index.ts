// Maps each tracked key to those who read it. Most keys have one reader, who is stored bare. A
// closed client is not searched for: it stays until its keys change, or a set it is in doubles.
import { type Bytes, detach } from '../resp/encode.js';
import type { Tracker } from './tracker.js';

export type Readers = Tracker | Set<Tracker>;

// Rough sizes in V8's heap.
const KEY_BYTES = 80;
const SET_BYTES = 160;
const MEMBER_BYTES = 30;

export class KeyIndex {
  /** Pairs of a key and a reader. */
  items = 0;
  bytes = 0;
  /** A Map keeps insertion order, so a time put among the keys dates all those before it. */
  private entries = new Map<Bytes | number, Readers | undefined>();
  private stamps: number[] = [];
  /** Kept between evictions, since a new one would step over every deleted entry again. */
  private cursor: Iterator<Bytes | number, undefined> | undefined;

  get size(): number {
    return this.entries.size - this.stamps.length;
  }

  /** Some keys at the front were added before this time. */
  get oldestStamp(): number {
    return this.stamps[0] ?? Infinity;
  }

  add(key: Bytes, tracker: Tracker): void {
    const readers = this.entries.get(key);
    if (readers === tracker) return;
    if (readers === undefined) {
      this.entries.set(detach(key), tracker);
      this.bytes += KEY_BYTES + key.length;
    } else if (readers instanceof Set) {
      if (readers.has(tracker)) return;
      if ((readers.size & (readers.size - 1)) === 0) this.dropClosed(readers);
      readers.add(tracker);
      this.bytes += MEMBER_BYTES;
    } else if (readers.owner) {
      this.entries.set(key, new Set([readers, tracker]));
      this.bytes += SET_BYTES + 2 * MEMBER_BYTES;
    } else {
      this.entries.set(key, tracker);
      return;
    }
    this.items++;
  }

  take(key: Bytes): Readers | undefined {
    const readers = this.entries.get(key);
    if (readers === undefined) return undefined;
    this.entries.delete(key);
    const isSet = readers instanceof Set;
    this.items -= isSet ? readers.size : 1;
    this.bytes -= KEY_BYTES + key.length + (isSet ? SET_BYTES + readers.size * MEMBER_BYTES : 0);
    return readers;
  }

  /** The next key in order of age, which the caller must take. Nothing in place of a stamp. */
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

  clear(): void {
    this.entries = new Map();
    this.stamps = [];
    this.cursor = undefined;
    this.items = this.bytes = 0;
  }

  private dropClosed(readers: Set<Tracker>): void {
    for (const reader of readers) {
      if (reader.owner) continue;
      readers.delete(reader);
      this.items--;
      this.bytes -= MEMBER_BYTES;
    }
  }
}
