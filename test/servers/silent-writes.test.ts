import { beforeAll, describe, expect, test } from 'vitest';
import { check, printCheck } from '../check/run-check.js';
import { heard, notificationFlags, openTracker, startRig, told } from '../coherence/rig.js';
import { upstreamBinary } from '../support/binaries.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { commandCalls, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';
import { editInfo, startFront } from './front.js';

const { commands } = await upstreamBinary();
const FEEDS = ['per-key', 'keyspace'] as const;
const FLAGS = '--notify-keyspace-events';
const FULL = ['--maxmemory', '100mb', '--maxmemory-policy', 'allkeys-lru'];

beforeAll(builtCli);

describe.runIf(commands.has('arset')).each(FEEDS)('on Redis 8.8 and the %s feed', (feed) => {
  test('a write to an array gives one push, whoever makes it', async () => {
    const rig = await startRig(feed);
    const [reader, listener] = [await rig.track(), await rig.track('BCAST')];
    for (const writer of [await rig.open(), rig.direct]) {
      await reader.must('ARGET', 'k', 0);
      await writer.must('ARSET', 'k', 0, 'a');
      expect([await heard(reader), await heard(listener)]).toEqual([['k'], ['k']]);
    }
  });

  test('without the class a, the proxy tells of its own, and arrays are not held', async () => {
    const rig = await startRig(
      feed,
      { configureKeyspace: false },
      [FLAGS, 'KEg$lshzxtd'],
      [['ARSET', 'other', 0, 'a']],
    );
    const [reader, listener] = [await rig.track(), await rig.track('BCAST')];
    await (await rig.open()).must('ARSET', 'k', 0, 'a');
    expect(await heard(listener)).toEqual(['k']);
    await reader.must('ARGET', 'k', 0);
    await rig.direct.must('ARSET', 'k', 0, 'b');
    expect(await told(reader)).toEqual(['k']);
  });

  test('no read that a vector set could change is cached, or tracked for long', async () => {
    const rig = await startRig(feed, {}, [], [['SET', 's', 1]]);
    const [client, tracker] = [await rig.open(), await rig.track()];
    for (const name of ['EXISTS', 'TYPE'])
      expect(await rig.isNeverHit(client, name, 'v'), name).toBe(true);
    // Other reads of absent keys are cached only until the server's first vector set.
    await rig.warm(client, 'GET', 'v');
    await tracker.must('GET', 'v');
    await rig.direct.must('VADD', 'v', 'VALUES', 2, 1, 1, 'e');
    expect(await told(tracker)).toContain(null);
    expect(await client.raw('GET', 'v')).toMatch(/^-WRONGTYPE/);
    expect(await rig.isNeverHit(client, 'GET', 'absent')).toBe(true);
    expect(await rig.isNeverHit(client, 'EXISTS', 'v')).toBe(true);
    await tracker.must('VCARD', 'v');
    await rig.direct.must('VREM', 'v', 'e');
    expect(await told(tracker)).toEqual(['v']);
    await rig.warm(client, 'GET', 's');
    await rig.warm(client, 'MGET', 's', 'v');
  });
});

test.runIf(commands.has('arset'))('taking the class e back keeps the class a', async () => {
  const rig = await startRig('per-key', {}, [...FULL, FLAGS, 'a']);
  expect(await notificationFlags(rig.direct)).toBe('AK');
  await (await connect(rig.server.port)).must('PSUBSCRIBE', '*');
  await rig.warm(await rig.open(), 'MGET', 'k');
  await until(async () => !(await notificationFlags(rig.direct)).includes('A'));
  expect([...(await notificationFlags(rig.direct))].sort()).toEqual([...'Kg$lshzxtda'].sort());
});

test('taking the class e back keeps a class that the proxy has never heard of', async () => {
  const server = await startServer({ kind: 'modern', args: [...FULL, FLAGS, 'm'] });
  // The server's `m` plays a class `q`, which is part of A.
  const front = await startFront(server, {
    request: (args) => (args[1] === 'SET' ? args.with(3, args[3]!.replace('q', 'm')) : undefined),
    reply: (raw) =>
      raw.replace(/(?<=keyspace-events\r\n)\$\d+\r\n(.*)/, (_, flags: string) => {
        const shown = flags.replace('m', flags.includes('A') ? '' : 'q');
        return `$${shown.length}\r\n${shown}`;
      }),
  });
  const direct = await connect(server.port);
  const tracker = await openTracker(await startTestProxy(front, { feed: 'per-key' }));
  await tracker.must('GET', 'k');
  await (await connect(server.port)).must('PSUBSCRIBE', '*');
  await until(async () => !(await notificationFlags(direct)).includes('A'));
  expect([...(await notificationFlags(direct))].sort()).toEqual([...'Kg$lshzxtdm'].sort());
});

test.each(FEEDS)('on the %s feed, caching ends once an unknown write has run', async (feed) => {
  const server = await startServer({ kind: 'modern' });
  // APPEND plays a module's command.
  const front = await startFront(server, {
    reply: (raw) => raw.replace('\nappend\r', '\nmy.put\r').replace('_append:', '_MY.PUT:'),
  });
  const direct = await connect(server.port);
  await direct.must('SET', 'k', 'v');
  const proxy = await startTestProxy(front, { feed });
  const client = await connect(proxy.port);
  async function isCached(...read: string[]): Promise<boolean> {
    const before = await commandCalls(direct, read[0]!);
    for (let n = 0; n < 8; n++) await client.must(...read);
    return (await commandCalls(direct, read[0]!)) - before < 8;
  }
  await until(() => isCached('GET', 'k'));
  expect(await isCached('EXISTS', 'k')).toBe(false);
  await direct.must('APPEND', 'other', 'x');
  await until(async () => (await metric(proxy, 'trackside_cache_entries')) === 0);
  expect(await isCached('GET', 'k')).toBe(false);
});

test('where INFO counts no commands, the log says so, and an emptied server is noticed', async () => {
  const server = await startServer({ kind: 'modern' });
  const reply = editInfo((text) => text.replace(/^cmdstat_.*\r\n/gm, ''));
  const front = await startFront(server, { reply });
  const proxy = await spawnProxy([
    '--upstream',
    front.url,
    '--feed',
    'per-key',
    '--log-format',
    'json',
  ]);
  const [direct, tracker] = [await connect(server.port), await openTracker(proxy)];
  expect(proxy.output()).toContain('INFO has no commandstats');
  expect(proxy.output()).not.toContain('within a second');
  expect((await printCheck(front, { feed: 'per-key' })).text).toMatch(/does not count\s+commands/);
  expect(JSON.stringify(await check(front, { feed: 'per-key' }))).not.toContain('within a second');
  await direct.must('SET', 'k', 'v');
  await tracker.must('GET', 'k');
  await sleep(600);
  expect(await heard(tracker)).toEqual([]);
  await direct.must('FLUSHALL');
  expect(await told(tracker)).toContain(null);
  expect(await tracker.must('GET', 'k')).toBe(null);
});
