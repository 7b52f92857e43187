// Maps each tracked key to those who read it. Most keys have one reader, who is stored bare. A
// closed client is not searched for: it stays until its keys change, or a set it is in doubles.
import type { Bytes } from '../resp/encode.js';
import { KeyTable } from '../structures/key-table.js';
import type { Tracker } from './tracker.js';

export type Readers = Tracker | Set<Tracker>;

// Sizes in V8's heap.
const POINTER_BYTES = 8;
const SET_BYTES = 100;
const MEMBER_BYTES = 30;
/** The readers are kept in pages, since one long array would be copied whenever it grew. */
const PAGE_ROWS = 1024;

export class KeyIndex {
  /** Pairs of a key and a reader. */
  items = 0;
  private setBytes = 0;
  private readonly table = new KeyTable();
  private readonly pages: (Readers | undefined)[][] = [];

  get size(): number {
    return this.table.size;
  }

  get bytes(): number {
    return this.table.bytes + this.table.size * POINTER_BYTES + this.setBytes;
  }

  /** When the oldest key was added. */
  get oldestAt(): number {
    return this.size > 0 ? this.table.timeOf(this.table.oldest) : Infinity;
  }

  /** The index must not be empty. */
  get oldestKey(): Bytes {
    return this.table.keyOf(this.table.oldest);
  }

  hasHash(keyHash: number): boolean {
    return this.table.hasHash(keyHash);
  }

  addedAt(key: Bytes): number {
    const row = this.table.find(key);
    return row ? this.table.timeOf(row) : Infinity;
  }

  /** `now` must never go back. */
  add(key: Bytes, tracker: Tracker, now: number): void {
    const row = this.table.find(key);
    const readers = this.readersAt(row);
    if (readers === tracker) return;
    if (readers === undefined) this.put(this.table.add(key, now), tracker);
    else if (readers instanceof Set) {
      if (readers.has(tracker)) return;
      if ((readers.size & (readers.size - 1)) === 0) this.dropClosed(readers);
      readers.add(tracker);
      this.setBytes += MEMBER_BYTES;
    } else if (readers.owner) {
      this.put(row, new Set([readers, tracker]));
      this.setBytes += SET_BYTES + 2 * MEMBER_BYTES;
    } else {
      this.put(row, tracker);
      this.items--;
    }
    this.items++;
    tracker.keyCount++;
  }

  readersOf(key: Bytes): Readers | undefined {
    return this.readersAt(this.table.find(key));
  }

  take(key: Bytes): Readers | undefined {
    const row = this.table.find(key);
    const readers = this.readersAt(row);
    if (readers === undefined) return undefined;
    this.put(row, undefined);
    this.table.remove(row);
    if (this.size === 0) this.pages.length = 1;
    this.items -= readers instanceof Set ? readers.size : 1;
    if (readers instanceof Set) this.setBytes -= SET_BYTES + readers.size * MEMBER_BYTES;
    return readers;
  }

  clear(): void {
    this.table.clear();
    this.pages.length = this.items = this.setBytes = 0;
  }

  private readersAt(row: number): Readers | undefined {
    return row ? this.pages[Math.floor(row / PAGE_ROWS)]![row % PAGE_ROWS] : undefined;
  }

  private put(row: number, readers: Readers | undefined): void {
    const page = (this.pages[Math.floor(row / PAGE_ROWS)] ??= new Array<undefined>(PAGE_ROWS));
    page[row % PAGE_ROWS] = readers;
  }

  private dropClosed(readers: Set<Tracker>): void {
    for (const reader of readers) {
      if (reader.owner) continue;
      readers.delete(reader);
      this.items--;
      this.setBytes -= MEMBER_BYTES;
    }
  }
}
