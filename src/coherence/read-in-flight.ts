import type { Entry } from '../cache/entry.js';
import { type Interest, NO_SUCH_KEY } from '../feeds/feed.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { KeyInFlight, KeysInFlight } from './keys-in-flight.js';

/** Each costs a PTTL. A tracked read of more is followed by the null invalidation instead. */
export const MOST_FOLLOWED_KEYS = 10_000;

/** A read whose reply may be cached or tracked, from before it is sent until it is delivered. */
export class ReadInFlight {
  readonly sentAt = clock.now;
  readonly keys: readonly KeyInFlight[];
  /** `KeysInFlight.moment` when it began. */
  readonly moment: number;
  /** When each key expires. */
  readonly deadlines: number[];
  /** Its TTLs are known, and a later change to any of its keys would be too. */
  isCovered = true;
  /** The budget has no room for its keys on the cache's behalf. */
  isOverBudget = false;
  hasAbsentKey = false;
  /** Its keys are under --confirm-hits. */
  mustConfirm = false;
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

  /** A read of too many keys to follow is given none. `entryId` is given if it is to be cached. */
  constructor(
    private readonly inFlight: KeysInFlight,
    keys: readonly Bytes[],
    readonly entryId?: Bytes,
  ) {
    this.keys = keys.length > MOST_FOLLOWED_KEYS ? [] : keys.map((key) => inFlight.hold(key));
    this.moment = inFlight.moment;
    this.deadlines = this.keys.map(() => Infinity);
    this.unfollowedKeys = this.unknownTtls = this.keys.length;
  }

  /** The feed has answered for each of its keys, so it may be sent. */
  get isFollowed(): boolean {
    return this.unfollowedKeys === 0;
  }

  get isKnown(): boolean {
    return this.unknownTtls === 0;
  }

  /** Everything has been invalidated since it began. */
  get wasReset(): boolean {
    return this.inFlight.resetAt > this.moment;
  }

  /** True while none of its keys may have changed. */
  get isCurrent(): boolean {
    return (
      !this.wasReset &&
      this.keys.every(({ touchedAt, silentWrites }) => touchedAt <= this.moment && !silentWrites)
    );
  }

  /** Has its keys followed and their TTLs learned anew. */
  startOver(): void {
    this.deadlines.fill(Infinity);
    this.unfollowedKeys = this.unknownTtls = this.keys.length;
    this.onFollowed = this.onKnown = undefined;
  }

  end(): void {
    for (const key of this.keys) this.inFlight.release(key);
  }

  noteFollowed(): void {
    if (--this.unfollowedKeys === 0) this.onFollowed?.forEach((then) => then());
  }

  /** Has it wait for one more call of `learn`. */
  expectTtl(): void {
    this.unknownTtls++;
  }

  /** Takes PTTL's answer. Counting from when the read began errs on the early side. */
  learn(index: number, ttl: number | undefined): void {
    if (ttl === undefined) this.isCovered = false;
    else if (ttl >= 0) this.deadlines[index] = Math.min(this.deadlines[index]!, this.sentAt + ttl);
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
