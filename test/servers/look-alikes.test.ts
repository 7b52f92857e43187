import '../support/auto-cleanup.js';
import { describe, expect, test } from 'vitest';
import { upstreamBinary } from '../support/binaries.js';
import { connect } from '../support/client.js';
import { adminGet, commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { sleep } from '../support/wait.js';
import { editInfo, startFront } from './front.js';
import { startTwemproxy } from './twemproxy.js';

const binary = await upstreamBinary();

/** Commands and options that Redis 4.0 lacks and Kvrocks has. */
const NEWER = `SET s v,GETEX s EX 100,SET s w GET KEEPTTL,COPY s t,GETDEL t,RPUSH l a b c d,
  LMOVE l m LEFT RIGHT,BLMOVE l m LEFT RIGHT 0.1,LPOS m b,LMPOP 1 l LEFT,LPOP m 2,SADD a 1 2,
  SMISMEMBER a 1 3,SINTERCARD 1 a,ZADD z 1 a 2 b 3 c,ZADD z GT 5 c,ZMSCORE z a x,ZDIFF 1 z,
  ZUNION 1 z,ZINTER 1 z,ZRANGESTORE y z 0 1,ZRANGE z 1 2 BYSCORE,ZPOPMIN y,ZMPOP 1 y MIN,HSET h f v,
  HRANDFIELD h,EXPIRETIME h,SORT_RO a,BITFIELD_RO s GET u8 0`
  .split(/,\s*/)
  .map((line) => line.split(' '));

async function expectSameReplies(upstream, server) {
  const direct = await connect(server.port);
  const expected = await direct.pipeline(NEWER);
  await direct.must('FLUSHDB');
  const client = await connect((await startTestProxy(upstream)).port);
  expect(expected.filter((reply) => reply instanceof Error)).toEqual([]);
  expect(await client.pipeline(NEWER)).toEqual(expected);
  expect(await commandCalls(direct, 'EVAL')).toBe(0);
}

test('nothing is emulated on a server that has more than the version that it reports', async () => {
  const server = await startServer({ kind: 'modern' });
  const reply = editInfo((text) => text.replace(/redis_version:\S+/, 'redis_version:4.0.0'));
  await expectSameReplies(await startFront(server, { reply }), server);
});

test('a feed is refused on a server whose CONFIG knows no notifications', async () => {
  const front = await startFront(await startServer({ kind: 'modern' }), {
    request: (args) => args.map((one) => one.replace('notify-keyspace-events', 'nothing')),
  });
  await expect(startTestProxy(front, { feed: 'per-key' })).rejects.toThrow(
    /has no keyspace notifications.*--feed none/,
  );
});

describe.runIf(binary.product === 'Kvrocks')('on Kvrocks', () => {
  test('what works directly works through the proxy', async () => {
    const server = await startServer({ kind: 'stock' });
    await expectSameReplies(server, server);
  });

  test('there is no feed, and one that is asked for stops the start', async () => {
    const server = await startServer({ kind: 'stock' });
    const proxy = await startTestProxy(server);
    expect(await metric(proxy, 'trackside_feed_mode', { mode: 'none' })).toBe(1);
    for (const feed of ['per-key', 'keyspace', 'tracking'] as const)
      await expect(startTestProxy(server, { feed })).rejects.toThrow(`--feed ${feed} cannot work`);
    const withCanary = { feed: 'per-key', feedCanaryKey: 'canary' } as const;
    await expect(startTestProxy(server, withCanary)).rejects.toThrow(/gave no event/);
  });
});

const FORWARDED = /^(ping|get|set|pttl|hset|hget|hgetall|del)$/i;
const TWEMPROXIES = {
  'an imitation of twemproxy': (server) =>
    startFront(server, { hangsUpOn: ([name]) => !FORWARDED.test(name!) }),
  twemproxy: startTwemproxy,
};

describe.each(Object.keys(TWEMPROXIES))('before %s', (name) => {
  const isLeftToMatrix = name === 'twemproxy' && !process.env.TRACKSIDE_TEST_TWEMPROXY_BIN;
  const start = async () => TWEMPROXIES[name](await startServer({ kind: 'stock' }));

  test.skipIf(isLeftToMatrix).each([{}, { soleWriter: true }])(
    'with %j the proxy is ready, and stays connected',
    async (options) => {
      const proxy = await startTestProxy(await start(), { heartbeatInterval: 50, ...options });
      expect((await adminGet(proxy, '/readyz')).status).toBe(200);
      const client = await connect({ port: proxy.port, protocol: 3 });
      await client.must('HSET', 'h', 'f', 'v');
      for (let round = 0; round < 12; round++) {
        expect(await client.raw('HGETALL', 'h')).toBe('%1\r\n$1\r\nf\r\n$1\r\nv\r\n');
        await sleep(50);
      }
      expect(await metric(proxy, 'trackside_upstream_reconnects_total')).toBe(0);
      expect(await metric(proxy, 'trackside_upstream_errors_total')).toBe(0);
    },
  );

  test.skipIf(isLeftToMatrix)('a feed that is asked for stops the start', async () => {
    await expect(startTestProxy(await start(), { feed: 'per-key' })).rejects.toThrow(/--feed none/);
  });
});
