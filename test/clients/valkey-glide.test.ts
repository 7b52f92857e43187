import { Batch, ClientSideCache, GlideClient, Logger } from '@valkey/valkey-glide';
import { expect, it } from 'vitest';
import { onRelease } from '../support/resources.js';
import { eachUpstream } from '../support/rig.js';

Logger.init('error');

eachUpstream(['legacy', 'no-client', 'managed'], ({ stage }) => {
  async function open(options = {}) {
    const client = await GlideClient.createClient({
      addresses: [{ host: '127.0.0.1', port: stage.port }],
      requestTimeout: 10_000,
      advancedConfiguration: { connectionTimeout: 10_000 },
      ...options,
    });
    onRelease(() => client.close());
    return client;
  }

  it('valkey-glide serves hits from its own cache until a broadcast drops the key', async () => {
    const options = { serverAssisted: true, enableMetrics: true };
    const writer = await open();
    await writer.set('k', 'old');
    const client = await open({ clientSideCache: ClientSideCache.create(1024, 0, options) });
    expect([await client.get('k'), await client.get('k')]).toEqual(['old', 'old']);
    expect(await client.getCacheHitRate()).toBe(0.5);
    await writer.set('k', 'new');
    await expect.poll(() => client.get('k')).toBe('new');
    await writer.flushall();
    await expect.poll(() => client.get('k')).toBeNull();
  });

  it('valkey-glide decodes RESP3 types in a transaction', async () => {
    const client = await open({ databaseId: 1, clientName: 'shop' });
    const batch = new Batch(true).sadd('s', ['m']).smembers('s').zadd('z', { m: 1.5 });
    expect(await client.exec(batch.zscore('z', 'm').clientGetName(), true)).toEqual([
      1,
      new Set(['m']),
      1,
      1.5,
      'shop',
    ]);
  });
});
