import { performance } from 'node:perf_hooks';

/** Monotonic milliseconds, read once for each socket read instead of once for each command. */
export const clock = {
  now: performance.now(),
  tick(): number {
    return (this.now = performance.now());
  },
};
