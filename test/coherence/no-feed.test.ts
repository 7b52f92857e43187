import { expect, test } from 'vitest';
import { heard, startRig } from './rig.js';

test('without a feed, trackers hear of writes through the proxy and of no others', async () => {
  const rig = await startRig('none');
  const [writer, tracker, broadcast] = [
    await rig.open(),
    await rig.track(),
    await rig.track('BCAST'),
  ];
  await tracker.must('MGET', 'ours', 'theirs', 'scripted');
  await rig.direct.must('SET', 'theirs', 'v');
  await writer.must('SET', 'ours', 'v');
  await writer.must('EVAL', "return redis.call('SET', KEYS[1], 'v')", 1, 'scripted');
  await writer.must('FLUSHDB');
  for (const client of [tracker, broadcast]) {
    expect(await heard(client)).toEqual(['ours', 'scripted', null]);
  }
  expect(rig.relay.connections('feed')).toEqual([]);
});

test('without a feed the cache is off, and cannot be switched on by a client', async () => {
  const rig = await startRig('none');
  const client = await rig.open();
  await client.call('CONFIG', 'SET', 'trackside-cache', 'yes');
  expect(await rig.isNeverHit(client, 'GET', 'k')).toBe(true);
  expect(await rig.metric('cache_enabled')).toBe(0);
});

test('--sole-writer turns the cache on, and writes through the proxy evict it', async () => {
  const rig = await startRig('none', { soleWriter: true });
  const [reader, writer] = [await rig.open(), await rig.open()];
  for (const write of [
    ['SET', 'k', 'plain'],
    ['EVAL', "return redis.call('SET', KEYS[1], ARGV[1])", 1, 'k', 'scripted'],
  ]) {
    await rig.warm(reader, 'GET', 'k');
    await writer.must(...write);
    expect(await reader.call('GET', 'k')).toBe(write.at(-1));
  }
});

test('a write whose reply was lost still evicts its key and tells its trackers', async () => {
  const rig = await startRig('none', { soleWriter: true });
  const [writer, tracker] = [await rig.open(), await rig.track()];
  await rig.warm(tracker, 'GET', 'k');
  await writer.must('WATCH', 'other');
  const writersLink = ({ sent }) => /WATCH/i.test(sent);
  rig.relay.stall(writersLink, 'replies');
  const { reply } = await rig.launch(writer, 'SET', 'k', 'new');
  rig.relay.cut(writersLink);
  await reply.catch(() => undefined);
  expect(await heard(tracker)).not.toEqual([]);
  expect(await tracker.call('GET', 'k')).toBe('new');
});

test('without a feed, a transaction that writes a key twice gives a BCAST client one push', async () => {
  const rig = await startRig('none');
  const [writer, broadcast] = [await rig.open(), await rig.track('BCAST')];
  await writer.pipeline([['MULTI'], ['INCR', 'k'], ['INCR', 'k'], ['EXEC']]);
  expect(await broadcast.invalidations()).toEqual(['k']);
});
