import { expect, it } from 'vitest';
import { needs } from '../support/parity.js';
import { infoNumber } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startRig } from './rig.js';

it("a pipeline that is asked again behind a paused write gets its own keys' values", async (context) => {
  await needs(context, [], 6.2);
  const { direct, open } = await startRig('stock', {}, ['--maxmemory', '20mb']);
  const [writer, reader] = [await open(), await open()];
  const keys = ['x', 'k', 'k', ...Array.from({ length: 17 }, (_, n) => `u${n}`)];
  await direct.must('MSET', ...keys.flatMap((key) => [key, key]));
  for (let n = 0; n < 445; n++) {
    for (let repeat = 0; repeat < 10; repeat++) await writer.must('GET', `absent${n}`);
  }
  await writer.must('GET', 'k');
  await direct.must('CLIENT', 'PAUSE', 1000, 'WRITE');
  const write = writer.call('SET', 'w', 'w');
  await until(async () => (await infoNumber(direct, 'blocked_clients')) === 1);
  expect(await reader.pipeline(keys.map((key) => ['GET', key]))).toEqual(keys);
  expect(await write).toBe('OK');
});

it('NOLOOP can be switched on while writes are paused, and holds up no read', async (context) => {
  await needs(context, [], 6.2);
  const { direct, open } = await startRig('stock');
  const [tracker, reader] = [await open({ protocol: 3 }), await open({ protocol: 3 })];
  await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
  const switched = tracker.call('CLIENT', 'TRACKING', 'ON', 'NOLOOP');
  await until(async () => (await infoNumber(direct, 'blocked_clients')) === 1);
  expect(await reader.call('GET', 'k')).toBeNull();
  expect(await switched).toBe('OK');
  expect(await tracker.call('GET', 'k')).toBeNull();
  await direct.must('CLIENT', 'UNPAUSE');
});
