import { describe, expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { commandCalls, infoNumber, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { FEEDS, startRig } from './rig.js';

const words = (line: string) => line.split(' ');
const DATA = [
  'SET s abc',
  'HMSET h a 1 b 2',
  'RPUSH l a b',
  'SADD t 1 2',
  'SADD u 2',
  'ZADD z 1 a 2 b',
];

/** A read, and a write that changes its answer. */
const READS = [
  ['GET s', 'APPEND s d'],
  ['STRLEN s', 'APPEND s e'],
  ['GETRANGE s 0 1', 'SETRANGE s 0 x'],
  ['GET absent', 'SET absent here'],
  ['MGET s missing', 'SET missing here'],
  ['EXISTS s gone', 'SET gone back'],
  ['HGET h a', 'HSET h a 3'],
  ['HMGET h a b', 'HSET h b 4'],
  ['HGETALL h', 'HDEL h a'],
  ['LRANGE l 0 -1', 'RPUSH l c'],
  ['LINDEX l 0', 'LPOP l'],
  ['SMEMBERS t', 'SADD t 3'],
  ['SISMEMBER t 1', 'SREM t 1'],
  ['SINTER t u', 'SADD u 3'],
  ['ZSCORE z a', 'ZINCRBY z 2 a'],
  ['ZRANGE z 0 -1 WITHSCORES', 'ZREM z b'],
  ['TYPE z', 'DEL z'],
];

describe.each(FEEDS)('on the %s feed', (feed) => {
  test('reads of every type, of absent keys and of several keys are cached until they change', async () => {
    const rig = await startRig(feed);
    const client = await rig.open();
    await rig.direct.pipeline(DATA.map(words));
    for (const [read, write] of READS.map((pair) => pair.map(words))) {
      // Vector sets come and go with no keyspace event.
      const mayChangeUnheard =
        feed !== 'tracking' && rig.server.supports('VADD') && /^(EXISTS|TYPE)$/.test(read[0]);
      if (mayChangeUnheard) expect(await rig.isNeverHit(client, ...read)).toBe(true);
      else await rig.warm(client, ...read);
      const before = await client.raw(...read);
      expect(before).toBe(await rig.direct.raw(...read));
      await rig.direct.must(...write);
      await client.must('DBSIZE');
      expect(await client.raw(...read)).toBe(await rig.direct.raw(...read));
      expect(await client.raw(...read), read.join(' ')).not.toBe(before);
    }
  });

  test('entries differ by every argument, by database and by protocol', async () => {
    const rig = await startRig(feed);
    const [resp2, resp3, other] = [
      await rig.open(),
      await rig.open({ protocol: 3 }),
      await rig.open(),
    ];
    await other.must('SELECT', 1);
    await other.must('HSET', 'h', 'a', 'in 1');
    await resp2.must('HMSET', 'h', 'a', 'A', 'b', 'B', 'A', 'upper', 'ab', 'AB', 'a b', 'A B');
    const cases = [
      [resp2, ['HGET', 'h', 'a'], '$1\r\nA\r\n'],
      [resp2, ['HGET', 'h', 'b'], '$1\r\nB\r\n'],
      [resp2, ['HGET', 'h', 'A'], '$5\r\nupper\r\n'],
      [resp2, ['HMGET', 'h', 'a'], '*1\r\n$1\r\nA\r\n'],
      [resp2, ['HMGET', 'h', 'a', 'b'], '*2\r\n$1\r\nA\r\n$1\r\nB\r\n'],
      [resp2, ['HMGET', 'h', 'ab'], '*1\r\n$2\r\nAB\r\n'],
      [resp2, ['HMGET', 'h', 'a b'], '*1\r\n$3\r\nA B\r\n'],
      [other, ['HGET', 'h', 'a'], '$4\r\nin 1\r\n'],
      [resp2, ['HGET', 'h', 'c'], '$-1\r\n'],
      [resp3, ['HGET', 'h', 'c'], '_\r\n'],
    ] as const;
    for (const [client, read] of cases) await rig.warm(client, ...read);
    for (const [client, read, bytes] of cases) expect(await client.raw(...read)).toBe(bytes);
  });

  test('nothing is answered from the cache inside MULTI or after WATCH', async () => {
    const rig = await startRig(feed);
    const client = await rig.open();
    await rig.warm(client, 'GET', 'k');
    const replies = await client.pipeline([['MULTI'], ['GET', 'k'], ['EXEC']]);
    expect(replies).toEqual(['OK', 'QUEUED', [null]]);
    expect(rig.relay.connections(({ sent }) => /MULTI.*GET.*EXEC/s.test(sent))).toHaveLength(1);
    await client.must('WATCH', 'other');
    expect(await rig.isNeverHit(client, 'GET', 'k')).toBe(true);
    await client.must('UNWATCH');
    await rig.warm(client, 'GET', 'k');
  });

  test("no hit gets ahead of its own connection's write, script, transaction or blocking command", async () => {
    const rig = await startRig(feed);
    const client = await rig.open();
    const readBehind = async (...commands) =>
      (await client.pipeline([...commands, ['GET', 'k']])).at(-1);
    for (const [value, ...commands] of [
      ['1', ['SET', 'k', '1']],
      ['2', ['EVAL', "return redis.call('SET', 'k', '2')", 0]],
      ['3', ['MULTI'], ['SET', 'k', '3'], ['EXEC']],
      [null, ['FLUSHDB']],
    ]) {
      await rig.warm(client, 'GET', 'k');
      expect(await readBehind(...commands)).toBe(value);
    }
    await rig.warm(client, 'GET', 'k');
    const read = readBehind(['BLPOP', 'jobs', 0]);
    await until(async () => (await infoNumber(rig.direct, 'blocked_clients')) === 1);
    await rig.direct.pipeline([
      ['SET', 'k', '4'],
      ['RPUSH', 'jobs', 'x'],
    ]);
    expect(await read).toBe('4');
  });

  test('a hit is never older than the miss ahead of it in the same pipeline', async () => {
    const rig = await startRig(feed);
    const client = await rig.open();
    await rig.direct.must('SET', 'data', 'old');
    await rig.warm(client, 'GET', 'data');
    rig.relay.delay(25, 'feed');
    await rig.direct.must('MSET', 'data', 'new', 'done', 'yes');
    expect(
      await client.pipeline([
        ['GET', 'done'],
        ['GET', 'data'],
      ]),
    ).toEqual(['yes', 'new']);
  });

  test('10,000 reads of two hot keys cost the upstream fewer than 200 commands', async () => {
    const rig = await startRig(feed);
    const client = await rig.open();
    await rig.direct.must('MSET', 'a', 'A', 'b', 'B');
    const commands = () => infoNumber(rig.direct, 'total_commands_processed');
    const before = await commands();
    const reads = Array.from({ length: 100 }, (_, n) => ['GET', 'ab'[n % 2]]);
    for (let batch = 0; batch < 100; batch++) {
      expect((await client.pipeline(reads)).join('')).toBe('AB'.repeat(50));
    }
    expect((await commands()) - before).toBeLessThan(200);
  });
});

test('reads that depend on chance or the clock, and errors, are never cached', async () => {
  const rig = await startRig('keyspace');
  const client = await rig.open();
  await rig.direct.pipeline(DATA.map(words));
  for (const read of ['SRANDMEMBER t', 'TTL s', 'PTTL s', 'RANDOMKEY', 'KEYS *', 'SSCAN t 0']) {
    expect(await rig.isNeverHit(client, ...words(read)), read).toBe(true);
  }
  for (let n = 0; n < 6; n++) expect(String(await client.call('GET', 'h'))).toContain('WRONGTYPE');
  expect(await commandCalls(rig.direct, 'GET')).toBe(6);
});

test("one user's entry never answers another", async () => {
  const server = await startServer({ kind: 'modern' });
  const direct = await connect(server.port);
  for (const name of ['one', 'two'])
    await direct.must('ACL', 'SETUSER', name, 'on', '>pw', '~*', '+@all');
  const { port } = await startTestProxy(server);
  const calls = [];
  for (const username of ['one', 'two']) {
    const client = await connect({ port, username, password: 'pw' });
    for (let n = 0; n < 10; n++) await client.must('GET', 'k');
    calls.push(await commandCalls(direct, 'GET'));
  }
  expect(calls[0]).toBeLessThan(10);
  expect(calls[1]).toBeGreaterThan(calls[0]);
});
