// These need Redis 8.4 or Valkey 9, which `npm run matrix` is given.
import { beforeAll, describe, expect, test } from 'vitest';
import { FEEDS, openTracker, told } from '../coherence/rig.js';
import { upstreamBinary } from '../support/binaries.js';
import { builtCli } from '../support/build.js';
import { connect, ReplyError } from '../support/client.js';
import { metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster, type TestCluster } from '../topology/cluster.js';

const { commands } = await upstreamBinary();
const isImported = commands.has('cluster|migration');

beforeAll(builtCli);

/** Resolves as soon as the slot's old owner redirects. */
async function migrate(cluster: TestCluster, key: string) {
  const [slot, source] = [await cluster.slotOf(key), await cluster.ownerOf(key)];
  const target = cluster.primaries.find((one) => one !== source)!;
  const start = () =>
    isImported
      ? target.client.must('CLUSTER', 'MIGRATION', 'IMPORT', slot, slot)
      : source.client.must('CLUSTER', 'MIGRATESLOTS', 'SLOTSRANGE', slot, slot, 'NODE', target.id);
  await start();
  const hasLeft = async () => (await source.client.call('EXISTS', key)) instanceof ReplyError;
  await until(hasLeft, { interval: 1, timeout: 15_000 });
  return target.client;
}

describe.runIf(isImported || commands.has('cluster|migrateslots'))('an atomic migration', () => {
  test.each(FEEDS)('leaves no hit older than a later reply, on the %s feed', async (feed) => {
    const cluster = await startCluster({ primaries: 2 });
    const proxy = await startTestProxy(cluster, { feed });
    const [client, tracker] = [await connect(proxy.port), await openTracker(proxy)];
    const hits = () => metric(proxy, 'trackside_cache_hits_total');
    for (const key of ['a', 'b', 'c', 'd']) {
      await cluster.call('SET', key, 'old');
      await until(async () => {
        const before = await hits();
        return (await client.must('GET', key)) === 'old' && (await hits()) > before;
      });
      await tracker.must('GET', key);
      tracker.takeInvalidations();
      await (await migrate(cluster, key)).must('SET', key, 'new');
      // Any reply from the upstream could have revealed that write.
      await client.must('DBSIZE');
      expect(await client.must('GET', key)).toBe('new');
      expect(await told(tracker)).not.toEqual([]);
    }
    expect(await client.must('PUBSUB', 'SHARDCHANNELS')).toEqual([]);
  });

  test('is found by polling where SSUBSCRIBE is denied, and the log says so', async () => {
    const user = ['--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', '-ssubscribe'];
    const cluster = await startCluster({ primaries: 2, args: user });
    const proxy = await spawnProxy(['--upstream', cluster.url]);
    const client = await connect(proxy.port);
    await cluster.call('SET', 'a', 'old');
    const hits = () => metric(proxy, 'trackside_cache_hits_total');
    await until(async () => (await client.must('GET', 'a')) && (await hits()) > 0);
    await (await migrate(cluster, 'a')).must('SET', 'a', 'new');
    await until(async () => (await client.must('GET', 'a')) === 'new', { timeout: 1500 });
    expect(proxy.output()).toContain('migration may go unseen');
  });
});
