import { createClient, createClientPool, WatchError, BasicClientSideCache } from 'redis';
import { expect, it } from 'vitest';
import { onRelease } from '../support/resources.js';
import { eachUpstream } from '../support/rig.js';
import { until } from '../support/wait.js';

eachUpstream(['legacy', 'no-client', 'managed'], ({ stage }) => {
  const url = () => `redis://127.0.0.1:${stage.port}`;

  async function open(options = {}) {
    const client = await createClient({ url: url(), RESP: 3, ...options }).connect();
    onRelease(() => client.destroy());
    return client;
  }

  it('node-redis serves hits from its own cache until the key changes', async () => {
    const cache = new BasicClientSideCache();
    const [client, writer] = [await open({ clientSideCache: cache }), await open()];
    await writer.hSet('user', { name: 'Ann' });
    for (let i = 0; i < 3; i++) expect(await client.hGetAll('user')).toEqual({ name: 'Ann' });
    expect(cache.stats()).toMatchObject({ hitCount: 2, missCount: 1 });

    await writer.hSet('user', { name: 'Bea' });
    await client.ping();
    expect(await client.hGetAll('user')).toEqual({ name: 'Bea' });
    await client.hSet('user', { name: 'Cy' });
    await client.ping();
    expect(await client.hGetAll('user')).toEqual({ name: 'Cy' });
    await writer.flushAll();
    await client.ping();
    expect(await client.hGetAll('user')).toEqual({});
  });

  if (stage.kind !== 'managed') {
    it('a node-redis pool drops a key that was changed behind the proxy', async () => {
      const pool = createClientPool({ url: url(), RESP: 3 }, { clientSideCache: { ttl: 0 } });
      await pool.connect();
      onRelease(() => pool.destroy());
      expect(await pool.get('k')).toBeNull();
      expect(pool.clientSideCache?.size()).toBe(1);
      await stage.direct.must('SET', 'k', 'direct');
      await expect.poll(() => pool.get('k')).toBe('direct');
    });
  }

  it('node-redis decodes RESP3 types, watches keys and subscribes while it works', async () => {
    const [client, other] = [
      await open({ name: 'shop', database: 2 }),
      await open({ database: 2 }),
    ];
    const heard: string[] = [];
    await client.subscribe('news', (message) => heard.push(message));
    await client.zAdd('z', { score: 1.5, value: 'm' });
    expect(await client.multi().zScore('z', 'm').zRangeWithScores('z', 0, -1).exec()).toEqual([
      1.5,
      [{ score: 1.5, value: 'm' }],
    ]);
    await client.watch('z');
    await other.del('z');
    await expect(client.multi().incr('n').exec()).rejects.toThrow(WatchError);
    expect(await client.clientInfo()).toMatchObject({ name: 'shop', db: 2, sub: 1 });
    await other.publish('news', 'hello');
    await until(() => heard.length > 0);
    expect(heard).toEqual(['hello']);
  });
});
