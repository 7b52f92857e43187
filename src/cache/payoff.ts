// Whether caching pays, in upstream commands: one account for each kind of key, and one for the
// whole cache, which also bears the fence. An account that has stood down goes on adding up what
// would have been saved, so it comes back without anything being cached to find out.
import { type Bytes, detach } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';

/** A fill costs a PTTL, and often a share of a subscription. */
const FILL_COST = 1.5;
/** A PING is lighter on the server than the read that a hit saves. */
const FENCE_COST = 0.75;
/** An account stands down at this loss, and comes back at this gain with its costs overstated. */
const MOST_LOSS = 150;
const LEAST_GAIN = 20;
const CAUTION = 1.2;
/** Savings fade, so that a load that has turned bad is noticed within seconds. */
const HALF_LIFE_MS = 500;
/** Others' writes cannot be seen while standing down, so a return that fails is put off longer. */
const RELAPSE_WITHIN_MS = 10_000;
const PAUSES_MS = [0, 500, 1000, 2000, 4000];

/**
 * With this many misses from one `tidy` to the next, and few of them worth caching, one key in
 * `SAMPLE` stands for the rest. That ends once many reads repeat, or the cache would warm up slowly.
 */
const HEAVY_LOAD = 10_000;
const FEW = 1 / 64;
const MANY = 1 / 8;
const SAMPLE = 8;

const MOST_KINDS = 256;
const LONGEST_NAME = 64;
const FORGOTTEN_AFTER_MS = 60_000;

class Account {
  isPaying = true;
  private balance = 0;
  private relapses = 0;
  private changedAt = -Infinity;

  /** `stake` is a further loss to bear before standing down. */
  book(saved: number, cost: number, now: number, stake = 0): void {
    if (this.isPaying) {
      this.balance += saved - cost;
      if (this.balance >= -MOST_LOSS - stake) return;
      this.relapses = now - this.changedAt < RELAPSE_WITHIN_MS ? this.relapses + 1 : 0;
    } else {
      this.balance = Math.max(this.balance + saved - cost * CAUTION, 0);
      const pause = PAUSES_MS[Math.min(this.relapses, PAUSES_MS.length - 1)]!;
      if (this.balance < LEAST_GAIN || now - this.changedAt < pause) return;
    }
    this.isPaying = !this.isPaying;
    this.changedAt = now;
    this.balance = 0;
  }

  fade(factor: number): void {
    if (this.isPaying && this.balance > 0) this.balance *= factor;
  }
}

class KeyKind extends Account {
  readAt = 0;

  constructor(
    readonly index: number,
    /** Such as `user:*:*`. */
    readonly name: Bytes,
  ) {
    super();
  }
}

export class Payoff {
  /** Hits since they were last booked, by the index of their kind. The hit path adds to it. */
  readonly hits = new Uint32Array(MOST_KINDS);
  /** The whole cache has stood down, and should be emptied so that the fence can stop. */
  onStandDown: () => void = () => undefined;
  private readonly whole = new Account();
  private readonly overflow = new KeyKind(0, '*');
  private readonly kinds = new Map<number, KeyKind>();
  private readonly freeIndexes = Array.from({ length: MOST_KINDS - 1 }, (_, at) => at + 1);
  /** How many fences a forwarded reply costs of late. Replies that come together share one. */
  private fencesPerReply = 1;
  private wanted = 0;
  private wouldHaveHit = 0;
  private missesAtTidy = 0;
  private isSampling = false;
  private samplePhase = 0;
  private fadedAt = 0;
  private bookedHits = 0;

  constructor(
    private readonly counters: Counters,
    /** Standing down would waste the fills of this many entries. */
    private readonly entries: () => number,
  ) {}

  get isPaying(): boolean {
    return this.whole.isPaying;
  }

  get kindsNotPaying(): Bytes[] {
    const kinds = [...this.kinds.values(), this.overflow];
    return kinds.filter(({ isPaying }) => !isPaying).map(({ name }) => name);
  }

  /** The sample goes by key, so that it sees a read each time that it repeats. */
  isInSample(keyHash: number): boolean {
    return !this.isSampling || (keyHash >> 16) % SAMPLE === this.samplePhase;
  }

  kindOf(key: Bytes): KeyKind {
    const shape = shapeOf(key);
    const known = this.kinds.get(shape);
    if (known) return known;
    const index = this.freeIndexes.pop();
    if (index === undefined) return this.overflow;
    const kind = new KeyKind(index, nameOf(key));
    this.hits[index] = 0;
    this.kinds.set(shape, kind);
    return kind;
  }

  /** A read's first miss would cost nothing, its second a fill, and any later one would be a hit. */
  noteMiss(kind: KeyKind, earlierMisses: number, keys: number, now: number): void {
    kind.readAt = now;
    if (earlierMisses === 0) return;
    const weight = this.isSampling ? SAMPLE : 1;
    const [saved, cost] = earlierMisses > 1 ? [weight, 0] : [0, weight * FILL_COST * keys];
    kind.book(saved + this.takeHits(kind), cost, now);
    // A hit would also have spared the fence that this miss is charged with.
    const sparedFence = saved * this.fencesPerReply * FENCE_COST;
    if (kind.isPaying) this.bookWhole(saved, cost - sparedFence, now);
    if (kind.isPaying && this.isPaying) this.wanted += weight;
    this.wouldHaveHit += saved;
  }

  /** For replies that were fenced together on the cache's account, or would have been. */
  noteFence(replies: number, now: number): void {
    this.fencesPerReply += (1 / replies - this.fencesPerReply) / 8;
    this.bookWhole(0, FENCE_COST, now);
  }

  tidy(now: number): void {
    const factor = 0.5 ** ((now - this.fadedAt) / HALF_LIFE_MS);
    this.fadedAt = now;
    const misses = this.counters.cacheMisses - this.missesAtTidy;
    const seldomRepeat = this.wanted < misses * FEW && this.wouldHaveHit < misses * MANY;
    this.isSampling = misses > HEAVY_LOAD && seldomRepeat;
    this.samplePhase = (this.samplePhase + 1) % SAMPLE;
    this.missesAtTidy += misses;
    this.wanted = this.wouldHaveHit = 0;
    for (const [shape, kind] of [...this.kinds, [undefined, this.overflow] as const]) {
      const hits = this.takeHits(kind);
      if (hits > 0) kind.readAt = now;
      kind.book(hits, 0, now);
      kind.fade(factor);
      if (shape === undefined || now - kind.readAt < FORGOTTEN_AFTER_MS) continue;
      this.kinds.delete(shape);
      this.freeIndexes.push(kind.index);
    }
    this.bookWhole(0, 0, now);
    this.whole.fade(factor);
  }

  private takeHits({ index }: KeyKind): number {
    const hits = this.hits[index]!;
    this.hits[index] = 0;
    return hits;
  }

  bookWhole(saved: number, cost: number, now: number): void {
    const { whole } = this;
    const wasPaying = whole.isPaying;
    const hits = this.counters.cacheHits + this.counters.shadowHits;
    whole.book(saved + hits - this.bookedHits, cost, now, FILL_COST * this.entries());
    this.bookedHits = hits;
    if (wasPaying && !whole.isPaying) this.onStandDown();
  }
}

const isSeparator = (code: number): boolean => code === 0x3a || code === 0x2f || code === 0x2e;
const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;

/** A hash of `nameOf`, worked out without making a string. */
function shapeOf(key: Bytes): number {
  let [shape, part, hasDigit] = [0, 0, false];
  for (let at = 0; at < key.length && at < LONGEST_NAME; at++) {
    const code = key.charCodeAt(at);
    if (isSeparator(code)) {
      shape = Math.imul(shape ^ (hasDigit ? 1 : part) ^ code, 0x01000193);
      part = 0;
      hasDigit = false;
    } else {
      part = Math.imul(part ^ code, 0x01000193);
      hasDigit ||= isDigit(code);
    }
  }
  return shape >> 2;
}

/** A key's parts lie between colons, slashes and dots. The last, and any with a digit, is an ID. */
const nameOf = (key: Bytes): Bytes =>
  detach(
    key
      .slice(0, LONGEST_NAME)
      .replace(/[^:/.]*$/, '0')
      .replace(/[^:/.]*\d[^:/.]*/g, '*'),
  );
