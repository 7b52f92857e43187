// A tracker's own writes. Their invalidations wait for their replies, as in Redis, and under NOLOOP
// are left out where it is proven that nobody else changed the key. `downstream/noloop/` gets that proof.
import { type Bytes, OK } from '../resp/encode.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Changes } from './changes.js';
import type { Coverage } from './coverage.js';
import type { Feeds } from './feeds.js';
import type { Operation } from './operation.js';
import { MOST_FOLLOWED_KEYS, ReadInFlight } from './read-in-flight.js';

const EVERY_KEY = [null];

export class OwnWrites {
  private readonly unanswered = new WeakMap<Tracker, number>();

  constructor(
    private readonly changes: Changes,
    private readonly feeds: Feeds,
    private readonly coverage: Coverage,
  ) {}

  /** Call it for each of a tracker's operations, in order, before `Reads.begin`. */
  begin(operation: Operation, tracker: Tracker, holdsBack: boolean): void {
    const { command, request } = operation;
    operation.isBehindOwnWrite = (this.unanswered.get(tracker) ?? 0) > 0;
    if (holdsBack) {
      this.holdBack(
        operation,
        command.access === 'flush' ? EVERY_KEY : command.writtenKeys(request.args),
      );
    }
    if (operation.leaseTracking === 'wanted' && tracker.mode === 'bcast') {
      this.followForBroadcast(operation, tracker);
    }
  }

  /** Has invalidations of these keys wait until the operation is delivered. */
  holdBack(operation: Operation, keys: readonly (Bytes | null)[]): void {
    const { tracker, ownWrites } = operation;
    if (!ownWrites) this.count(tracker!, 1);
    operation.ownWrites = ownWrites ? [...ownWrites, ...keys] : keys;
    tracker!.beginWrite(keys, this.changes.inFlight);
  }

  /** Call it as soon as the reply comes. A script's then waits until the feed follows its keys again. */
  arrived({ read, linkScope, leaseTracking }: Operation, tracker: Tracker): void {
    if (leaseTracking !== 'done' || !read || !tracker.followsReads) return;
    read.startOver();
    this.coverage.followAlone(read, linkScope, 'tracker');
  }

  /** The tracker whose own changes since the read began are no reason to invalidate it, if any. */
  excusedFrom(operation: Operation, reply: Bytes): Tracker | undefined {
    const { tracker, isBehindOwnWrite, ownWrites, leaseTracking } = operation;
    // A write between the TTLs and the read leaves the read with neither deadline nor tracking.
    if (!tracker?.noloop || isBehindOwnWrite) return undefined;
    // A script's write uses up the upstream's tracking of the key, unless its lease took that over.
    const mayHaveUsedUp = ownWrites && leaseTracking !== 'done' && reply !== OK;
    const isLost = mayHaveUsedUp && this.feeds.all.some(({ kind }) => kind === 'tracking');
    return isLost ? undefined : tracker;
  }

  /** Call it after the reply has been queued, with all the operations of one request. */
  delivered(operations: readonly Operation[], tracker: Tracker): void {
    const writes = operations.filter(({ ownWrites }) => ownWrites);
    for (const write of writes) {
      this.count(tracker, -1);
      if (tracker.mode === 'bcast') this.dropOwnEvents(write, tracker);
    }
    if (writes.length > 0) tracker.endWrite(writes.flatMap(({ ownWrites }) => ownWrites!));
  }

  /** Has the feed track the keys that a BCAST client writes, to learn who else writes them. */
  private followForBroadcast(operation: Operation, tracker: Tracker): void {
    const { command, request, linkScope, isTracked } = operation;
    const named = isTracked ? command.keys(request.args) : command.writtenKeys(request.args);
    const keys = [...new Set(named)].filter((key) => tracker.wants(key));
    if (keys.length === 0 || (keys.length > MOST_FOLLOWED_KEYS && !isTracked)) return;
    operation.read = new ReadInFlight(this.changes.inFlight, keys);
    this.coverage.follow(operation.read, linkScope, 'cache', isTracked ? 'prefix' : undefined);
  }

  /**
   * The server's BCAST events have no author. One is the client's own if the key was tracked from
   * before its write until now, and that tracking has shown its write and nobody else's.
   */
  private dropOwnEvents({ read, leaseTracking }: Operation, tracker: Tracker): void {
    if (leaseTracking !== 'done' || !read?.isCovered || read.wasReset) return;
    for (const { key, prefixEvents, soleAuthor } of read.keys) {
      if (prefixEvents === 1 && soleAuthor === tracker) tracker.dropHeldBack(key);
    }
  }

  private count(tracker: Tracker, change: 1 | -1): void {
    this.unanswered.set(tracker, (this.unanswered.get(tracker) ?? 0) + change);
  }
}
