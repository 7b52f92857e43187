/** Upper bounds in milliseconds. */
export const BUCKET_BOUNDS: readonly number[] = [
  0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000, 5000,
];

/** Durations in fixed buckets, cheap enough to record for every command. */
export class Histogram {
  /** Not cumulative. The last bucket has no upper bound. */
  readonly buckets = new Float64Array(BUCKET_BOUNDS.length + 1);
  totalMs = 0;

  private lastBucket = 0;
  private lastMs = 0;

  static sum(parts: readonly Histogram[]): Histogram {
    const whole = new Histogram();
    for (const { buckets, totalMs } of parts) {
      buckets.forEach((count, at) => (whole.buckets[at]! += count));
      whole.totalMs += totalMs;
    }
    return whole;
  }

  observe(ms: number, times = 1): void {
    let bucket = 0;
    while (bucket < BUCKET_BOUNDS.length && ms > BUCKET_BOUNDS[bucket]!) bucket++;
    this.buckets[bucket]! += times;
    this.totalMs += ms * times;
    this.lastBucket = bucket;
    this.lastMs = ms;
  }

  /** Counts something that was not timed as having taken as long as the last that was. */
  repeatLast(times = 1): void {
    this.buckets[this.lastBucket]! += times;
    this.totalMs += this.lastMs * times;
  }
}
