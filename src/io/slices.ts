import { clock } from './clock.js';

/** A step takes a few microseconds, so a slice holds nobody up for more than a few milliseconds. */
const STEPS_PER_SLICE = 1000;

/** Calls `step` until it gives false, and lets the event loop turn between slices. */
export async function inSlices(step: () => boolean): Promise<void> {
  for (let steps = 1; step(); steps++) {
    if (steps % STEPS_PER_SLICE !== 0) continue;
    await new Promise((resolve) => setImmediate(resolve));
    clock.tick();
  }
}
