// Registers what tracking clients have read. The one rule: a key is registered only after its reply
// has been queued, and a change that came while the reply was on its way is reported behind it.
import type { Entry } from '../cache/entry.js';
import { clock } from '../io/clock.js';
import { type Bytes, isError } from '../resp/encode.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Changes } from './changes.js';
import type { Coverage } from './coverage.js';
import type { Operation } from './operation.js';
import type { OwnWrites } from './own-writes.js';
import { ReadInFlight } from './read-in-flight.js';

/** A value whose changes no feed would report is invalidated after this long. */
const UNCOVERED_LIFE_MS = 500;
const NEVER_RAN =
  /^-(NOPERM|NOAUTH|NOSCRIPT|BUSY |LOADING|MASTERDOWN|CROSSSLOT|ERR (wrong number of arg|unknown|Trackside))/;

/** An error from the command itself is tracked. One that stopped it from running is not. */
const hasRead = (reply: Bytes): boolean => !isError(reply) || !NEVER_RAN.test(reply);

export class TrackedReads {
  constructor(
    private readonly changes: Changes,
    private readonly ownWrites: OwnWrites,
    private readonly coverage: Coverage,
  ) {}

  served({ keys, deadlines }: Entry, tracker: Tracker): void {
    for (let index = 0; index < keys.length; index++) {
      if (tracker.wants(keys[index]!)) this.track(keys[index]!, tracker, deadlines?.[index], true);
    }
  }

  delivered(operation: Operation, read: ReadInFlight, tracker: Tracker, reply: Bytes): void {
    if (!hasRead(reply)) return;
    if (read.keys.length === 0) return tracker.tellEverything('limit');
    const excused = this.ownWrites.excusedFrom(operation, reply);
    const isWritingScript = operation.ownWrites !== undefined;
    const stale: Bytes[] = [];
    const rewritten: Bytes[] = [];
    read.keys.forEach((inFlight, index) => {
      const { key } = inFlight;
      if (!tracker.wants(key)) return;
      const hasChanged = read.wasReset || inFlight.changedSince(read.moment, excused);
      // A key that is not followed is normally held for a moment. But with no room in the budget
      // the feed looks healthy and would tell of no write, and a sidecar would serve hits from it.
      const isUnsafe = !read.isCovered && (read.isOverBudget || tracker.isSidecarReader);
      if (hasChanged || isUnsafe) stale.push(key);
      else this.track(key, tracker, read.deadlines[index], read.isCovered);
      const isRenewed = operation.leaseTracking === 'done' && !hasChanged;
      if (isWritingScript && !isRenewed && inFlight.touchedAt > read.moment) rewritten.push(key);
    });
    if (stale.length > 0) tracker.tellOfStaleRead(stale, read.moment);
    if (rewritten.length > 0) this.trackAnew(rewritten, operation, tracker);
  }

  /** A script may have read a key after writing it, which Redis tracks, and may have set its TTL. */
  private trackAnew(
    keys: readonly Bytes[],
    { linkScope: scope }: Operation,
    tracker: Tracker,
  ): void {
    const { inFlight, tracking } = this.changes;
    const read = new ReadInFlight(inFlight, keys);
    for (const key of keys) tracking.remember(key, tracker);
    this.coverage.followAlone(read, scope, tracker.followsReads ? 'tracker' : 'prefix');
    read.whenKnown(() => {
      keys.forEach((key, index) => this.setDeadlines(key, read.deadlines[index], read.isCovered));
      read.end();
    });
  }

  private track(
    key: Bytes,
    tracker: Tracker,
    expiry: number | undefined,
    isCovered: boolean,
  ): void {
    // At the limit on memory a new deadline may fire at once, and must find the tracker there.
    this.changes.tracking.remember(key, tracker);
    this.setDeadlines(key, expiry, isCovered);
  }

  private setDeadlines(key: Bytes, expiry: number | undefined, isCovered: boolean): void {
    const { deadlines } = this.changes;
    if (expiry !== undefined && expiry < Infinity) deadlines.set(key, expiry, 'expiry');
    if (!isCovered) deadlines.set(key, clock.now + UNCOVERED_LIFE_MS, 'gap');
  }
}
