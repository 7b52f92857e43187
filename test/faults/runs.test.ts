// Plain commands travel together, and each must still behave as if it had travelled alone.
import { Redis } from 'ioredis';
import { describe, expect, it } from 'vitest';
import { connect, ReplyError } from '../support/client.js';
import { needs } from '../support/parity.js';
import { metric } from '../support/proxy.js';
import { onRelease } from '../support/resources.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';
import { disconnected, KINDS, NEVER_SENT, OUTCOME_UNKNOWN, served, startRig } from './rig.js';

const times = (count: number) => Array.from({ length: count }, (_, n) => n);

describe.each(KINDS)('over a %s upstream', (kind) => {
  it('a RESP3 client gets each reply of a pipeline in its own shape', async () => {
    const { open } = await startRig(kind);
    const oracle = await connect({
      port: (await startServer({ kind: 'oracle' })).port,
      protocol: 3,
    });
    const commands = [
      ['HSET', 'h', 'f', 'v'],
      ['ZADD', 'z', '1.5', 'm'],
      ['HGETALL', 'h'],
      ['GET', 'absent'],
      ['ZRANGE', 'z', 0, -1],
      ['ZRANGE', 'z', 0, -1, 'WITHSCORES'],
      ['ZINCRBY', 'z', 1, 'm'],
      ['SADD', 's', 'm'],
      ['SMEMBERS', 's'],
      ['GET', 'h'],
    ];
    const play = (client) => Promise.all(commands.map((command) => client.raw(...command)));
    expect(await play(await open({ protocol: 3 }))).toEqual(await play(oracle));
  });

  it('each command of a pipeline is counted under its own name and outcome', async () => {
    const { open, proxy } = await startRig(kind);
    const client = await open();
    await client.pipeline([...times(3).map(() => ['INCR', 'n']), ['LPUSH', 'n', 1], ['TTL', 'n']]);
    const count = (command, outcome) =>
      metric(proxy, 'trackside_commands_total', { command, outcome });
    const counts = [count('incr', 'ok'), count('lpush', 'error'), count('ttl', 'ok')];
    expect(await Promise.all(counts)).toEqual([3, 1, 1]);
  });

  it('a link that is cut inside a pipeline gives the replies that came, and no others', async () => {
    const { open, relay, direct } = await startRig(kind);
    const client = await open();
    await served(client);
    void relay.cutMidReply((link) => link.sent.includes('INCR'), ':1\r\n:2\r\n:3\r\n:'.length);
    const outcomes = await Promise.allSettled(times(8).map(() => client.call('INCR', 'n')));
    await disconnected(client);
    const replies = outcomes.flatMap((one) => (one.status === 'fulfilled' ? [one.value] : []));
    expect(replies).toEqual(times(replies.length).map((n) => n + 1));
    expect(replies.length).toBeLessThanOrEqual(3);
    expect(Number(await direct.must('GET', 'n'))).toBeLessThanOrEqual(8);
  });

  it('with --lost-reply error, each command behind the cut gets an error of its own', async () => {
    const { open, relay } = await startRig(kind, { lostReply: 'error' });
    const client = await open();
    await served(client);
    void relay.cutMidReply((link) => link.sent.includes('INCR'), ':1\r\n:2\r\n:'.length);
    const replies = await client.pipeline(times(6).map(() => ['INCR', 'n']));
    expect(replies.slice(0, 2)).toEqual([1, 2]);
    for (const reply of replies.slice(2)) {
      expect(reply).toBeInstanceOf(ReplyError);
      expect((reply as ReplyError).message).toMatch(OUTCOME_UNKNOWN);
      expect((reply as ReplyError).message).not.toMatch(NEVER_SENT);
    }
    expect(await client.must('GET', 'n')).toBe('6');
  });
});

it('a reply does not wait for a paused write behind it', async (context) => {
  await needs(context, [], 6.2);
  const { open, direct } = await startRig('stock');
  const client = await open();
  await client.must('SET', 'k', 'old');
  await direct.must('CLIENT', 'PAUSE', 20_000, 'WRITE');
  const [read, write] = [client.call('STRLEN', 'k'), client.call('SET', 'k', 'newer')];
  expect(await read).toBe(3);
  await direct.must('CLIENT', 'UNPAUSE');
  expect(await write).toBe('OK');
});

it("ioredis gets every key's own value across write pauses", async (context) => {
  await needs(context, [], 6.2);
  const { proxy, direct, open } = await startRig('stock', {}, ['--maxmemory', '20mb']);
  const writer = await open();
  const redis = new Redis(proxy.port, '127.0.0.1', { enableAutoPipelining: true });
  onRelease(() => redis.disconnect());
  for (const n of times(445)) await Promise.all(times(10).map(() => redis.get(`absent${n}`)));
  for (const pause of times(10)) {
    const keys = times(200).map((n) => `${pause}:${n < 3 ? Math.min(n, 1) : n}`);
    await direct.must('MSET', ...keys.flatMap((key) => [key, key]));
    await redis.get(keys[1]);
    await direct.must('CLIENT', 'PAUSE', 200, 'WRITE');
    const write = writer.call('SET', 'w', 'w');
    await sleep(5);
    expect(await Promise.all(keys.map((key) => redis.get(key)))).toEqual(keys);
    await until(async () => (await write) === 'OK');
  }
});
