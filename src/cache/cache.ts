import { LRUCache } from 'lru-cache';
import type { Command } from '../commands/command.js';
import { type Bytes, detach, fromText } from '../resp/encode.js';
import type { Counters, EvictionReason } from '../telemetry/counters.js';
import { Admission } from './admission.js';
import { NO_PLACE, Shortcuts } from './shortcuts.js';

// Rough sizes in V8's heap, with the tables' slots.
const ENTRY_BYTES = 368;
const KEY_BYTES = 100;
/** From this share of its size on, the cache is choosy. */
const NEARLY_FULL = 0.9;
/** Each key costs a PTTL, which a read of more than this would rarely earn back. */
const MOST_KEYS = 1000;
/** The share of the entries that may be stored before a hit counts as a new use. */
const LRU_SLACK = 1 / 16;
/** Shortcuts take up to this share of the cache's size, on top of it. */
const SHORTCUT_SHARE = 1 / 8;

export interface CacheLimits {
  readonly cacheSize: number;
  readonly cacheMaxEntrySize: number;
  readonly cacheMaxAge: number;
  readonly cacheInclude: readonly string[];
  readonly cacheExclude: readonly string[];
}

export interface Entry {
  /** The scope's tag and the request's frame, so every argument counts and none need be parsed. */
  readonly id: Bytes;
  /** Ready to send. */
  readonly reply: Bytes;
  readonly keys: readonly Bytes[];
  /** When each key expires, if any of them does. */
  readonly deadlines: readonly number[] | undefined;
  readonly expiresAt: number;
  used: boolean;
  /** Where its shortcut was last put. */
  place: number;
}

/** Replies by request. It knows nothing of whether they are current: that is `coherence/`. */
export class Cache {
  readonly shortcuts: Shortcuts;
  private entries: LRUCache<Bytes, Entry>;
  private byKey = new Map<Bytes, Entry | Set<Entry>>();
  private readonly admission = new Admission();
  private stored = 0;
  private readonly include: Bytes[];
  private readonly exclude: Bytes[];

  constructor(
    private readonly limits: CacheLimits,
    private readonly counters: Counters,
  ) {
    this.entries = this.createEntries();
    this.shortcuts = new Shortcuts(limits.cacheSize * SHORTCUT_SHARE);
    this.include = limits.cacheInclude.map(fromText);
    this.exclude = limits.cacheExclude.map(fromText);
  }

  get size(): number {
    return this.entries.size;
  }

  get bytes(): number {
    return this.entries.calculatedSize;
  }

  get(id: Bytes, now: number): Entry | undefined {
    const entry = this.entries.get(id);
    if (entry === undefined || now < entry.expiresAt) return entry;
    this.remove(entry, entry.deadlines?.includes(entry.expiresAt) ? 'expired' : 'age');
    return undefined;
  }

  /** A place in `shortcuts`. It may miss an entry that `get` would find. */
  findShortcut(tag: Bytes, input: DataView, start: number, end: number, now: number): number {
    const { shortcuts, entries } = this;
    const place = shortcuts.find(tag, input, start, end, now);
    // Moving an entry to the front costs more than the rest of a hit, so it may first fall behind.
    if (place !== NO_PLACE && shortcuts.refresh(place, this.stored, entries.size * LRU_SLACK)) {
      entries.get(shortcuts.entryAt(place).id);
    }
    return place;
  }

  /** For an entry that `get` has just given. */
  addShortcut(entry: Entry, tag: Bytes, command: Command): void {
    entry.used = true;
    this.shortcuts.add(entry, tag, command, this.stored);
  }

  /** The entries stay, and their next hits take the ordinary way. */
  dropShortcuts(key: Bytes): void {
    const found = this.byKey.get(key);
    if (found instanceof Set) for (const entry of found) this.shortcuts.remove(entry);
    else if (found) this.shortcuts.remove(found);
  }

  /** Asked on a miss, before the cost of watching the read is paid. */
  wants(id: Bytes, keys: readonly Bytes[]): boolean {
    const { cacheMaxEntrySize, cacheSize } = this.limits;
    if (keys.length === 0 || keys.length > MOST_KEYS || id.length > cacheMaxEntrySize) return false;
    if (!keys.every((key) => this.isIncluded(key))) return false;
    if (!this.admission.isSteady(keys)) return false;
    return this.bytes < cacheSize * NEARLY_FULL || this.admission.isRepeat(id);
  }

  /** Its age counts from `readAt`, when the request was sent. */
  set(
    id: Bytes,
    reply: Bytes,
    keys: readonly Bytes[],
    deadlines: readonly number[],
    readAt: number,
  ): Entry | undefined {
    const keyBytes = keys.reduce((sum, key) => sum + KEY_BYTES + key.length, 0);
    const size = ENTRY_BYTES + id.length + reply.length + keyBytes;
    if (id.length + reply.length > this.limits.cacheMaxEntrySize) return undefined;
    if (size > this.limits.cacheSize) return undefined;
    // Reads that were let in while there was room may have filled it since.
    if (this.bytes + size > this.limits.cacheSize && !this.admission.isRepeat(id)) return undefined;
    const firstDeadline = Math.min(...deadlines);
    const entry: Entry = {
      id: detach(id),
      reply: detach(reply),
      keys: keys.map(detach),
      deadlines: firstDeadline < Infinity ? deadlines : undefined,
      expiresAt: Math.min(firstDeadline, readAt + this.limits.cacheMaxAge),
      used: false,
      place: NO_PLACE,
    };
    this.stored++;
    this.entries.set(entry.id, entry, { size });
    for (const key of entry.keys) {
      const others = this.byKey.get(key);
      if (others instanceof Set) others.add(entry);
      else this.byKey.set(key, others ? new Set([others, entry]) : entry);
    }
    return entry;
  }

  /** Drops every entry that depends on the key, in any database. */
  evict(key: Bytes, reason: EvictionReason = 'changed'): void {
    const found = this.byKey.get(key);
    if (found === undefined) return;
    const entries = found instanceof Set ? [...found] : [found];
    const wasUsed = entries.some(({ used }) => used);
    this.admission.noteChange(key, wasUsed);
    for (const entry of entries) this.remove(entry, reason);
  }

  /** In constant time, where `LRUCache.clear` would visit each entry. */
  clear(): void {
    if (this.size === 0) return;
    this.counters.evictions.reset += this.size;
    this.entries = this.createEntries();
    this.byKey = new Map();
    this.shortcuts.clear();
  }

  /** Lets go of unused entries that are past their time, so that an idle cache empties. */
  sweep(now: number, most: number): void {
    const dead: Entry[] = [];
    for (const entry of this.entries.rvalues()) {
      if (!entry || now < entry.expiresAt || dead.length === most) break;
      dead.push(entry);
    }
    for (const { id } of dead) this.get(id, now);
  }

  private isIncluded(key: Bytes): boolean {
    const matches = (prefix: Bytes): boolean => key.startsWith(prefix);
    return (this.include.length === 0 || this.include.some(matches)) && !this.exclude.some(matches);
  }

  private remove(entry: Entry, reason: EvictionReason): void {
    this.counters.evictions[reason]++;
    this.entries.delete(entry.id);
  }

  private createEntries(): LRUCache<Bytes, Entry> {
    return new LRUCache<Bytes, Entry>({
      maxSize: Math.max(this.limits.cacheSize, 1),
      dispose: (entry, _, reason) => {
        if (reason === 'evict') this.counters.evictions.size++;
        this.shortcuts.remove(entry);
        for (const key of entry.keys) {
          const found = this.byKey.get(key);
          if (found instanceof Set) found.delete(entry);
          if (found instanceof Set ? found.size === 0 : found === entry) this.byKey.delete(key);
        }
      },
    });
  }
}
