import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

export interface UntilOptions {
  timeout?: number;
  interval?: number;
  /** Named in the error. By default, the condition's source. */
  what?: string;
}

/** Polls until the condition gives something truthy, and returns that. Throwing means "not yet". */
export async function until<T>(
  condition: () => T | Promise<T>,
  { timeout = 5000, interval = 5, what = condition.toString() }: UntilOptions = {},
): Promise<NonNullable<T>> {
  const deadline = performance.now() + timeout;
  for (;;) {
    let cause: unknown;
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(`Waited ${timeout} ms for: ${what}`, { cause });
    }
    await sleep(interval);
  }
}
