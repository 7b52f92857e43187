import { describe, expect, it } from 'vitest';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { commandCalls, spawnProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { FEEDS, startRig, told } from './rig.js';

const EVERY_HIT = { auditRate: '100%' };
const UNWATCHED = { ...EVERY_HIT, soleWriter: true };

const audits = (rig, outcome?) => rig.metric('audits_total', outcome && { outcome });

/** Reads until the cache has answered. Audits reach the server too, so only the proxy can tell. */
async function hit(rig, client, ...command) {
  const before = await rig.metric('cache_hits_total');
  await until(async () => {
    await client.must(...command);
    return (await rig.metric('cache_hits_total')) > before;
  });
}

describe.each(FEEDS)('on the %s feed', (feed) => {
  it('finds nothing stale under racing writers, though replies do differ', async () => {
    const rig = await startRig(feed, EVERY_HIT);
    const keys = ['a', 'b', 'c', 'd'];
    const [reader, writer] = [await rig.open({ protocol: 3 }), await rig.open()];
    const race = async (round) => {
      for (let n = 0; n < 5; n++) await reader.pipeline(keys.map((key) => ['GET', key]));
      await (round % 2 ? writer : rig.direct).must('INCR', keys[round % 3]);
    };
    let round = 0;
    await until(async () => (await race(round++), (await audits(rig, 'explained')) > 50), {
      timeout: 20_000,
    });
    expect(await audits(rig, 'matched')).toBeGreaterThan(0);
    expect(await rig.metric('stale_hits_total')).toBe(0);
  });

  it('waits for an invalidation that is late, and calls it no fault', async () => {
    const rig = await startRig(feed, EVERY_HIT);
    const client = await rig.open();
    await hit(rig, client, 'GET', 'k');
    rig.relay.delay(300, 'feed');
    await rig.direct.must('SET', 'k', 'new');
    await client.must('GET', 'k');
    await until(async () => (await audits(rig, 'explained')) + (await audits(rig, 'stale')) > 0);
    expect(await rig.metric('stale_hits_total')).toBe(0);
  });
});

it('catches a second writer behind --sole-writer, drops the entry and tells its tracker', async () => {
  const rig = await startRig('none', UNWATCHED, [], [['SET', 'k', 'old']]);
  const client = await rig.track();
  await hit(rig, client, 'GET', 'k');
  await rig.direct.must('SET', 'k', 'new');
  expect(await client.call('GET', 'k')).toBe('old');
  expect(await told(client)).toEqual(['k']);
  expect(await rig.metric('stale_hits_total')).toBe(1);
  expect(await client.call('GET', 'k')).toBe('new');
});

it("reads again in the client's database and protocol", async () => {
  const rig = await startRig('none', UNWATCHED);
  const client = await rig.open({ protocol: 3 });
  await client.must('SELECT', 3);
  await client.pipeline([
    ['HSET', 'h', 'f', 'v'],
    ['ZADD', 'z', 1.5, 'm'],
  ]);
  await hit(rig, client, 'HGETALL', 'h');
  await hit(rig, client, 'ZSCORE', 'z', 'm');
  const hits = await rig.metric('cache_hits_total');
  await until(async () => (await audits(rig, 'matched')) === hits);
});

it('takes members in another order for the same set, but not swapped values', async () => {
  const prepare = [
    ['HMSET', 'same', 'a', 1, 'b', 2],
    ['HMSET', 'swapped', 'a', 1, 'b', 2],
  ];
  const rig = await startRig('none', UNWATCHED, [], prepare);
  const client = await rig.open();
  for (const key of ['same', 'swapped']) await hit(rig, client, 'HGETALL', key);
  await until(async () => (await audits(rig)) === 2);
  await rig.direct.pipeline([
    ['DEL', 'same'],
    ['HMSET', 'same', 'b', 2, 'a', 1],
    ['HMSET', 'swapped', 'a', 2, 'b', 1],
  ]);
  for (const key of ['same', 'swapped']) await client.must('HGETALL', key);
  await until(async () => (await audits(rig)) === 4);
  expect([await audits(rig, 'matched'), await audits(rig, 'stale')]).toEqual([3, 1]);
});

it('reads about the share that it is given, and nothing by default', async () => {
  const rig = await startRig('tracking');
  const client = await rig.open();
  const read = () => client.pipeline(Array.from({ length: 10_000 }, () => ['GET', 'k']));
  await rig.warm(client, 'GET', 'k');
  // On a busy machine the feed can be late, and some of the reads are then misses.
  const rereads = async () =>
    (await commandCalls(rig.direct, 'GET')) - (await rig.metric('cache_misses_total'));
  const before = await rereads();
  await read();

  const addresses = { listen: '127.0.0.1:0', admin: '127.0.0.1:0', logLevel: 'silent' };
  rig.proxy.reload({ ...addresses, upstream: rig.relay.url, feed: 'tracking', auditRate: '10%' });
  await read();
  await until(async () => (await audits(rig)) > 800);
  expect((await rereads()) - before).toBeLessThan(1200);
});

it.each([
  [[], 'shown with --top-keys'],
  [['--top-keys'], 'patient:7'],
])('logs a stale reply, and with %j names its key as "%s"', async (flags, key) => {
  const [server] = await Promise.all([startServer({ kind: 'legacy' }), builtCli()]);
  const unwatched = ['--feed', 'none', '--sole-writer', '--audit-rate', '1'];
  const proxy = await spawnProxy(['--upstream', server.url, ...unwatched, ...flags]);
  const [client, direct] = [await connect(proxy.port), await connect(server.port)];
  const line = await until(
    async () => {
      await client.must('GET', 'patient:7');
      await direct.must('INCR', 'patient:7');
      return proxy.logs().find(({ level }) => level === 'error');
    },
    { interval: 50 },
  );
  expect(line).toMatchObject({ msg: expect.stringContaining('stale'), command: 'get', key });
});
