// The simulator replaces the process's clock and sockets, so it runs in a process of its own.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const RUNNER = fileURLToPath(new URL('run.ts', import.meta.url));
const TIMEOUT = 600_000;

function simulate(seed: number, runs: number): Promise<string[]> {
  const args = ['--import', 'tsx', RUNNER, '--seed', String(seed), '--runs', String(runs)];
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, { timeout: TIMEOUT }, (failure, output, errors) => {
      if (failure) reject(new Error(output + errors));
      else resolve(output.trim().split('\n'));
    });
  });
}

test('no guarantee is broken in 350 simulated runs', { timeout: TIMEOUT }, async () => {
  const [summary] = await simulate(1, 350);
  expect(summary).toMatch(/^350 runs .* [1-9]\d{4,} replies, [1-9]\d{3,} hits, 0 failed$/);
});

test('a seed replays alike, alone or after others', { timeout: TIMEOUT }, async () => {
  const digestOf = async (seed: number, runs: number) => (await simulate(seed, runs)).at(-1);
  const digest = await digestOf(7, 1);
  expect(await digestOf(1, 7)).toBe(digest);
  expect(await digestOf(8, 1)).not.toBe(digest);
});
