// The feed's events are made late, so that a plain hit is sure to miss the latest write.
import { describe, expect, test } from 'vitest';
import { editInfo, startFront } from '../servers/front.js';
import { type Client, connect } from '../support/client.js';
import { startServerFor } from '../support/feeds.js';
import { commandCalls, infoNumber, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { startGroup } from '../topology/sentinel.js';
import { FEEDS, startRig } from './rig.js';

const LATE_MS = 250;
const confirmHits = ['session:'];
const hits = (proxy) => metric(proxy, 'trackside_cache_hits_total');

async function untilCached(proxy, client: Client, key: string): Promise<void> {
  const before = await hits(proxy);
  await until(async () => (await client.must('GET', key), (await hits(proxy)) > before));
}

describe.each(FEEDS)('on the %s feed', (feed) => {
  async function start() {
    const rig = await startRig(feed, { confirmHits });
    const client = await rig.open();
    for (const key of ['session:1', 'page:1']) {
      await rig.direct.must('SET', key, 'old');
      await rig.warm(client, 'GET', key);
    }
    return { rig, client };
  }

  test('a confirmed hit has a write that a plain hit has not heard of', async () => {
    const { rig, client } = await start();
    rig.relay.delay(LATE_MS, 'feed');
    await rig.direct.must('MSET', 'session:1', 'new', 'page:1', 'new');
    expect(await client.must('GET', 'page:1')).toBe('old');
    expect(await client.must('GET', 'session:1')).toBe('new');
  });

  test('one confirmed key confirms the whole read', async () => {
    const { rig, client } = await start();
    await rig.warm(client, 'MGET', 'page:1', 'session:1');
    rig.relay.delay(LATE_MS, 'feed');
    await rig.direct.must('SET', 'session:1', 'new');
    expect(await client.must('MGET', 'page:1', 'session:1')).toEqual(['old', 'new']);
  });

  test('a pipeline of confirmed hits shares a PING and reads no value', async () => {
    const { rig, client } = await start();
    const [reads, pings] = [
      await commandCalls(rig.direct, 'get'),
      await commandCalls(rig.direct, 'ping'),
    ];
    const replies = await client.pipeline(Array(100).fill(['GET', 'session:1']));
    expect(replies).toEqual(Array(100).fill('old'));
    // The audit compares a hit now and then.
    expect((await commandCalls(rig.direct, 'get')) - reads).toBeLessThanOrEqual(1);
    expect((await commandCalls(rig.direct, 'ping')) - pings).toBeLessThan(10);
  });

  test('a hit whose PING is never answered is read from the server', async () => {
    const { rig, client } = await start();
    rig.relay.stall('feed');
    await rig.direct.must('SET', 'session:1', 'new');
    expect(await client.pipeline([['GET', 'session:1'], ['PING']])).toEqual(['new', 'PONG']);
  });

  test('a write through one proxy is read at once through another', async () => {
    const { rig, client } = await start();
    const writer = await connect((await startTestProxy(rig.server, { feed })).port);
    rig.relay.delay(3, 'feed');
    const before = await hits(rig.proxy);
    for (let version = 0; version < 40; version++) {
      await writer.must('SET', 'session:1', version);
      for (let n = 0; n < 5; n++) expect(await client.must('GET', 'session:1')).toBe(`${version}`);
    }
    expect((await hits(rig.proxy)) - before).toBeGreaterThan(40);
  });
});

async function expectFreshReads(upstream: string, write: (key: string, value: string) => unknown) {
  const proxy = await startTestProxy(upstream, { confirmHits: ['*'] });
  const client = await connect(proxy.port);
  for (const key of ['a', 'b', 'c']) {
    for (let version = 0; version < 25; version++) {
      await write(key, `${key}${version}`);
      expect(await client.must('GET', key)).toBe(`${key}${version}`);
      await untilCached(proxy, client, key);
    }
  }
  return { proxy, client };
}

test('over a Cluster, each hit is confirmed on the node of its key', async () => {
  const cluster = await startCluster();
  const { proxy, client } = await expectFreshReads(cluster.url, (key, value) =>
    cluster.call('SET', key, value),
  );
  const { client: direct } = await cluster.ownerOf('a');
  const [pings, before] = [await commandCalls(direct, 'ping'), await hits(proxy)];
  for (let n = 0; n < 50; n++) await client.must('GET', 'a');
  const served = (await hits(proxy)) - before;
  expect(served).toBeGreaterThan(40);
  expect((await commandCalls(direct, 'ping')) - pings).toBeGreaterThanOrEqual(served);
});

test('under Sentinel, hits are confirmed on the primary', async () => {
  const group = await startGroup();
  await expectFreshReads(group.url, (key, value) => group.call('SET', key, value));
});

describe.each(['tracking', 'per-key'] as const)('through a middle tier on the %s feed', (feed) => {
  async function start() {
    const server = await startServerFor(feed);
    const direct = await connect(server.port);
    await direct.must('MSET', 'session:1', 'old', 'page:1', 'old');
    const far = await startRelay(server);
    const middle = await startTestProxy(far);
    const sidecar = await startTestProxy(`redis://127.0.0.1:${middle.port}`, { confirmHits });
    return { direct, far, middle, sidecar, client: await connect(sidecar.port) };
  }

  test("a sidecar's hit waits for the tier's own feed", async () => {
    const { direct, far, sidecar, client } = await start();
    await untilCached(sidecar, client, 'session:1');
    await untilCached(sidecar, client, 'page:1');
    far.delay(LATE_MS, 'feed');
    await direct.must('MSET', 'session:1', 'new', 'page:1', 'new');
    expect(await client.must('GET', 'page:1')).toBe('old');
    expect(await client.must('GET', 'session:1')).toBe('new');
  });

  test("a sidecar's miss is not answered by the tier's old entry", async () => {
    const { direct, far, middle, client } = await start();
    const ofMiddle = await connect(middle.port);
    await untilCached(middle, ofMiddle, 'session:1');
    far.delay(LATE_MS, 'feed');
    await direct.must('SET', 'session:1', 'new');
    expect(await ofMiddle.must('GET', 'session:1')).toBe('old');
    expect(await client.must('GET', 'session:1')).toBe('new');
  });
});

test('a reload confirms the hits of entries that were cached before it', async () => {
  const rig = await startRig('per-key');
  const client = await rig.open();
  await rig.direct.must('SET', 'session:1', 'old');
  await rig.warm(client, 'GET', 'session:1');
  const { url: upstream } = rig.relay;
  rig.proxy.reload({ upstream, feed: 'per-key', logLevel: 'silent', confirmHits });
  rig.relay.delay(LATE_MS, 'feed');
  await rig.direct.must('SET', 'session:1', 'new');
  expect(await client.must('GET', 'session:1')).toBe('new');
});

test('with no feed such keys are not cached, and the log says so', async () => {
  const server = await startServer({ kind: 'managed' });
  const direct = await connect(server.port);
  await direct.must('MSET', 'session:1', 'v', 'page:1', 'v');
  const flags = ['--feed', 'none', '--sole-writer', '--confirm-hits', 'session:'];
  const proxy = await spawnProxy(['--upstream', server.url, ...flags]);
  const client = await connect(proxy.port);
  await untilCached(proxy, client, 'page:1');
  const before = await infoNumber(direct, 'keyspace_hits');
  for (let n = 0; n < 10; n++) await client.must('GET', 'session:1');
  expect((await infoNumber(direct, 'keyspace_hits')) - before).toBe(10);
  await expect.poll(() => proxy.output()).toContain('Keys under --confirm-hits are not cached');
});

test('behind a tier that cannot confirm, such keys are not cached, and the log says so', async () => {
  const server = await startServerFor('tracking');
  await (await connect(server.port)).must('MSET', 'session:1', 'v', 'page:1', 'v');
  const middle = await startTestProxy(server);
  const reply = editInfo((text) => text.replace('trackside_confirms_hits:1\r\n', ''));
  const older = await startFront(middle, { reply });
  const proxy = await spawnProxy(['--upstream', older.url, '--confirm-hits', 'session:']);
  const client = await connect(proxy.port);
  await untilCached(proxy, client, 'page:1');
  const before = await hits(proxy);
  for (let n = 0; n < 10; n++) await client.must('GET', 'session:1');
  expect(await hits(proxy)).toBe(before);
  await expect.poll(() => proxy.output()).toContain('may still be read stale');
});
