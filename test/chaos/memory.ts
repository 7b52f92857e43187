export const MiB = 1 << 20;

/** Shorter runs end while the heap is still warming up. */
export const SECONDS_TO_JUDGE_MEMORY = 100;

/** The median of each quarter of a run's samples. */
export function byQuarter(samples: number[]): number[] {
  return [0, 1, 2, 3].map((quarter) => {
    const [from, to] = [quarter, quarter + 1].map((q) => Math.floor((q * samples.length) / 4));
    const sorted = samples.slice(from, Math.max(to, from + 1)).sort((a, b) => a - b);
    return sorted[sorted.length >> 1];
  });
}

/** The first quarter is warm-up. From the second to the last, 10% and 8 MiB are noise. */
export function isFlat(samples: number[]): boolean {
  const [, second, , last] = byQuarter(samples);
  return last <= second * 1.1 + 8 * MiB;
}
