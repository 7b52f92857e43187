import '../support/auto-cleanup.js';
import { beforeAll, describe, expect, test } from 'vitest';
import { upstreamBinary } from '../support/binaries.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { spawnProxy, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';

const binary = await upstreamBinary();

beforeAll(builtCli);

describe.skipIf(binary.product === 'Kvrocks')('over a cluster', () => {
  let cluster;
  beforeAll(async () => void (cluster = await startCluster({ primaries: 2 })));

  test('keys in several slots are refused before any server sees them', async () => {
    const client = await connect((await startTestProxy(cluster)).port);
    await client.must('MSET', 'a', 'old', 'b', 'old');
    for (const line of ['MSETEX 2 a new b new EX 100', 'MSETNX a 1 b 2', 'EVAL return 2 a b'])
      expect(await client.raw(...line.split(' '))).toMatch(/^-CROSSSLOT/);
    expect(await client.call('MGET', 'a', 'b')).toEqual(['old', 'old']);
    expect(await client.raw('RENAME', 'a', 'b', 'c')).toMatch(/^-ERR wrong number/);
    for (const { client: node } of cluster.primaries)
      expect(await node.call('INFO', 'all')).not.toMatch(/CROSSSLOT|cmdstat_msetex/);
  });

  test.runIf(binary.commands.has('msetex'))('MSETEX runs within one slot', async () => {
    const client = await connect((await startTestProxy(cluster)).port);
    expect(await client.call('MSETEX', 2, '{t}a', 1, '{t}b', 2, 'EX', 100)).toBe(1);
    expect(await client.call('MGET', '{t}a', '{t}b')).toEqual(['1', '2']);
  });

  test('the first CROSSSLOT is logged with its commands and slots, and no key', async () => {
    const proxy = await spawnProxy(['--upstream', cluster.url, '--log-format', 'json']);
    const client = await connect(proxy.port);
    await client.pipeline([['MULTI'], ['LPUSH', 'secret', 1], ['SADD', 'b', 1], ['EXEC']]);
    expect(await client.raw('RENAME', 'a', 'b')).toMatch(/^-CROSSSLOT/);
    const lines = () => proxy.logs().filter(({ msg }) => /CROSSSLOT/.test(String(msg)));
    await until(() => lines().length > 0);
    const slots = [await cluster.slotOf('secret'), await cluster.slotOf('b')];
    expect(lines()).toMatchObject([{ command: 'multi', commands: ['lpush', 'sadd'], slots }]);
    expect(proxy.output()).not.toContain('secret');
  });
});
