import { beforeAll, describe, expect, it } from 'vitest';
import { errorOf, KINDS, startRig, warm } from '../faults/rig.js';
import { connect, toObject } from '../support/client.js';
import { readInfo, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';

const AS_CLUSTER = { presentAs: 'cluster' } as const;

describe.each(KINDS)('--present-as cluster over a %s upstream', (kind) => {
  let oracle;
  beforeAll(async () => {
    const args = ['--cluster-announce-ip', '127.0.0.1'];
    [oracle] = (await startCluster({ kind: 'oracle', primaries: 1, args })).primaries;
  });

  it.each([2, 3])('answers as a real cluster of one node does (RESP%i)', async (protocol) => {
    const { proxy, open } = await startRig(kind, AS_CLUSTER);
    const [ours, real] = [await open({ protocol }), await connect({ ...oracle.server, protocol })];
    const ask = async (client, port, line) => {
      const id = await client.must('CLUSTER', 'MYID');
      const reply = await client.raw(...line.replace('ID', id).split(' '));
      return reply
        .replaceAll(id, 'ID')
        .replace(new RegExp(`\\b${port}\\b(@\\d+)?`, 'g'), 'PORT')
        .replace(/^([$=])\d+/, '$1');
    };
    for (const line of [
      ...['slots', 'shards', 'nodes', 'info', 'links', 'keyslot {user}:1', 'keyslot', 'slots x'],
      ...['replicas ID', 'slaves ID', 'replicas nobody', 'count-failure-reports ID'],
    ]
      .map((words) => `cluster ${words}`)
      .concat('readonly', 'readwrite', 'asking')) {
      const wanted = await ask(real, oracle.server.port, line);
      expect(await ask(ours, proxy.port, line), line).toBe(wanted);
    }
    expect(toObject(await ours.call('HELLO'))).toMatchObject({ mode: 'cluster', role: 'master' });
    const info = await readInfo(ours);
    expect([info.redis_mode ?? info.server_mode, info.cluster_enabled]).toEqual(['cluster', '1']);
    expect(await readInfo(ours, 'cluster')).toEqual({ cluster_enabled: '1' });
  });
});

describe('--present-as cluster', () => {
  it('hides resharding, and refuses whatever would change the cluster', async () => {
    const cluster = await startCluster({ primaries: 2 });
    const proxy = await startTestProxy(cluster, AS_CLUSTER);
    const client = await connect(proxy.port);
    await client.must('SET', 'k', 'v');
    const map = () =>
      client.pipeline([
        ['CLUSTER', 'SLOTS'],
        ['CLUSTER', 'NODES'],
      ]);
    const before = await map();
    const move = await cluster.beginMove('k');
    await move.migrate('k');
    expect(await client.call('GET', 'k')).toBe('v');
    await move.finish();
    expect(await client.call('APPEND', 'k', 'w')).toBe(2);
    expect(await map()).toEqual(before);
    for (const words of ['RESET HARD', 'FLUSHSLOTS', 'DELSLOTS 1', 'FAILOVER', 'BUMPEPOCH', 'NEW'])
      expect(await errorOf(client.call('CLUSTER', ...words.split(' ')))).toMatch(/direct conn/);
    const [, , , [refusal, accepted]] = await client.pipeline([
      ['MULTI'],
      ['CLUSTER', 'FLUSHSLOTS'],
      ['READONLY'],
      ['EXEC'],
    ]);
    expect([await errorOf(refusal), accepted]).toEqual([expect.stringMatching(/direct/), 'OK']);
    for (const { client: node } of cluster.primaries)
      expect(await node.call('CLUSTER', 'INFO')).toMatch(/slots_ok:16384/);
  });

  it('keeps its ID across restarts, and gives the address of --announce', async () => {
    const server = await startServer({ kind: 'stock' });
    const nodeOf = async (options) => {
      const proxy = await startTestProxy(server, { ...AS_CLUSTER, ...options });
      const [[, , node]] = await (await connect(proxy.port)).must('CLUSTER', 'SLOTS');
      await proxy.close();
      return { port: proxy.port, node: node.slice(0, 3) };
    };
    const first = await nodeOf({ listen: '[::ffff:127.0.0.1]:0' });
    const id = first.node[2];
    expect(first.node).toEqual(['127.0.0.1', first.port, expect.stringMatching(/^[\da-f]{40}$/)]);
    expect((await nodeOf({ announce: 'cache.svc:7000' })).node).toEqual(['cache.svc', 7000, id]);
    const { node, port } = await nodeOf({ announce: 'cache.svc' });
    expect(node).toEqual(['cache.svc', port, id]);
  });

  it('tells a client nothing before it has logged in', async () => {
    const { open } = await startRig('stock', AS_CLUSTER, ['--requirepass', 'pw']);
    expect(await errorOf((await open()).call('CLUSTER', 'SLOTS'))).toMatch(/^NOAUTH/);
  });

  it('is still one server to a proxy behind it', async () => {
    const { proxy: middle } = await startRig('stock', AS_CLUSTER);
    const sidecar = await startTestProxy(`redis://${middle.address}`);
    const client = await connect(sidecar.port);
    const replies = await client.pipeline([['MULTI'], ['INCR', 'a'], ['INCR', 'b'], ['EXEC']]);
    expect(replies.at(-1)).toEqual([1, 1]);
    await warm(sidecar, client, 'a');
    expect(toObject(await client.call('HELLO')).mode).toBe('standalone');
    expect(await errorOf(client.call('CLUSTER', 'SLOTS'))).toMatch(/cluster support disabled/);
    const info = await readInfo(client);
    expect([info.redis_mode ?? info.server_mode, info.cluster_enabled]).toEqual([
      'standalone',
      '0',
    ]);
  });
});

it('by default answers as the server does, and logs the setting to use once', async () => {
  const server = await startServer({ kind: 'stock' });
  const proxy = await spawnProxy(['--upstream', server.url]);
  const [client, direct] = [await connect(proxy.port), await connect(server.port)];
  for (const line of ['CLUSTER SLOTS', 'CLUSTER SLOTS', 'SENTINEL MASTERS', 'SENTINEL MASTERS'])
    expect(await client.raw(...line.split(' '))).toBe(await direct.raw(...line.split(' ')));
  await until(() => proxy.output().includes('--sentinel-listen'));
  const hints = proxy.output().match(/--present-as cluster|--sentinel-listen/g);
  expect(hints).toEqual(['--present-as cluster', '--sentinel-listen']);
});
