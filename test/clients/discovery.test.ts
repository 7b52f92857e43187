// The Cluster and Sentinel clients of the two Node libraries. `npm run interop` has the others.
import { Queue, QueueEvents, Worker } from 'bullmq';
import { Cluster, Redis } from 'ioredis';
import { BasicPooledClientSideCache, createCluster, createSentinel } from 'redis';
import { expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { startTestProxy } from '../support/proxy.js';
import { onRelease } from '../support/resources.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { STAGES, TAG } from './failovers.js';

const host = '127.0.0.1';
const PATIENTLY = { timeout: 30_000, interval: 50 };
const ignore = () => undefined;

function ioredis(create) {
  const [client, subscriber] = [create(), create()].map((one) => one.on('error', ignore));
  onRelease(() => [client, subscriber].forEach((one) => one.disconnect()));
  return {
    client,
    async subscribe(channel, listener) {
      subscriber.on('message', (_, message) => listener(message));
      await subscriber.subscribe(channel);
    },
  };
}

async function nodeRedis(client) {
  await client.on('error', ignore).connect();
  onRelease(() => client.destroy());
  return { client, subscribe: (channel, listener) => client.subscribe(channel, listener) };
}

const CLIENTS = {
  cluster: {
    ioredis: (port) => ioredis(() => new Cluster([{ host, port }])),
    'node-redis': (port) => nodeRedis(createCluster({ rootNodes: [{ socket: { host, port } }] })),
  },
  sentinel: {
    ioredis: (port) => ioredis(() => new Redis({ sentinels: [{ host, port }], name: 'main' })),
    'node-redis': (port) =>
      nodeRedis(createSentinel({ sentinelRootNodes: [{ host, port }], name: 'main' })),
  },
};

it.each(['cluster', 'sentinel'])(
  'the %s clients of ioredis and node-redis ride through a failover',
  { timeout: 120_000 },
  async (mode) => {
    const stage = await STAGES[mode]();
    const rounds = [];
    for (const [name, open] of Object.entries(CLIENTS[mode])) {
      const { client, subscribe } = await open(stage.port);
      const heard = new Set();
      await subscribe(name, (message) => heard.add(message));
      rounds.push(async (value) => {
        await until(() => client.set(TAG + name, value), PATIENTLY);
        expect(await client.get(TAG + name), name).toBe(value);
        expect(await stage.call('GET', TAG + name), name).toBe(value);
        const hears = () => client.publish(name, value).then(() => heard.has(value));
        await until(hears, { ...PATIENTLY, what: `${name} to hear a message` });
      });
    }
    await Promise.all(rounds.map((round) => round('before')));
    await stage.failOver();
    await Promise.all(rounds.map((round) => round('after')));
  },
);

it("a Cluster client's own cache and sharded pub/sub work, through resharding", async () => {
  const cluster = await startCluster({ primaries: 2 });
  const { port } = await startTestProxy(cluster, { presentAs: 'cluster' });
  const cache = new BasicPooledClientSideCache();
  const rootNodes = [{ socket: { host, port } }];
  const { client } = await nodeRedis(createCluster({ rootNodes, RESP: 3, clientSideCache: cache }));
  await client.set('k', 'old');
  for (let i = 0; i < 3; i++) expect(await client.get('k')).toBe('old');
  expect(cache.stats().hitCount).toBe(2);
  await cluster.moveSlot('k');
  await cluster.call('SET', 'k', 'new');
  await expect.poll(() => client.get('k')).toBe('new');

  const other = ioredis(() => new Cluster([{ host, port }], { shardedSubscribers: true })).client;
  const heard = [];
  other.on('smessage', (channel, message) => heard.push(`ioredis ${channel} ${message}`));
  await other.ping();
  for (const channel of ['a', 'b']) {
    await other.ssubscribe(channel);
    await client.sSubscribe(channel, (message) => heard.push(`node-redis ${channel} ${message}`));
    await client.sPublish(channel, 'hi');
  }
  await expect
    .poll(() => heard.toSorted())
    .toEqual(['ioredis a hi', 'ioredis b hi', 'node-redis a hi', 'node-redis b hi']);
});

it('an ioredis that wants a replica is given the proxy', async () => {
  const server = await startServer({ kind: 'legacy' });
  const { sentinelPort: port } = await startTestProxy(server, { sentinelListen: '127.0.0.1:0' });
  const options = { sentinels: [{ host, port }], name: 'mymaster', role: 'slave' };
  const { client } = ioredis(() => new Redis(options));
  expect(await client.get('k')).toBeNull();
  expect(await client.info()).toMatch(/^role:master/m);
});

it('BullMQ works over a Cluster with a hash tag in its prefix, and not without', async () => {
  // It needs streams.
  const cluster = await startCluster({ kind: 'modern', primaries: 2 });
  const connection = { host, port: (await startTestProxy(cluster)).port };
  const options = { connection, prefix: '{bull}' };
  const [plain, queue] = [new Queue('sums', { connection }), new Queue('sums', options)];
  const events = new QueueEvents('sums', options);
  const worker = new Worker('sums', async ({ data }) => data.a + data.b, options);
  onRelease(() => Promise.all([plain, queue, events, worker].map((one) => one.close())));
  await expect(plain.add('sum', {})).rejects.toThrow(/CROSSSLOT/);
  await events.waitUntilReady();
  const job = await queue.add('sum', { a: 1, b: 2 });
  expect(await job.waitUntilFinished(events)).toBe(3);
});
