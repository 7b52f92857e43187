import { once } from 'node:events';
import { Redis } from 'ioredis';
import { expect, it } from 'vitest';
import { onRelease } from '../support/resources.js';
import { eachUpstream } from '../support/rig.js';

eachUpstream(['legacy', 'no-client', 'managed'], ({ stage }) => {
  function open(options = {}) {
    const redis = new Redis(stage.port, '127.0.0.1', options);
    onRelease(() => redis.disconnect());
    return redis;
  }

  it.each([2, 3])('ioredis pipelines, transacts and runs scripts (RESP%i)', async (protocol) => {
    const redis = open({ protocol, db: 1, enableAutoPipelining: true });
    const counts = await Promise.all(Array.from({ length: 100 }, () => redis.incr('n')));
    expect(counts).toEqual(counts.map((_, i) => i + 1));
    expect(await redis.multi().hset('h', 'f', 'v').hgetall('h').exec()).toEqual([
      [null, 1],
      [null, { f: 'v' }],
    ]);
    expect(await redis.eval('return redis.call("GET", KEYS[1])', 1, 'n')).toBe('100');
    const bytes = Buffer.from([0, 255, 13, 10]);
    await redis.set(bytes, bytes);
    expect(await redis.getBuffer(bytes)).toEqual(bytes);
  });

  it('ioredis hears invalidations on a second connection', async () => {
    const [redis, listener] = [open(), open({ protocol: 2 })];
    const id = await listener.client('ID');
    await listener.subscribe('__redis__:invalidate');
    await redis.client('TRACKING', 'ON', 'REDIRECT', id);
    await redis.get('k');
    const [[, keys]] = await Promise.all([once(listener, 'messageBuffer'), open().set('k', 1)]);
    expect(keys).toEqual([Buffer.from('k')]);
    const [[, all]] = await Promise.all([once(listener, 'messageBuffer'), redis.flushall()]);
    expect(all).toBeNull();
  });

  it('ioredis unblocks one connection from another', async () => {
    const worker = open();
    const id = await worker.client('ID');
    const job = worker.brpop('jobs', 0);
    await stage.blocked(1);
    expect(await open().client('UNBLOCK', id)).toBe(1);
    expect(await job).toBeNull();
  });

  it('ioredis monitors commands', async () => {
    const redis = open();
    const monitor = await redis.monitor();
    onRelease(() => monitor.disconnect());
    const seen: string[][] = [];
    monitor.on('monitor', (_time, args) => seen.push(args));
    await redis.set('k', 'v');
    await expect.poll(() => seen).toContainEqual(['set', 'k', 'v']);
  });
});
