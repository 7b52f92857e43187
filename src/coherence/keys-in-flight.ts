import type { Bytes } from '../resp/encode.js';
import { hash } from '../structures/hash.js';
import type { Tracker } from '../tracking/tracker.js';

const HASH_MASK = (1 << 14) - 1;

/** What happens to a key while commands on it are unanswered. Times are `KeysInFlight.moment`. */
export class KeyInFlight {
  holders = 0;
  /** Unanswered writes that no feed will report. */
  silentWrites = 0;
  /** When it may last have changed. */
  touchedAt = 0;
  /** The tracking feed's events for BCAST prefixes, which have no author. */
  prefixEvents = 0;
  /** Who made the changes that the feed reported to readers. Null unless one client made them all. */
  soleAuthor: Tracker | null | undefined = undefined;
  changedAt = 0;
  private author: Tracker | undefined;
  /** The latest change by anyone but `author`. */
  private changedByOthersAt = 0;

  constructor(
    readonly key: Bytes,
    readonly slot = hash(key) & HASH_MASK,
  ) {}

  noteChange(moment: number, author: Tracker | undefined): void {
    if (author !== this.author) this.changedByOthersAt = this.changedAt;
    this.author = author;
    this.touchedAt = this.changedAt = moment;
  }

  /** Changes that `excused` made do not count. */
  changedSince(moment: number, excused: Tracker | undefined): boolean {
    const isOwn = excused !== undefined && excused === this.author;
    return (isOwn ? this.changedByOthersAt : this.changedAt) > moment;
  }
}

/** The keys of commands in flight. Bounded by how many commands each client may have there. */
export class KeysInFlight {
  /** Counts changes, so as to order them against the sending of commands. */
  moment = 0;
  /** When everything was last invalidated. */
  resetAt = 0;
  /** Unanswered commands that may change every key. */
  flushes = 0;
  private readonly byKey = new Map<Bytes, KeyInFlight>();
  private readonly keysBySlot = new Uint32Array(HASH_MASK + 1);

  get size(): number {
    return this.byKey.size;
  }

  has(key: Bytes): boolean {
    return this.byKey.has(key);
  }

  lastChangeOf(key: Bytes): number {
    return Math.max(this.resetAt, this.byKey.get(key)?.changedAt ?? 0);
  }

  mayHave(keyHash: number): boolean {
    return this.keysBySlot[keyHash & HASH_MASK] !== 0;
  }

  hold(key: Bytes): KeyInFlight {
    let inFlight = this.byKey.get(key);
    if (!inFlight) {
      this.byKey.set(key, (inFlight = new KeyInFlight(key)));
      this.keysBySlot[inFlight.slot]!++;
    }
    inFlight.holders++;
    return inFlight;
  }

  release(inFlight: KeyInFlight): void {
    if (--inFlight.holders !== 0) return;
    this.byKey.delete(inFlight.key);
    this.keysBySlot[inFlight.slot]!--;
  }

  noteChange(key: Bytes, author: Tracker | undefined): void {
    if (this.byKey.size > 0) this.byKey.get(key)?.noteChange(++this.moment, author);
  }

  noteEvent(key: Bytes, isForPrefixes: boolean, author: Tracker | undefined): void {
    const inFlight = this.byKey.size > 0 ? this.byKey.get(key) : undefined;
    if (!inFlight) return;
    if (isForPrefixes) inFlight.prefixEvents++;
    else if (inFlight.soleAuthor === undefined) inFlight.soleAuthor = author ?? null;
    else if (inFlight.soleAuthor !== author) inFlight.soleAuthor = null;
  }

  noteTouch(key: Bytes): void {
    const inFlight = this.byKey.get(key);
    if (inFlight) inFlight.touchedAt = ++this.moment;
  }

  noteReset(): void {
    this.resetAt = ++this.moment;
  }
}
