// Registering a tracker costs more than the rest of a hit, so an entry has a bit for each tracker
// that it has registered. This numbers the trackers. Bits that were set in another era mean nothing.

export const NO_READER = -1;
const MOST_READERS = 96;
/** Once the numbers run out they start over this often, since their holders may have left. */
const ERA_MS = 10_000;

export class Readers {
  era = 0;
  private numbers = new WeakMap<object, number>();
  private count = 0;
  private ranOutAt = -Infinity;

  /** The number is good until the next call. */
  numberOf(tracker: object, now: number): number {
    const known = this.numbers.get(tracker);
    if (known !== undefined) return known;
    if (this.count === MOST_READERS) {
      if (now - this.ranOutAt < ERA_MS) return NO_READER;
      this.ranOutAt = now;
      this.startOver();
    }
    this.numbers.set(tracker, this.count);
    return this.count++;
  }

  startOver(): void {
    this.era = (this.era + 1) | 0;
    this.numbers = new WeakMap();
    this.count = 0;
  }
}
