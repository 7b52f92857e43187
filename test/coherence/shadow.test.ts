import { describe, expect, it } from 'vitest';
import { get, keyName, set } from '../../bench/data.js';
import { uniformReads, zipf } from '../../bench/driver.js';
import { commandCalls } from '../support/proxy.js';
import { Random } from '../support/random.js';
import { until } from '../support/wait.js';
import { FEEDS, heard, startRig } from './rig.js';

const SHADOW = { shadow: true };

describe.each(FEEDS)('on the %s feed', (feed) => {
  it('sends every read to the upstream, and counts those that would have been hits', async () => {
    const rig = await startRig(feed, SHADOW, [], [['SET', 'k', 'v']]);
    const client = await rig.open({ protocol: 3 });
    for (let n = 0; n < 20; n++) expect(await client.call('GET', 'k')).toBe('v');
    await client.pipeline(Array.from({ length: 30 }, () => ['GET', 'k']));
    expect(await commandCalls(rig.direct, 'GET')).toBe(50);
    expect(await rig.metric('cache_hits_total')).toBe(0);

    const hits = await rig.metric('shadow_hits_total');
    expect(hits).toBeGreaterThan(45);
    expect(await rig.metric('cache_misses_total')).toBe(50 - hits);
    expect(await rig.metric('audits_total', { outcome: 'matched' })).toBe(hits);
    expect(await rig.metric('cache_bytes')).toBeGreaterThan(0);
  });

  it('charges the cache no fence for a read that would have been a hit', async () => {
    const rig = await startRig(feed, SHADOW, [], [['SET', 'k', 'v']]);
    const client = await rig.open();
    await until(async () => (await client.must('GET', 'k'), rig.metric('shadow_hits_total')));
    const fences = () => rig.metric('fence_wait_seconds_count');
    const before = await fences();
    for (let n = 0; n < 100; n++) await client.must('GET', 'k');
    expect(await fences()).toBe(before);
  });

  it('tells a tracker of a change to a key that would have been a hit', async () => {
    const rig = await startRig(feed, SHADOW);
    const [other, tracker] = [await rig.open({ protocol: 3 }), await rig.track()];
    await until(async () => (await other.must('GET', 'k'), rig.metric('shadow_hits_total')));
    await tracker.must('GET', 'k');
    await rig.direct.must('SET', 'k', 'v');
    expect(await heard(tracker)).toEqual(['k']);
  });
});

it('gives the fresh value where the cache would have been stale, and counts that', async () => {
  const rig = await startRig('none', { ...SHADOW, soleWriter: true }, [], [['SET', 'k', 'old']]);
  const client = await rig.open();
  await until(async () => (await client.must('GET', 'k'), rig.metric('shadow_hits_total')));
  await rig.direct.must('SET', 'k', 'new');
  expect(await client.call('GET', 'k')).toBe('new');
  await until(async () => (await rig.metric('stale_hits_total')) === 1);
});

describe("predicts the hit rate and the memory on the benchmark's loads", () => {
  const REQUESTS = 40_000;
  /** The default cache's tables, which would hide any difference in a few hundred entries. */
  const TABLE_BYTES = 2 * 1024 * 1024;
  const onFewKeys = (writeShare) => (random) =>
    (random.chance(writeShare) ? set : get)(keyName(random.below(200)));

  async function measure(mix, pipeline, shadow) {
    const rig = await startRig('tracking', { shadow });
    const filling = Array.from({ length: 10_000 }, (_, index) => set(keyName(index)));
    await rig.direct.pipeline(filling);
    const random = new Random(1);
    const clients = await Promise.all(Array.from({ length: 8 }, () => rig.open()));
    for (let sent = 0; sent < REQUESTS; sent += clients.length * pipeline) {
      const batch = () => Array.from({ length: pipeline }, () => mix(random));
      await Promise.all(clients.map((client) => client.pipeline(batch())));
    }
    const hits = await rig.metric(shadow ? 'shadow_hits_total' : 'cache_hits_total');
    return {
      points: (100 * hits) / (hits + (await rig.metric('cache_misses_total'))),
      bytes: (await rig.metric('cache_bytes')) - TABLE_BYTES,
      stale: await rig.metric('stale_hits_total'),
    };
  }

  it.each([
    ['Zipf with 95% reads', zipf(0.95), 1, 5],
    ['uniform reads in pipelines', uniformReads, 16, 5],
    // A hit whose entry goes takes those behind it along, which the prediction leaves out.
    ['5% writes on 200 keys in pipelines', onFewKeys(0.05), 16, 6],
  ])(
    '%s',
    async (_, mix, pipeline, points) => {
      const [real, predicted] = [
        await measure(mix, pipeline, false),
        await measure(mix, pipeline, true),
      ];
      expect(real.points).toBeGreaterThan(10);
      expect(Math.abs(predicted.points - real.points)).toBeLessThan(points);
      expect(Math.abs(predicted.bytes / real.bytes - 1)).toBeLessThan(0.2);
      expect(predicted.stale).toBe(0);
    },
    120_000,
  );
});
