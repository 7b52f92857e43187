// The keys that a feed follows one by one: a table by channel, and a ring that a hand goes round to
// find those that are no longer held or are least used. A key leaves only through `release`, which
// has everyone give up its value first.
import { clock } from '../../io/clock.js';
import { type Bytes, detach } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import { SplitTable } from '../../structures/split-table.js';
import { subscriptionBytes } from '../budget/budget.js';
import type { FeedSetup, Interest } from '../feed.js';

/** A record in V8's heap, beside its channel's name. */
const RECORD_BYTES = 230;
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

export interface FollowedKey {
  readonly channel: Bytes;
  readonly key: Bytes;
  readonly database: number;
  /** `changed` means that the key has not been read since its last event. */
  state: 'being read' | 'present' | 'absent' | 'changed' | 'released';
  readAt: number;
  unreadEvents: number;
}

export const channelOf = (database: number, key: Bytes): Bytes => `__keyspace@${database}__:${key}`;

export class FollowedKeys {
  size = 0;
  /** Lowered while each key has to be checked for eviction. */
  mostKeys = Infinity;
  private subscribedBytes = 0;
  private isClosed = false;
  private nameBytes = 0;
  private absentKeys = 0;
  private readonly byChannel = new SplitTable(() => new Map<Bytes, FollowedKey>());
  private readonly ring = new Queue<FollowedKey>();

  /** `unsubscribe` is given if the keys cost the server a subscription each. */
  constructor(
    private readonly setup: FeedSetup,
    private readonly unsubscribe?: (followed: FollowedKey) => void,
  ) {}

  get ownBytes(): number {
    return this.size * RECORD_BYTES + this.nameBytes;
  }

  get(channel: Bytes): FollowedKey | undefined {
    return this.byChannel.partFor(channel).get(channel);
  }

  /** Those whose value someone may hold, and which the server could therefore evict. */
  mayExist(): FollowedKey[] {
    const all = this.byChannel.parts.flatMap((part) => [...part.values()]);
    return all.filter(({ state }) => state === 'present' || state === 'being read');
  }

  noteRead(followed: FollowedKey): void {
    followed.readAt = clock.now;
    followed.unreadEvents = 0;
    if (followed.state === 'changed') followed.state = 'being read';
  }

  /** Gives nothing if the key is worth less than those that it would have to push out. */
  add({ key, database, holder }: Interest, channel: Bytes): FollowedKey | undefined {
    const { budget } = this.setup;
    if (this.unsubscribe && subscriptionBytes(key.length) > budget.subscriptionShare) {
      return void budget.noteLimit();
    }
    if (this.ring.length > 2 * this.size) this.sweep(2);
    while (this.fullness(1, key.length) > 1) {
      if (this.unsubscribe) budget.noteLimit();
      if (!this.releaseLeastUsed(GIVES_WAY_AFTER_MS[holder])) return undefined;
    }
    const own = detach(channel);
    const followed: FollowedKey = {
      channel: own,
      key: own.slice(own.length - key.length),
      database,
      state: 'being read',
      readAt: clock.now,
      unreadEvents: 0,
    };
    this.byChannel.partFor(own).set(own, followed);
    this.ring.push(followed);
    this.count(followed, 1);
    return followed;
  }

  noteEvent(followed: FollowedKey): void {
    this.setState(followed, 'changed');
    const isBusy = ++followed.unreadEvents > MOST_UNREAD_EVENTS;
    if (isBusy && this.lastUseOf(followed) === undefined) this.release(followed);
  }

  notePresence(followed: FollowedKey, isPresent: boolean, holder: Interest['holder']): void {
    this.setState(followed, isPresent ? 'present' : 'absent');
    if (isPresent || holder === 'tracker' || holder === 'prefix') return;
    if ((this.fullness() * this.absentKeys) / this.size > ABSENT_SHARE) this.release(followed);
  }

  /** Lets go of keys that nobody holds, and of the least used while there are too many. */
  tidy(): void {
    this.sweep(Math.min(this.ring.length, SWEPT_PER_HEARTBEAT));
    for (let left = SWEPT_PER_HEARTBEAT; left > 0 && this.fullness() > 1; left--) {
      if (this.unsubscribe) this.setup.budget.noteLimit();
      this.releaseLeastUsed(-Infinity);
    }
  }

  release(followed: FollowedKey): void {
    if (followed.state === 'released') return;
    const isBroadcast = this.followsForPrefixes(followed);
    this.setState(followed, 'released');
    this.byChannel.partFor(followed.channel).delete(followed.channel);
    this.count(followed, -1);
    this.setup.listener.onRelease(followed.key, isBroadcast ? 'all' : 'readers');
    this.unsubscribe?.(followed);
  }

  /** Work that outlasts its feed must not touch the figures of the next one. */
  close(): void {
    if (!this.isClosed && this.subscribedBytes > 0) this.setup.budget.subscribedBytes = 0;
    this.isClosed = true;
  }

  /** The share that is used of the tightest limit, with more keys of this length added. */
  private fullness(more = 0, length = 0): number {
    if (this.size + more === 0) return 0;
    const { budget, node } = this.setup;
    const ownLimit = node.context.settings.trackingMaxMemory * OWN_MEMORY_SHARE;
    const subscribed = this.subscribedBytes + more * subscriptionBytes(length);
    return Math.max(
      (this.size + more) / this.mostKeys,
      (this.ownBytes + more * (RECORD_BYTES + length)) / ownLimit,
      this.unsubscribe ? subscribed / budget.subscriptionShare : 0,
    );
  }

  /** A BCAST client hears of every change but an eviction without the key being followed. */
  private followsForPrefixes({ state }: FollowedKey): boolean {
    return this.setup.budget.canEvict && state !== 'changed';
  }

  private lastUseOf(followed: FollowedKey): number | undefined {
    return this.setup.listener.lastUseOf(followed.key, this.followsForPrefixes(followed));
  }

  private sweep(count: number): void {
    for (let left = count, next; left > 0 && (next = this.ring.shift()); left--) {
      if (next.state === 'released') continue;
      const isRecent = clock.now - next.readAt < UNHELD_GRACE_MS;
      if (isRecent || this.lastUseOf(next) !== undefined) this.ring.push(next);
      else this.release(next);
    }
  }

  private releaseLeastUsed(unusedForMs: number): boolean {
    let victim: FollowedKey | undefined;
    let oldest = Infinity;
    for (let left = VICTIM_SAMPLE, next; left > 0 && (next = this.ring.shift());) {
      if (next.state === 'released') continue;
      this.ring.push(next);
      const lastUse = this.lastUseOf(next);
      const usedAt = lastUse === undefined ? -Infinity : Math.max(lastUse, next.readAt);
      if (usedAt < oldest) [victim, oldest] = [next, usedAt];
      left = lastUse === undefined ? 0 : left - 1;
    }
    if (!victim || clock.now - oldest < unusedForMs) return false;
    this.release(victim);
    return true;
  }

  private setState(followed: FollowedKey, state: FollowedKey['state']): void {
    if (followed.state === 'released') return;
    this.absentKeys += Number(state === 'absent') - Number(followed.state === 'absent');
    followed.state = state;
  }

  private count({ channel, key }: FollowedKey, change: 1 | -1): void {
    this.size += change;
    this.nameBytes += change * channel.length;
    if (!this.unsubscribe || this.isClosed) return;
    this.subscribedBytes += change * subscriptionBytes(key.length);
    this.setup.budget.subscribedBytes = this.subscribedBytes;
  }
}
