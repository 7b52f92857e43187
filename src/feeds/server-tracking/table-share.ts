// Decides which keys the server may track for the cache. An entry leaves the server's table only
// when its key changes, so one for a key that is absent or never written stays for good.
import type { Bytes } from '../../resp/encode.js';
import { hash } from '../../structures/hash.js';
import { tableEntryBytes } from '../budget/budget.js';
import type { FeedSetup, FollowResult, Interest } from '../feed.js';

/** How full the table may get, as a share of the budget. The rest is kept for subscriptions. */
const CEILING = { absent: 0.2, cache: 0.35, hot: 0.5 };
const ABSENT_SHARE = 0.05;
/** A number in a Set, in V8's heap. */
const REMEMBERED_BYTES = 40;
/** The remembered keys may take this share of `--tracking-max-memory`. */
const OWN_MEMORY_SHARE = 1 / 16;

/** Small enough for V8 to store unboxed. A collision costs the server one entry too many. */
const fingerprint = (key: Bytes): number => hash(key) >>> 2;

export class TableShare {
  /** The feed's entries keep no heartbeat going, since nothing can be done about them. */
  readonly size = 0;
  private wantsRoom = false;
  /** The keys that the server tracks for this proxy, which cost nothing more to read again. */
  private tracked = new Set<number>();
  private absentBytes = 0;

  constructor(private readonly setup: FeedSetup) {}

  get ownBytes(): number {
    return this.tracked.size * REMEMBERED_BYTES;
  }

  /** Hot keys have been turned away from a table that is mostly entries that nobody holds. */
  get isClogged(): boolean {
    const { budget, listener } = this.setup;
    const isMostlyDead = 2 * listener.heldKeys * budget.proxies < budget.tableReaders;
    return this.wantsRoom && budget.isLimiting && !this.hasRoom && isMostlyDead;
  }

  get hasRoom(): boolean {
    const { tableBytes, bytes } = this.setup.budget;
    return tableBytes < CEILING.cache * bytes;
  }

  /** Gives the result at once for a key that the server is not to track. A BCAST prefix needs none. */
  resultWithoutTracking({ key, holder, isPresent }: Interest): FollowResult | undefined {
    if (holder === 'prefix') return 'followed';
    if (holder === 'tracker' || this.tracked.has(fingerprint(key))) return undefined;
    const { budget } = this.setup;
    // Every other proxy may have added as much since the table was measured.
    const added = budget.addedTableBytes + tableEntryBytes(key.length);
    const fullness = (budget.tableBytes + Math.max(added * budget.proxies, added)) / budget.bytes;
    if (!(fullness <= CEILING[holder])) {
      budget.noteLimit();
      this.wantsRoom ||= holder === 'hot';
      return 'over-budget';
    }
    const hasAbsentRoom = this.absentBytes * budget.proxies < ABSENT_SHARE * budget.bytes;
    return isPresent || (hasAbsentRoom && fullness <= CEILING.absent) ? undefined : 'if-present';
  }

  /** Gives whether the key is new to the table. */
  add(key: Bytes): boolean {
    const { budget, node } = this.setup;
    if (this.ownBytes > node.context.settings.trackingMaxMemory * OWN_MEMORY_SHARE) {
      this.tracked = new Set();
    }
    const { size } = this.tracked;
    if (this.tracked.add(fingerprint(key)).size === size) return false;
    budget.addedTableBytes += tableEntryBytes(key.length);
    budget.typicalKeyLength += (key.length - budget.typicalKeyLength) / Math.min(size + 1, 1024);
    return true;
  }

  noteAbsent(key: Bytes): void {
    this.absentBytes += tableEntryBytes(key.length);
  }

  remove(key: Bytes): void {
    if (!this.tracked.delete(fingerprint(key))) return;
    this.setup.budget.addedTableBytes -= tableEntryBytes(key.length);
  }

  clear(): void {
    this.tracked = new Set();
    this.absentBytes = 0;
  }
}
