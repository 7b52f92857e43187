// The keys that a feed follows one by one, in a table whose order is a ring: a hand goes round it to
// find those that are no longer held or are least used. A key leaves only through `releaseRow`,
// which has everyone give up its value.
import { clock } from '../../io/clock.js';
import { inSlices } from '../../io/slices.js';
import type { Bytes } from '../../resp/encode.js';
import { KeyTable } from '../../structures/key-table.js';
import { subscriptionBytes } from '../budget/budget.js';
import type { FeedSetup, Interest } from '../feed.js';

/** The records may take this share of `--tracking-max-memory`. */
const OWN_MEMORY_SHARE = 1 / 3;
/** Keys that do not exist may take this share of the room. */
const ABSENT_SHARE = 1 / 4;
/** A key that has changed is kept this long, since it is likely to be read again. */
const UNHELD_GRACE_MS = 2000;
/** A key that nobody holds is let go after this many events, or a frozen proxy would pile them up. */
const MOST_UNREAD_EVENTS = 8;
/** How long the least used key must have gone unused to give way to each kind of holder. */
const GIVES_WAY_AFTER_MS = { tracker: -Infinity, prefix: -Infinity, hot: 1000, cache: 10_000 };
const VICTIM_SAMPLE = 8;
const SWEPT_PER_HEARTBEAT = 5000;

export type FollowedKey = Pick<Interest, 'key' | 'database'>;

/** `CHANGED` means that the key has not been read since its last event. */
const [BEING_READ, PRESENT, ABSENT, CHANGED] = [0, 1, 2, 3];
/** A row's time is when its key was last read. Each further unread event adds one to `CHANGED`. */
const [DATABASE, STATE] = [0, 1];

export const channelOf = (database: number, key: Bytes): Bytes => `__keyspace@${database}__:${key}`;

export class FollowedKeys {
  /** Lowered while each key has to be checked for eviction. */
  mostKeys = Infinity;
  private subscribedBytes = 0;
  private isClosed = false;
  private absentKeys = 0;
  private readonly table = new KeyTable(2);

  /** `unsubscribe` is given if the keys cost the server a subscription each. */
  constructor(
    private readonly setup: FeedSetup,
    private readonly unsubscribe?: (followed: FollowedKey) => void,
  ) {}

  get size(): number {
    return this.table.size;
  }

  get ownBytes(): number {
    return this.table.bytes;
  }

  has(followed: FollowedKey): boolean {
    return this.find(followed) !== 0;
  }

  /** The key was seen to exist, and has had no event since. */
  isPresent(followed: FollowedKey): boolean {
    return this.stateOf(this.find(followed)) === PRESENT;
  }

  /** Someone may hold a value of it, which the server could evict. */
  mayExist(followed: FollowedKey): boolean {
    return this.stateOf(this.find(followed)) <= PRESENT;
  }

  /** Visits, in slices, each key that was followed before the call and still `mayExist`. */
  forEachThatMayExist(visit: (followed: FollowedKey) => void): Promise<void> {
    const { table } = this;
    const { end } = table;
    let row = 0;
    return inSlices(() => {
      if (++row >= end || this.isClosed) return false;
      if (table.isInUse(row) && this.stateOf(row) <= PRESENT) visit(this.keyAt(row));
      return true;
    });
  }

  /** False if the key is not followed. */
  noteRead(followed: FollowedKey): boolean {
    const row = this.find(followed);
    if (row === 0) return false;
    this.table.setTime(row, clock.now);
    if (this.stateOf(row) >= CHANGED) this.setState(row, BEING_READ);
    return true;
  }

  /** False if the key is worth less than those that it would have to push out. */
  add({ key, database, holder }: Interest): boolean {
    const { table, setup, unsubscribe } = this;
    if (unsubscribe && subscriptionBytes(key.length) > setup.budget.subscriptionShare) {
      setup.budget.noteLimit();
      return false;
    }
    while (this.fullness(1, key.length) > 1) {
      if (unsubscribe) setup.budget.noteLimit();
      if (!this.releaseLeastUsed(GIVES_WAY_AFTER_MS[holder])) return false;
    }
    const row = table.add(key, clock.now);
    table.set(row, DATABASE, database);
    table.set(row, STATE, BEING_READ);
    this.countSubscription(subscriptionBytes(key.length));
    return true;
  }

  noteEvent(followed: FollowedKey): void {
    const row = this.find(followed);
    if (row === 0) return;
    const state = this.stateOf(row);
    const isBusy = state - CHANGED + 1 >= MOST_UNREAD_EVENTS;
    if (!isBusy) this.setState(row, Math.max(state + 1, CHANGED));
    else if (this.lastUseOf(row, followed.key) === undefined) this.releaseRow(row);
  }

  notePresence(interest: Interest, isPresent: boolean): void {
    const row = this.find(interest);
    if (row === 0) return;
    this.setState(row, isPresent ? PRESENT : ABSENT);
    if (isPresent || interest.holder === 'tracker' || interest.holder === 'prefix') return;
    if ((this.fullness() * this.absentKeys) / this.size > ABSENT_SHARE) this.releaseRow(row);
  }

  /** Lets go of keys that nobody holds, and of the least used while there are too many. */
  async tidy(): Promise<void> {
    let toSweep = Math.min(this.size, SWEPT_PER_HEARTBEAT);
    await inSlices(() => toSweep-- > 0 && !this.isClosed && this.sweepOne());
    let toRelease = SWEPT_PER_HEARTBEAT;
    await inSlices(() => {
      if (toRelease-- === 0 || this.isClosed || this.fullness() <= 1) return false;
      if (this.unsubscribe) this.setup.budget.noteLimit();
      return this.releaseLeastUsed(-Infinity);
    });
  }

  release(followed: FollowedKey): void {
    const row = this.find(followed);
    if (row !== 0) this.releaseRow(row);
  }

  /** Work that outlasts its feed must not touch the figures of the next one. */
  close(): void {
    if (!this.isClosed && this.subscribedBytes > 0) this.setup.budget.subscribedBytes = 0;
    this.isClosed = true;
  }

  private find({ key, database }: FollowedKey): number {
    const { table } = this;
    let row = table.find(key);
    while (row !== 0 && table.get(row, DATABASE) !== database) row = table.find(key, row);
    return row;
  }

  private keyAt(row: number): FollowedKey {
    return { key: this.table.keyOf(row), database: this.table.get(row, DATABASE) };
  }

  private stateOf(row: number): number {
    return row === 0 ? CHANGED : this.table.get(row, STATE);
  }

  private setState(row: number, state: number): void {
    this.absentKeys += Number(state === ABSENT) - Number(this.stateOf(row) === ABSENT);
    this.table.set(row, STATE, state);
  }

  private releaseRow(row: number): void {
    const followed = this.keyAt(row);
    const isBroadcast = this.followsForPrefixes(row);
    this.setState(row, CHANGED);
    this.table.remove(row);
    this.countSubscription(-subscriptionBytes(followed.key.length));
    this.unsubscribe?.(followed);
    this.setup.listener.onRelease(followed.key, isBroadcast ? 'all' : 'readers');
  }

  /** The share that is used of the tightest limit, with more keys of this length added. */
  private fullness(more = 0, length = 0): number {
    if (this.size + more === 0) return 0;
    const { budget, node } = this.setup;
    const ownLimit = node.context.settings.trackingMaxMemory * OWN_MEMORY_SHARE;
    const subscribed = this.subscribedBytes + more * subscriptionBytes(length);
    return Math.max(
      (this.size + more) / this.mostKeys,
      (this.ownBytes + more * this.table.bytesFor(length)) / ownLimit,
      this.unsubscribe ? subscribed / budget.subscriptionShare : 0,
    );
  }

  /** A BCAST client hears of every change but an eviction without the key being followed. */
  private followsForPrefixes(row: number): boolean {
    return this.setup.budget.canEvict && this.stateOf(row) < CHANGED;
  }

  private lastUseOf(row: number, key = this.table.keyOf(row)): number | undefined {
    return this.setup.listener.lastUseOf(key, this.followsForPrefixes(row));
  }

  /** False if no key is left. */
  private sweepOne(): boolean {
    const row = this.table.oldest;
    if (row === 0) return false;
    const isRecent = clock.now - this.table.timeOf(row) < UNHELD_GRACE_MS;
    if (isRecent || this.lastUseOf(row) !== undefined) this.table.makeNewest(row);
    else this.releaseRow(row);
    return true;
  }

  private releaseLeastUsed(unusedForMs: number): boolean {
    const { table } = this;
    let victim = 0;
    let oldest = Infinity;
    for (let left = Math.min(VICTIM_SAMPLE, table.size); left > 0 && oldest > -Infinity; left--) {
      const row = table.oldest;
      table.makeNewest(row);
      const lastUse = this.lastUseOf(row);
      const usedAt = lastUse === undefined ? -Infinity : Math.max(lastUse, table.timeOf(row));
      if (usedAt < oldest) [victim, oldest] = [row, usedAt];
    }
    if (victim === 0 || clock.now - oldest < unusedForMs) return false;
    this.releaseRow(victim);
    return true;
  }

  private countSubscription(bytes: number): void {
    if (!this.unsubscribe || this.isClosed) return;
    this.setup.budget.subscribedBytes = this.subscribedBytes += bytes;
  }
}
