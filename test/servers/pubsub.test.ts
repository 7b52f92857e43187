import { describe, expect, test } from 'vitest';
import { startRig } from '../coherence/rig.js';
import { upstreamBinary } from '../support/binaries.js';
import { type Client, connect } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';

const isKvrocks = (await upstreamBinary()).product === 'Kvrocks';
const IN_SLOT_0 = '3560';

async function subscriber({ port }: { port: number }, verb: string, name: string) {
  const client = await connect(port);
  await client.must(verb, name);
  return client;
}

const channelsHeard = ({ messages }: Client) => messages.map((message) => message.at(-2));

describe.skipIf(isKvrocks)('over a cluster', () => {
  test('counts cover the subscribers who joined before and after slot 0 moved', async () => {
    const cluster = await startCluster();
    expect(await cluster.slotOf(IN_SLOT_0)).toBe(0);
    const [proxy, another] = [await startTestProxy(cluster), await startTestProxy(cluster)];
    const client = await connect(proxy.port);
    const early = [
      await subscriber(proxy, 'SUBSCRIBE', 'news'),
      await subscriber(another, 'SUBSCRIBE', 'news'),
      await subscriber(proxy, 'PSUBSCRIBE', 'n*'),
      await subscriber(proxy, 'PSUBSCRIBE', '*'),
    ];
    const move = await cluster.beginMove(IN_SLOT_0);
    await move.finish();
    const nodeOfPubsub = async () => /tcp_port:(\d+)/.exec(`${await client.must('INFO')}`)![1];
    await client.must('GET', IN_SLOT_0);
    await until(async () => Number(await nodeOfPubsub()) === move.target.server.port);
    const late = await subscriber(proxy, 'SUBSCRIBE', 'news');
    await late.must('SUBSCRIBE', 'sport');

    const counts = await client.must('PUBSUB', 'NUMSUB', 'news', 'sport', 'none');
    expect(counts).toEqual(['news', 3, 'sport', 1, 'none', 0]);
    expect(((await client.must('PUBSUB', 'CHANNELS')) as string[]).sort()).toEqual([
      'news',
      'sport',
    ]);
    expect(await client.must('PUBSUB', 'NUMPAT')).toBe(2);
    const published = ['news', 'sport', 'other'].map((channel) => ['PUBLISH', channel, 'x']);
    expect(await client.pipeline([...published, ['ECHO', 'end']])).toEqual([5, 2, 1, 'end']);
    for (const one of [...early, late]) await until(() => channelsHeard(one).includes('news'));

    for (const one of early) await one.close();
    await expect.poll(() => client.must('PUBLISH', 'news', 'x')).toBe(1);
  });

  test('a frozen node holds up no publisher', async () => {
    const cluster = await startCluster({ primaries: 2 });
    const client = await connect((await startTestProxy(cluster)).port);
    await client.must('PUBLISH', 'news', 'x');
    cluster.primaries[1]!.server.signal('SIGSTOP');
    const began = Date.now();
    expect(await client.must('PUBLISH', 'news', 'x')).toBe(0);
    expect(Date.now() - began).toBeLessThan(1000);
  });

  test('PSUBSCRIBE * hears the events of every node, once a client has asked for them', async () => {
    const cluster = await startCluster({ primaries: 2 });
    const proxy = await startTestProxy(cluster, { feed: 'per-key' });
    const [client, listener] = [
      await connect(proxy.port),
      await subscriber(proxy, 'PSUBSCRIBE', '*'),
    ];
    await client.must('CONFIG', 'SET', 'notify-keyspace-events', 'KA');
    await client.must('MSET', 'a', 1, 'b', 1);
    await expect
      .poll(() => channelsHeard(listener).sort())
      .toEqual(['__keyspace@0__:a', '__keyspace@0__:b']);
  });
});

describe.skipIf(isKvrocks).each(['per-key', 'keyspace'] as const)('on the %s feed', (feed) => {
  async function hearWrite(writer: Client, listener: Client) {
    await writer.pipeline([
      ['SET', 'k', 1],
      ['PUBLISH', 'end', ''],
    ]);
    await until(() => channelsHeard(listener).includes('end'));
    const channels = channelsHeard(listener).slice(0, -1);
    listener.messages.length = 0;
    return channels;
  }

  test('PSUBSCRIBE * hears the kind of event that a client has switched on', async () => {
    const rig = await startRig(feed);
    const [client, listener] = [await rig.open(), await subscriber(rig.proxy, 'PSUBSCRIBE', '*')];
    expect(await hearWrite(client, listener)).toEqual([]);
    await client.must('CONFIG', 'SET', 'notify-keyspace-events', 'EA');
    expect(await hearWrite(client, listener)).toEqual(['__keyevent@0__:set']);
    await client.must('CONFIG', 'SET', 'notify-keyspace-events', 'KEA');
    expect(await hearWrite(client, listener)).toEqual(['__keyspace@0__:k', '__keyevent@0__:set']);
  });

  test('PSUBSCRIBE * hears every event under --no-configure-keyspace', async () => {
    const rig = await startRig(feed, { configureKeyspace: false }, [
      '--notify-keyspace-events',
      'KEA',
    ]);
    const listener = await subscriber(rig.proxy, 'PSUBSCRIBE', '*');
    expect(await hearWrite(rig.direct, listener)).toEqual([
      '__keyspace@0__:k',
      '__keyevent@0__:set',
    ]);
  });
});
