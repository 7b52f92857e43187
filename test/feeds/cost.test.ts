// What the proxy costs the server in commands, with its default settings.
import { describe, expect, test } from 'vitest';
import { FEEDS, heard, type Rig, startRig, told } from '../coherence/rig.js';
import { type Client, connect } from '../support/client.js';
import { startServerFor } from '../support/feeds.js';
import { commandCalls, infoNumber, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { Random } from '../support/random.js';
import { sleep, until } from '../support/wait.js';
import { inPipelines, range } from './full-server.js';

const COMMANDS = 8000;
const SLOW = { timeout: 120_000 };

type Load = (random: Random, n: number) => (string | number)[];

const onFewKeys =
  (writeShare: number, kind = 'key'): Load =>
  (random) => {
    const key = `${kind}:${random.below(200)}`;
    return random.chance(writeShare) ? ['SET', key, 'v'] : ['GET', key];
  };

const LOADS: [name: string, most: number, load: Load][] = [
  ['reads that never repeat', 1.15, (_, n) => ['GET', `key:${n}`]],
  ['half reads and half writes on 200 keys', 1.15, onFewKeys(0.5)],
  [
    'a session store',
    1.15,
    (_, n) => {
      const key = `key:${(Math.floor(n / 2) * 7) % 200}`;
      return n % 2 === 0 ? ['GET', key] : ['EXPIRE', key, 1000];
    },
  ],
  ['5% writes on 200 keys', 0.3, onFewKeys(0.05)],
];

async function start(feed, options = {}) {
  const server = await startServerFor(feed);
  const direct = await connect({ port: server.port, record: false });
  await inPipelines(direct, range(200), (n) => ['MSET', `key:${n}`, 'v', `hot:${n}`, 'v']);
  const proxy = await startTestProxy(server, options);
  const client = await connect({ port: proxy.port, record: false });
  const random = new Random(1);
  let sent = 0;

  /** Gives the server's commands for each of the client's. */
  async function run(load: Load, count = COMMANDS): Promise<number> {
    const before = await infoNumber(direct, 'total_commands_processed');
    for (let left = count; left > 0; left--) await client.must(...load(random, sent++));
    return ((await infoNumber(direct, 'total_commands_processed')) - before) / count;
  }

  return { direct, proxy, run, gauge: (name) => metric(proxy, `trackside_${name}`) };
}

describe.each(['per-key', 'tracking'])('on the %s feed', SLOW, (feed) => {
  test.each(LOADS)('%s cost the server under %f commands each', async (_, most, load) => {
    const { direct, run } = await start(feed);
    await run(load, COMMANDS / 4);
    expect(await run(load), String(await direct.must('INFO', 'commandstats'))).toBeLessThan(most);
  });

  test('an idle proxy that holds nothing sends the server at most two commands a second', async () => {
    const { direct, run } = await start(feed);
    await run((_, n) => ['SET', 'k', n], 10);
    await sleep(3000);
    const [before, began] = [await infoNumber(direct, 'total_commands_processed'), Date.now()];
    await sleep(10_000);
    const commands = (await infoNumber(direct, 'total_commands_processed')) - before - 1;
    expect(commands / ((Date.now() - began) / 1000)).toBeLessThanOrEqual(2);
  });
});

describe('the cache', SLOW, () => {
  test('serves a hot prefix while another is all writes', async () => {
    const { run, gauge } = await start('per-key');
    const [hot, written] = [onFewKeys(0, 'hot'), onFewKeys(0.6)];
    const mixed: Load = (random, n) => (n % 2 === 0 ? hot : written)(random, n);
    await run(mixed, 4000);
    const before = await gauge('cache_hits_total');
    await run(mixed, 4000);
    expect((await gauge('cache_hits_total')) - before).toBeGreaterThan(1900);
    expect(await gauge('cache_kinds_not_paying')).toBe(1);
  });

  test('stands down when a load turns bad, and comes back when it turns good', async () => {
    const { run, gauge } = await start('per-key');
    const costs = (load, isRight) =>
      until(async () => isRight(await run(load, 1000)), { timeout: 30_000 });
    for (let round = 0; round < 2; round++) {
      await costs(onFewKeys(0.01), (cost) => cost < 0.2);
      await costs(onFewKeys(0.6), (cost) => cost < 1.05);
      await until(async () => {
        await run(onFewKeys(0.6), 500);
        return (await gauge('cache_entries')) === 0;
      });
    }
  });

  test('keeps its entries through writes of other keys, which cost nothing', async () => {
    const { run, gauge } = await start('per-key');
    await until(async () => (await run(onFewKeys(0), 1000)) < 0.1, { timeout: 30_000 });
    expect(await run(onFewKeys(1, 'other'), 3000)).toBeLessThan(1.05);
    expect([await gauge('cache_paying'), await gauge('cache_entries')]).toEqual([1, 200]);
  });

  test("stands down where other writers' changes keep it from paying", async () => {
    const { direct, proxy, run, gauge } = await start('per-key');
    const client = await connect(proxy.port);
    await run(onFewKeys(0), 2000);
    const hasStoodDown = async () => {
      await inPipelines(direct, range(200), (n) => ['SET', `key:${n}`, 'new']);
      await client.must('DBSIZE');
      await inPipelines(client, range(200), (n) => ['GET', `key:${n}`], 1);
      return (await gauge('cache_entries')) === 0;
    };
    await until(hasStoodDown, { timeout: 30_000 });
  });

  test('keeps caching under --cache-always', async () => {
    const { run, gauge } = await start('per-key', { cacheAlways: true });
    expect(await run(onFewKeys(0.5), 3000)).toBeGreaterThan(1.3);
    expect(await gauge('cache_hits_total')).toBeGreaterThan(100);
  });
});

describe.each(FEEDS)('on the %s feed', (feed) => {
  const readAll = (client: Client) => client.pipeline(range(100).map((n) => ['GET', `key:${n}`]));

  test.each(['server', 'proxy'])('no key is read again after the %s pauses', SLOW, async (who) => {
    const server = await startServerFor(feed);
    const direct = await connect(server.port);
    await inPipelines(direct, range(100), (n) => ['SET', `key:${n}`, 'old']);
    const proxy = await spawnProxy(['--upstream', server.url, '--feed', feed]);
    const client = await connect(proxy.port);
    await until(
      async () =>
        (await readAll(client)) && (await metric(proxy, 'trackside_cache_entries')) === 100,
    );
    const reads = await commandCalls(direct, 'GET');
    const paused = who === 'server' ? server : proxy;
    paused.signal('SIGSTOP');
    const written = direct.must('SET', 'key:0', 'new');
    await sleep(2000);
    paused.signal('SIGCONT');
    await written;
    await until(async () => (await metric(proxy, 'trackside_feed_gaps_total')) > 0);
    await until(() => metric(proxy, 'trackside_feed_healthy'));
    expect(await readAll(client)).toEqual(['new', ...Array(99).fill('old')]);
    expect((await commandCalls(direct, 'GET')) - reads).toBe(1);
  });

  test('hits resume only once the feed has caught up with the replies that left unfenced', async () => {
    const rig = await startRig(feed);
    const [reader, worker] = [await rig.open(), await rig.open()];
    await rig.direct.must('SET', 'data', 0);
    await rig.warm(reader, 'GET', 'data');
    // A heartbeat then takes too long to be trusted, but not so long that the feed is replaced.
    rig.relay.delay(1000, 'feed');
    await until(async () => (await rig.metric('feed_healthy')) === 0);
    rig.relay.delay(300, 'feed');
    // The heartbeat that ends the suspension passes the server while the entry is still good.
    const pings = () => rig.relay.connections('feed')[0].sent.split('PING').length;
    const before = pings();
    await until(() => pings() > before, { interval: 1 });
    await sleep(150);
    await rig.direct.must('SET', 'data', 1);
    await worker.must('DBSIZE');
    for (let isBack = false; !isBack;) {
      isBack = (await rig.metric('feed_healthy')) === 1;
      if (isBack) expect(await reader.call('GET', 'data')).toBe('1');
    }
    expect(await rig.metric('cache_evictions_total', { reason: 'reset' })).toBe(0);
  });
});

describe.each(FEEDS)('with the server some way off, the %s feed', (feed) => {
  async function startFar(prepare = []): Promise<{ rig: Rig; tracker: Client; writer: Client }> {
    const server = prepare.length > 0 ? 'tracking' : feed;
    const rig = await startRig(server, { feed, heartbeatInterval: 20 }, [], prepare);
    // The batch must reach the server before the feed's SUBSCRIBE, as it does on one network.
    rig.relay.delay(2, 'all');
    rig.relay.delay(2, 'feed', 'requests');
    const [tracker, writer] = [await rig.track(), await rig.open()];
    await tracker.must('GET', 'k');
    await until(() => commandCalls(rig.direct, 'PING').then((calls) => calls > 60));
    return { rig, tracker, writer };
  }

  test('fences writes without a PING, and still ahead of their replies', async () => {
    const { rig, tracker, writer } = await startFar();
    const before = await rig.metric('early_fences_total');
    for (let n = 0; n < 40; n++) {
      await writer.must('EVAL', "return redis.call('INCR', 'k')", 0);
      expect(await tracker.invalidations()).toEqual(['k']);
      expect(await tracker.call('GET', 'k')).toBe(String(n + 1));
    }
    expect((await rig.metric('early_fences_total')) - before).toBeGreaterThan(40);
    const channels = await rig.direct.must('PUBSUB', 'CHANNELS', '__trackside__:*');
    expect(channels.length).toBeLessThan(20);
  });

  test('trusts no SUBSCRIBE that overtook its batch', async () => {
    const { rig, tracker, writer } = await startFar();
    rig.relay.delay(30, 'data', 'requests');
    rig.relay.delay(30, 'feed');
    for (let n = 0; n < 5; n++) {
      await writer.must('EVAL', "return redis.call('INCR', 'k')", 0);
      // The proxy answers CLIENT ID itself, so nothing more is fenced.
      await tracker.must('CLIENT', 'ID');
      expect(tracker.takeInvalidations()).toEqual(['k']);
      await tracker.must('GET', 'k');
    }
  });

  test('falls back to the PING for a user who may not run PUBSUB', async () => {
    const { rig, tracker } = await startFar([
      ['ACL', 'SETUSER', 'app', 'on', '>pw', '~*', '+@all', '-pubsub'],
    ]);
    const writer = await rig.open({ username: 'app', password: 'pw' });
    for (let n = 0; n < 10; n++) {
      await writer.must('EVAL', "return redis.call('INCR', 'k')", 0);
      expect(await heard(tracker)).toEqual(['k']);
      await tracker.must('GET', 'k');
    }
    const [denial] = await rig.direct.must('ACL', 'LOG');
    expect(denial[1]).toBe(1);
  });
});

test("a proxy that has gone idle hears a tracking client's keys from its first read", async () => {
  const rig = await startRig('per-key');
  await sleep(2600);
  await rig.direct.must('FLUSHALL');
  const tracker = await rig.track();
  await tracker.must('GET', 'k');
  await rig.direct.must('SET', 'k', 'v');
  expect(await told(tracker)).toEqual(['k']);
  await sleep(300);
  expect(await heard(tracker)).toEqual([]);
});
