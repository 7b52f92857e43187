import { createHook } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { infoNumber } from '../support/proxy.js';
import { sleep } from '../support/wait.js';
import { FEEDS, heard, startRig, told } from './rig.js';

const CROWD =
  "for n = 1, tonumber(ARGV[1]) do redis.call('SET', 'crowd:' .. n, 'v', 'EX', 1000) end";

/** The server then notices an expired key only when someone asks for it. */
async function startUnnoticing(feed) {
  const rig = await startRig(feed, { soleWriter: feed === 'none' });
  await rig.direct.must('DEBUG', 'SET-ACTIVE-EXPIRE', 0);
  return rig;
}

describe.each([...FEEDS, 'none'] as const)('with --feed %s', (feed) => {
  test('trackers are told within 50 ms of the deadline, among 50,000 other expiring keys', async () => {
    const rig = await startRig(
      feed,
      { soleWriter: feed === 'none' },
      [],
      [['EVAL', CROWD, 0, 50_000]],
    );
    const tracker = await rig.track();
    const lateness = new Map();
    const deadlines = new Map();
    tracker.onFrame = ({ invalidated }) => {
      for (const key of invalidated ?? [])
        lateness.set(key, performance.now() - deadlines.get(key));
    };
    for (let n = 0; n < 9; n++) {
      const ttl = 300 + 10 * n;
      await rig.direct.must('SET', `k${n}`, 'v', 'PX', ttl);
      deadlines.set(`k${n}`, performance.now() + ttl);
      await heard(tracker);
      await tracker.must('GET', `k${n}`);
    }
    while (lateness.size < 9) await told(tracker);
    // The median, since a busy machine can hold any one timer up.
    const median = [...lateness.values()].sort((a, b) => a - b)[4];
    expect(Math.abs(median)).toBeLessThan(50);
  });

  test('no hit outlives the first of its keys to expire', async () => {
    const rig = await startUnnoticing(feed);
    const client = await rig.open();
    await rig.direct.must('SET', 'long', 'v', 'EX', 1000);
    await rig.direct.must('SET', 'short', 'v', 'PX', 1000);
    const expired = sleep(1003);
    await rig.warm(client, 'GET', 'short');
    await rig.warm(client, 'MGET', 'long', 'short');
    await expired;
    expect(await infoNumber(rig.direct, 'expired_keys')).toBe(0);
    const replies = await client.pipeline([
      ['MGET', 'long', 'short'],
      ['GET', 'short'],
    ]);
    expect(replies).toEqual([['v', null], null]);
  });

  test('a deadline covers reads that are never cached: in MULTI, after WATCH and by script', async () => {
    const rig = await startUnnoticing(feed);
    const tracker = await rig.track();
    const keys = ['queued', 'random', 'scripted', 'stepwise', 'watched'];
    await rig.direct.pipeline(
      keys.flatMap((key) => [
        ['SADD', key, 'x'],
        ['PEXPIRE', key, 250],
      ]),
    );
    await heard(tracker);
    await tracker.pipeline([['MULTI'], ['SCARD', 'queued'], ['EXEC']]);
    await tracker.must('SRANDMEMBER', 'random');
    await tracker.must('EVAL', "return redis.call('SCARD', KEYS[1])", 1, 'scripted');
    for (const step of [
      ['WATCH', 'x'],
      ['SCARD', 'watched'],
      ['MULTI'],
      ['SCARD', 'stepwise'],
      ['EXEC'],
    ]) {
      await tracker.must(...step);
    }
    const expired = [];
    while (expired.length < keys.length) expired.push(...(await told(tracker)));
    expect(expired.sort()).toEqual(keys);
  });

  test('NOLOOP keeps its deadlines through its own scripts and transactions', async () => {
    const rig = await startUnnoticing(feed);
    const own = await rig.track('NOLOOP');
    await own.must('SET', 'declared', 'v', 'PX', 250);
    await own.must('GET', 'declared');
    await own.must('EVAL', 'return 1', 1, 'declared');
    expect(await told(own)).toEqual(['declared']);
    const script = "redis.call('SET', KEYS[1], 'v', 'PX', 250) return redis.call('GET', KEYS[1])";
    await own.must('EVAL', script, 1, 'scripted');
    expect(await told(own)).toEqual(['scripted']);
    await own.pipeline([['MULTI'], ['SET', 'k', 'v', 'PX', 50], ['GET', 'k'], ['EXEC']]);
    expect(await told(own)).toEqual(['k']);
  });

  test('a deadline that was lifted does not fire, and one that was brought forward does', async () => {
    const rig = await startUnnoticing(feed);
    const [writer, tracker] = [await rig.open(), await rig.track()];
    await writer.must('SET', 'lifted', 'v', 'PX', 150);
    await writer.must('SET', 'hastened', 'v', 'EX', 1000);
    await tracker.must('MGET', 'lifted', 'hastened');
    await writer.pipeline([
      ['PERSIST', 'lifted'],
      ['PEXPIRE', 'hastened', 250],
    ]);
    expect((await heard(tracker)).sort()).toEqual(['hastened', 'lifted']);
    await tracker.must('MGET', 'lifted', 'hastened');
    expect(await told(tracker)).toEqual(['hastened']);
  });
});

test.each(FEEDS)('a slow reply does not put the deadline off, on the %s feed', async (feed) => {
  const rig = await startUnnoticing(feed);
  const client = await rig.open();
  await rig.direct.must('SET', 'k', 'v', 'PX', 300);
  const expired = sleep(303);
  await rig.warm(client, 'STRLEN', 'k');
  rig.relay.delay(100, 'data');
  await client.must('GET', 'k');
  await expired;
  expect(await client.call('GET', 'k')).toBeNull();
});

test('a TTL longer than any timer is no deadline yet', async () => {
  const rig = await startRig('keyspace');
  const tracker = await rig.track();
  await rig.direct.must('SET', 'k', 'v', 'PX', 2 ** 40);
  await rig.warm(tracker, 'GET', 'k');
  await sleep(20);
  expect(await heard(tracker)).toEqual([]);
});

test('one timer serves every deadline', async () => {
  const rig = await startRig('keyspace', {}, [], [['EVAL', CROWD, 0, 2000]]);
  const tracker = await rig.track();
  let timers = 0;
  const hook = createHook({ init: (_id, type) => type === 'Timeout' && timers++ }).enable();
  await tracker.pipeline(Array.from({ length: 2000 }, (_, n) => ['GET', `crowd:${n + 1}`]));
  hook.disable();
  expect(await rig.metric('tracked_keys')).toBe(2000);
  expect(timers).toBeLessThan(200);
});

test('a deadline holds during a gap in the feed', async () => {
  const rig = await startUnnoticing('keyspace');
  const tracker = await rig.track();
  rig.relay.stall('feed');
  rig.relay.cut('feed');
  await told(tracker);
  await rig.direct.must('SET', 'k', 'v', 'PX', 200);
  await tracker.must('GET', 'k');
  expect(await told(tracker)).toEqual(['k']);
  expect(await rig.metric('invalidations_total', { cause: 'expiry' })).toBe(1);
});

test.each(FEEDS)(
  'at the limit on memory, every key that expires is still invalidated, on the %s feed',
  async (feed) => {
    const rig = await startRig(
      feed,
      { trackingMaxMemory: '1mb' },
      [],
      [['EVAL', CROWD, 0, 20_000]],
    );
    await rig.direct.must('DEBUG', 'SET-ACTIVE-EXPIRE', 0);
    const tracker = await rig.track();
    for (let from = 1; from <= 20_000; from += 1000)
      await tracker.pipeline(Array.from({ length: 1000 }, (_, n) => ['GET', `crowd:${from + n}`]));
    const brief = new Set(Array.from({ length: 400 }, (_, n) => `brief:${n}`));
    await rig.direct.pipeline([...brief].map((key) => ['SET', key, 'v', 'PX', 1000]));
    await heard(tracker);
    await tracker.pipeline([...brief].map((key) => ['GET', key]));
    while (brief.size > 0) for (const key of await told(tracker)) brief.delete(key);
    expect(await rig.metric('invalidations_total', { cause: 'limit' })).toBeGreaterThan(0);
  },
);
