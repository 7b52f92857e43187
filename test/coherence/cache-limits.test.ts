import { expect, test } from 'vitest';
import { commandCalls } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { FEEDS, startRig, told } from './rig.js';

const range = (length: number) => Array.from({ length }, (_, n) => n);

test('--no-cache forwards every read, and tracking still works', async () => {
  const rig = await startRig('keyspace', { cache: false });
  const tracker = await rig.track();
  expect(await rig.isNeverHit(tracker, 'GET', 'k')).toBe(true);
  await rig.direct.must('SET', 'k', 'v');
  expect(await told(tracker)).toEqual(['k']);
});

test.each(FEEDS)(
  'an operator can switch the cache off and on again, on the %s feed',
  async (feed) => {
    const rig = await startRig(feed);
    const client = await rig.open();
    await rig.warm(client, 'GET', 'k');
    await client.must('CONFIG', 'SET', 'trackside-cache', 'no');
    expect(await rig.metric('cache_entries')).toBe(0);
    expect(await rig.isNeverHit(client, 'GET', 'k')).toBe(true);
    await client.must('CONFIG', 'SET', 'trackside-cache', 'yes');
    await rig.warm(client, 'GET', 'k');
    await rig.direct.must('SET', 'k', 'new');
    await client.must('DBSIZE');
    expect(await client.call('GET', 'k')).toBe('new');
  },
);

test('the cache stays within its size', async () => {
  const rig = await startRig('keyspace', { cacheSize: 100_000, cacheMaxEntrySize: 10_000 });
  const client = await rig.open();
  await rig.direct.pipeline(range(300).map((n) => ['SET', n, 'v'.repeat(1000)]));
  for (let pass = 0; pass < 4; pass++) await client.pipeline(range(300).map((n) => ['GET', n]));
  expect(await rig.metric('cache_bytes')).toBeLessThanOrEqual(100_000);
  expect(await rig.metric('cache_entries')).toBeGreaterThan(20);
  expect(await rig.metric('cache_entries')).toBeLessThan(100);
});

test('a reply over the entry limit is not cached', async () => {
  const rig = await startRig('keyspace', { cacheMaxEntrySize: 2000 });
  const client = await rig.open();
  await rig.direct.must('MSET', 'small', 'v'.repeat(1000), 'large', 'v'.repeat(2001));
  await rig.warm(client, 'GET', 'small');
  expect(await rig.isNeverHit(client, 'GET', 'large')).toBe(true);
});

test('an entry is read afresh at the maximum age, however often it is hit', async () => {
  const rig = await startRig('none', { soleWriter: true, cacheMaxAge: 200 });
  const client = await rig.open();
  await rig.warm(client, 'GET', 'k');
  await rig.direct.must('SET', 'k', 'unseen');
  await until(async () => (await client.call('GET', 'k')) === 'unseen', { timeout: 1000 });
});

test('a read is cached only if all its keys are included and none is excluded', async () => {
  const rig = await startRig('keyspace', { cacheInclude: ['a:', 'é:'], cacheExclude: ['a:no'] });
  const client = await rig.open();
  await rig.warm(client, 'MGET', 'a:1', Buffer.from('é:1'));
  for (const keys of [['b:1'], ['a:no:1'], ['a:1', 'b:1'], ['a:1', 'a:no']]) {
    expect(await rig.isNeverHit(client, 'MGET', ...keys), keys.join()).toBe(true);
  }
});

test('a scan of cold keys does not push out the hot ones', async () => {
  const rig = await startRig('keyspace', { cacheSize: 100_000, cacheMaxEntrySize: 10_000 });
  const client = await rig.open();
  await rig.direct.pipeline(range(1000).map((n) => ['SET', n, 'v'.repeat(200)]));
  const hot = range(20).map((n) => ['GET', n]);
  for (let pass = 0; pass < 5; pass++) await client.pipeline(hot);
  await client.pipeline(range(980).map((n) => ['GET', n + 20]));
  const before = await commandCalls(rig.direct, 'GET');
  await client.pipeline(hot);
  expect(await commandCalls(rig.direct, 'GET')).toBe(before);
});

test.each(FEEDS)(
  'a key written as often as it is read costs the upstream little extra, on the %s feed, and is cached once it settles',
  async (feed) => {
    const rig = await startRig(feed);
    const client = await rig.open();
    for (const n of range(300)) {
      await client.must('SET', 'k', n);
      expect(await client.call('GET', 'k')).toBe(String(n));
    }
    expect(await commandCalls(rig.direct, 'PTTL')).toBeLessThan(60);
    await rig.warm(client, 'GET', 'k');
  },
);

test('a read of several keys stops being cached when any of them keeps changing', async () => {
  const rig = await startRig('keyspace');
  const client = await rig.open();
  for (const n of range(100)) {
    await client.must('SET', 'busy', n);
    await client.must('MGET', 'calm', 'busy');
  }
  expect(await commandCalls(rig.direct, 'PTTL')).toBeLessThan(40);
});
