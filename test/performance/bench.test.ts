import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { drawChart } from '../../bench/chart.js';
import { onRelease } from '../support/resources.js';

const RUN = fileURLToPath(new URL('../../bench/run.ts', import.meta.url));
const bench = (...args: string[]) =>
  promisify(execFile)(process.execPath, ['--import', 'tsx', RUN, ...args]);

test('a row is measured, printed, written as JSON and drawn', { timeout: 120_000 }, async () => {
  const folder = await mkdtemp(join(tmpdir(), 'trackside-'));
  onRelease(() => rm(folder, { recursive: true }));
  const file = join(folder, 'results.json');
  const { stdout } = await bench('hit-1x1', '--rounds', '1', '--seconds', '0.05', '--json', file);
  const { throughput } = JSON.parse(await readFile(file, 'utf8'));
  const [{ ratio, standings }] = throughput;
  expect(ratio.median).toBeCloseTo(standings[0].perSecond.median / standings[1].perSecond.median);
  expect(stdout).toMatch(/Cached GET over 10,000 keys, 1×1: \d+\.\d\d× bare server \(\d/);
  const slower = { ...throughput[0], ratio: { least: 0.5, median: 0.5, most: 0.5 } };
  expect(drawChart([slower], '')).toContain('<rect class="behind"');
});

test('a trace is replayed from the path that is given', { timeout: 120_000 }, async () => {
  const folder = await mkdtemp(join(tmpdir(), 'trackside-'));
  onRelease(() => rm(folder, { recursive: true }));
  const file = join(folder, 'ten.trace');
  // Ten keys, ten times each. A key is cached at its second miss.
  await writeFile(file, Buffer.from(Int32Array.from({ length: 100 }, (_, at) => at % 10).buffer));
  expect((await bench('trace', '--trace', file)).stdout).toMatch(/hits +80 %/);
});

test('a row that does not exist is named', async () => {
  await expect(bench('hti')).rejects.toThrow('No row or group is called "hti".');
});
