import type { Entry } from '../cache/entry.js';
import { type Interest, NO_SUCH_KEY } from '../feeds/feed.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { KeyInFlight } from './keys-in-flight.js';

/** A read whose reply may be cached or tracked, from before it is sent until it is delivered. */
export class ReadInFlight {
  readonly sentAt = clock.now;
  /** When each key expires. */
  readonly deadlines: number[];
  /** Its TTLs are known, and a later change to any of its keys would be too. */
  isCovered = true;
  /** The budget has no room for its keys on the cache's behalf. */
  isOverBudget = false;
  /** Its TTLs may have been asked for ahead of its own client's earlier write, as in a MULTI. */
  isBehindOwnWrite = false;
  hasAbsentKey = false;
  /** Names the shared link that carries it, and so the identical reads that wait for it. */
  linkKey = '';
  /** On whose behalf the feed follows its keys. */
  holder: Interest['holder'] = 'cache';
  /** The keys that the feed follows and whose TTLs are still to be asked for, by their index. */
  readonly unaskedTtls: number[] = [];
  /** Missing until the reply has passed the fence. Null if it was not cached. */
  entry: Entry | null | undefined = undefined;
  /** Identical reads that wait for this one. They are called when `entry` is set. */
  followers: (() => void)[] | undefined = undefined;
  private unfollowedKeys: number;
  private unknownTtls: number;
  private onFollowed: Set<() => void> | undefined = undefined;
  private onKnown: (() => void) | undefined = undefined;

  constructor(
    /** Empty for a read of too many keys to follow. */
    readonly keys: readonly KeyInFlight[],
    /** `KeysInFlight.moment` when it began. */
    readonly moment: number,
    /** Present if the reply is to be cached. */
    readonly entryId: Bytes | undefined,
  ) {
    this.deadlines = keys.map(() => Infinity);
    this.unfollowedKeys = this.unknownTtls = keys.length;
  }

  /** The feed has answered for each of its keys, so it may be sent. */
  get isFollowed(): boolean {
    return this.unfollowedKeys === 0;
  }

  get isKnown(): boolean {
    return this.unknownTtls === 0;
  }

  /** True while none of its keys may have changed. */
  get isClean(): boolean {
    return this.keys.every(
      ({ touchedAt, silentWrites }) => touchedAt <= this.moment && !silentWrites,
    );
  }

  /** Has its keys followed and their TTLs learned anew. */
  startOver(): void {
    this.deadlines.fill(Infinity);
    this.unfollowedKeys = this.unknownTtls = this.keys.length;
    this.onFollowed = this.onKnown = undefined;
  }

  noteFollowed(): void {
    if (--this.unfollowedKeys === 0) this.onFollowed?.forEach((then) => then());
  }

  /** Takes PTTL's answer. Counting from when the read began errs on the early side. */
  learn(index: number, ttl: number | undefined): void {
    if (ttl === undefined) this.isCovered = false;
    else if (ttl >= 0) this.deadlines[index] = this.sentAt + ttl;
    else if (ttl === NO_SUCH_KEY) this.hasAbsentKey = true;
    if (--this.unknownTtls === 0) this.onKnown?.();
  }

  whenFollowed(then: () => void): void {
    if (this.isFollowed) then();
    else (this.onFollowed ??= new Set()).add(then);
  }

  whenKnown(then: () => void): void {
    if (this.isKnown) then();
    else this.onKnown = then;
  }
}
