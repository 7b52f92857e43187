import { describe, expect, it } from 'vitest';
import { until } from '../support/wait.js';
import { FEEDS, startRig } from './rig.js';

describe.each(FEEDS.filter((feed) => feed !== 'keyspace'))('on the %s feed', (feed) => {
  it('a shared miss is never newer than the reads behind it', async () => {
    const { relay, direct, open, metric } = await startRig(feed);
    const [first, second] = [await open(), await open()];
    await direct.must('SET', 'k', 1);
    // The feed is awake while something is held.
    for (let n = 0; n < 3; n++) await first.must('GET', 'held');
    await first.must('GET', 'k');
    const misses = await metric('cache_misses_total');
    relay.delay(300, ({ sent }) => sent.includes('trackside-feed'), 'requests');
    const miss = first.call('GET', 'k');
    await until(async () => (await metric('cache_misses_total')) > misses);
    const replies = second.pipeline([
      ['GET', 'k'],
      ['MGET', 'k', 'other'],
    ]);
    await until(async () => (await metric('cache_misses_total')) > misses + 1);
    await open().then((other) => other.must('CLIENT', 'ID'));
    await direct.must('INCR', 'k');
    const [earlier, [later]] = (await replies) as string[][];
    expect(Number(later)).toBeGreaterThanOrEqual(Number(earlier));
    await miss;
  });
});
