import { describe, expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { infoNumber, startTestProxy } from '../support/proxy.js';
import { sleep, until } from '../support/wait.js';
import { FEEDS, heard, type Rig, startRig, told } from './rig.js';

const SET_BY_SCRIPT = "return redis.call('SET', ARGV[1], ARGV[2])";

/** A reader of `key` in every mode. Gives the connections on which they are told. */
async function trackInEveryMode(rig: Rig, key: string, beforeReading = async () => {}) {
  const modes = [[], ['NOLOOP'], ['OPTIN'], ['OPTOUT'], ['BCAST'], ['BCAST', 'PREFIX', key]];
  const trackers = await Promise.all(modes.map((flags) => rig.track(...flags)));
  const [redirecting, target] = [await rig.open(), await rig.open()];
  const id = Number(await target.must('CLIENT', 'ID'));
  await target.must('SUBSCRIBE', '__redis__:invalidate');
  await redirecting.must('CLIENT', 'TRACKING', 'ON', 'REDIRECT', id);
  await trackers[2].must('CLIENT', 'CACHING', 'yes');
  await beforeReading();
  await Promise.all([...trackers, redirecting].map((client) => client.must('GET', key)));
  for (const tracker of trackers) tracker.takeInvalidations();
  return [...trackers, target];
}

describe.each(FEEDS)('on the %s feed', (feed) => {
  const changes = {
    'a direct write': ({ direct }) => direct.must('DEL', 'k'),
    'a write through another proxy': async ({ server }) =>
      (await connect((await startTestProxy(server)).port)).must('DEL', 'k'),
    'a direct script': ({ direct }) => direct.must('EVAL', "return redis.call('DEL', 'k')", 0),
    "a client's script that declares no key": async ({ open }) =>
      (await open()).must('EVAL', "return redis.call('DEL', 'k')", 0),
    'a rename': ({ direct }) => direct.must('RENAME', 'k', 'elsewhere'),
  };

  test.each(Object.keys(changes))('%s reaches every mode and the cache', async (change) => {
    const rig = await startRig(feed);
    await rig.direct.must('SET', 'k', 'old');
    const plain = await rig.open();
    await rig.warm(plain, 'GET', 'k');
    const listeners = await trackInEveryMode(rig, 'k');
    await changes[change](rig);
    for (const listener of listeners) expect(await told(listener)).toContain('k');
    expect(await plain.call('GET', 'k')).toBeNull();
  });

  test('expiry reaches every mode and the cache', async () => {
    const rig = await startRig(feed);
    const plain = await rig.open();
    const listeners = await trackInEveryMode(rig, 'k', async () => {
      await plain.must('SET', 'k', 'old', 'PX', 1500);
      await rig.warm(plain, 'GET', 'k');
    });
    for (const listener of listeners) expect(await told(listener)).toContain('k');
    await until(async () => (await rig.direct.call('EXISTS', 'k')) === 0);
    expect(await plain.call('GET', 'k')).toBeNull();
  });

  test('eviction reaches every mode and the cache', async () => {
    const rig = await startRig(feed, {}, ['--maxmemory-policy', 'volatile-random']);
    const { direct } = rig;
    await direct.must('SET', 'k', 'old', 'EX', 1000);
    const plain = await rig.open();
    await rig.warm(plain, 'GET', 'k');
    const listeners = await trackInEveryMode(rig, 'k');
    const limit = (bytes) => ['CONFIG', 'SET', 'maxmemory', bytes];
    await direct.pipeline([limit(1), ['PING'], limit(0)]);
    expect(await infoNumber(direct, 'evicted_keys')).toBe(1);
    for (const listener of listeners) expect(await told(listener)).toContain('k');
    expect(await plain.call('GET', 'k')).toBeNull();
  });

  test('keys of any bytes, in any database, are heard', async () => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    for (const client of [tracker, rig.direct]) await client.must('SELECT', 11);
    for (const key of ['', 'a b\r\n:*', '\x00\xff\xc3\x28', 'k'.repeat(70_000)]) {
      await rig.warm(tracker, 'GET', key);
      await rig.direct.must('SET', key, 'new');
      expect(await told(tracker)).toEqual([key]);
      expect(await tracker.call('GET', key)).toBe('new');
    }
  });

  test('a tracker that was answered from the cache is told like any other', async () => {
    const rig = await startRig(feed);
    await rig.warm(await rig.open({ protocol: 3 }), 'GET', 'k');
    const tracker = await rig.track();
    expect(await rig.isHit(tracker, 'GET', 'k')).toBe(true);
    await rig.direct.must('SET', 'k', 'new');
    expect(await told(tracker)).toEqual(['k']);
  });

  test('a key read after WATCH, in MULTI or by a script is still followed when its reader is done', async () => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    await tracker.must('WATCH', 'other');
    await tracker.must('GET', 'watched');
    await tracker.must('MULTI');
    await tracker.must('GET', 'queued');
    await tracker.must('EXEC');
    await tracker.must('EVAL', "return redis.call('GET', KEYS[1])", 1, 'scripted');
    for (const key of ['watched', 'queued', 'scripted']) {
      await rig.direct.must('SET', key, 'new');
      expect(await told(tracker)).toEqual([key]);
    }
  });

  test("NOLOOP covers the client's own writes and scripts, and other trackers hear them", async () => {
    const rig = await startRig(feed);
    const [own, other] = [await rig.track('NOLOOP'), await rig.track()];
    for (const write of [
      ['SET', 'k', 'v'],
      ['EVAL', SET_BY_SCRIPT, 1, 'k', 'k', 'v'],
      ['EVAL', SET_BY_SCRIPT, 0, 'k', 'v'],
    ]) {
      for (const client of [own, other]) await client.must('GET', 'k');
      await own.must(...write);
      expect(await heard(own), write.join(' ')).toEqual([]);
      expect(await heard(other), write.join(' ')).toEqual(['k']);
    }
  });

  test("NOLOOP never swallows another writer's change that shares a fence with its own", async () => {
    const rig = await startRig(feed);
    const own = await rig.track('NOLOOP');
    await own.must('GET', 'k');
    rig.relay.stall('feed');
    await rig.direct.must('APPEND', 'k', 'theirs');
    const { reply } = await rig.launch(own, 'APPEND', 'k', 'mine');
    rig.relay.resume();
    await reply;
    expect(await heard(own)).toContain('k');
  });

  test("NOLOOP never takes another writer's change for the echo of a write that did nothing", async () => {
    const rig = await startRig(feed);
    const own = await rig.track('NOLOOP');
    await rig.direct.must('ZADD', 'z', 1, 'a');
    await own.must('ZSCORE', 'z', 'a');
    rig.relay.stall('feed');
    const { reply } = await rig.launch(own, 'ZADD', 'z', 1, 'a');
    await rig.direct.must('ZADD', 'z', 2, 'a');
    rig.relay.resume();
    await reply;
    expect(await heard(own)).toEqual(['z']);
  });

  test('NOLOOP is told when another writer follows its write and its read of the result', async () => {
    const rig = await startRig(feed);
    const own = await rig.track('NOLOOP');
    await own.must('GET', 'k');
    rig.relay.stall('feed');
    const written = own.call('SET', 'k', 'mine');
    const read = own.call('GET', 'k');
    await until(async () => (await rig.direct.call('GET', 'k')) === 'mine');
    await rig.direct.must('SET', 'k', 'theirs');
    rig.relay.resume();
    await written;
    const [value, keys] = [await read, await heard(own)];
    expect(value === 'theirs' || keys.includes('k')).toBe(true);
  });

  test('NOLOOP is not left holding what it read after its own write in one transaction', async () => {
    const rig = await startRig(feed);
    const own = await rig.track('NOLOOP');
    await own.pipeline([['MULTI'], ['GET', 'first'], ['SET', 'first', 'mine'], ['EXEC']]);
    expect(await heard(own)).toEqual([]);
    await own.pipeline([['MULTI'], ['SET', 'k', 'mine'], ['GET', 'k'], ['EXEC']]);
    await rig.direct.must('SET', 'k', 'theirs');
    expect(await heard(own)).toEqual(['k']);
  });

  test('NOLOOP is not left holding what its script read after writing it', async () => {
    const rig = await startRig(feed);
    const own = await rig.track('NOLOOP');
    const script = "redis.call('SET', KEYS[1], 'mine') return redis.call('GET', KEYS[1])";
    expect(await own.must('EVAL', script, 1, 'k')).toBe('mine');
    await rig.direct.must('SET', 'k', 'theirs');
    expect(await heard(own)).toEqual(['k']);
  });

  test("a client's PFCOUNT, which rewrites its key without a notification, is reported", async () => {
    const rig = await startRig(feed);
    await rig.direct.must('PFADD', 'k', 'a');
    const [client, tracker, broadcast] = [
      await rig.open(),
      await rig.track(),
      await rig.track('BCAST'),
    ];
    await tracker.must('GET', 'k');
    await client.must('PFCOUNT', 'k');
    for (const listener of [tracker, broadcast]) expect(await heard(listener)).toEqual(['k']);
  });

  test("a read that was answered with a script's own error is tracked", async () => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    const script = "return redis.call('GET', KEYS[1]) or redis.error_reply('MISSING key')";
    expect(String(await tracker.call('EVAL', script, 1, 'k'))).toContain('MISSING');
    await heard(tracker);
    await rig.direct.must('SET', 'k', 'v');
    expect(await told(tracker)).toEqual(['k']);
  });

  test('a direct flush or swap gives the null invalidation within a second', async () => {
    const rig = await startRig(feed);
    const [tracker, broadcast] = [await rig.track(), await rig.track('BCAST')];
    const wipes = [['FLUSHDB'], ['FLUSHALL'], ['EVAL', "return redis.call('FLUSHDB')", 0]];
    if (rig.server.supports('SWAPDB')) wipes.push(['SWAPDB', 0, 1]);
    for (const wipe of wipes) {
      await rig.direct.must('SET', 'k', 'old');
      await rig.warm(tracker, 'GET', 'k');
      for (const client of [tracker, broadcast]) await heard(client);
      await rig.direct.must(...wipe);
      expect(await told(tracker, 1000), wipe.join(' ')).toContain(null);
      expect(await told(broadcast, 1000)).toContain(null);
      expect(await tracker.call('GET', 'k')).toBeNull();
    }
  });

  test("a client's flush is announced once, and does not hide a direct one", async () => {
    const rig = await startRig(feed, { heartbeatInterval: 30 });
    const [tracker, writer] = [await rig.track(), await rig.open()];
    // One that overlaps a heartbeat cannot be told from another writer's, and is announced twice.
    await until(async () => {
      await writer.must('FLUSHALL');
      await sleep(100);
      return (await heard(tracker)).length === 1;
    });

    await writer.must('FLUSHALL');
    await writer.must('SET', 'k', 'v');
    await tracker.must('GET', 'k');
    await heard(tracker);
    await rig.direct.must('FLUSHALL');
    expect(await told(tracker, 1000)).toContain(null);
  });

  test('a direct flush is noticed even when the statistics are reset around it', async () => {
    const rig = await startRig(feed, { heartbeatInterval: 100 });
    const tracker = await rig.track();
    await rig.direct.pipeline([['CONFIG', 'RESETSTAT'], ['FLUSHALL'], ['CONFIG', 'RESETSTAT']]);
    expect(await told(tracker, 1000)).toContain(null);
  });

  test("a client's MOVE that fails is not taken for another writer's", async () => {
    const rig = await startRig(feed, { heartbeatInterval: 30 });
    const tracker = await rig.track();
    await until(async () => {
      expect(String(await tracker.call('MOVE', 'k', 0))).toContain('are the same');
      await sleep(70);
      return (await heard(tracker)).length === 0;
    });
  });

  test('direct MOVE and RESTORE, of which old servers say nothing, are noticed', async () => {
    const rig = await startRig(feed, { heartbeatInterval: 50 });
    const tracker = await rig.track();
    await rig.direct.must('SET', 'k', 'v');
    const dump = (await rig.direct.must('DUMP', 'k')) as string;
    for (const [change, value] of [
      [['MOVE', 'k', 1], null],
      [['RESTORE', 'k', 0, dump], 'v'],
    ] as const) {
      await rig.warm(tracker, 'GET', 'k');
      await heard(tracker);
      await rig.direct.must(...change);
      await told(tracker, 1000);
      expect(await tracker.call('GET', 'k')).toBe(value);
    }
  });
});
