import { expect, it } from 'vitest';
import { type Client } from '../support/client.js';
import { readInfo } from '../support/proxy.js';
import { eachUpstream } from '../support/rig.js';
import { until } from '../support/wait.js';

const keys = (count: number) => Array.from({ length: count }, (_, i) => `key:${i}`);

async function figures(client: Client) {
  const info = await readInfo(client);
  return {
    clients: Number(info.tracking_clients),
    keys: Number(info.tracking_total_keys),
    items: Number(info.tracking_total_items),
    prefixes: Number(info.tracking_total_prefixes),
  };
}

eachUpstream(['legacy', 'managed', 'stock'], ({ stage }) => {
  it('counts trackers, keys, items and prefixes in INFO', async () => {
    const [a, b, writer] = [await stage.tracker(), await stage.tracker(), await stage.open(2)];
    const wide = await stage.tracker('BCAST', 'PREFIX', 'p:', 'PREFIX', 'q:');
    await stage.tracker('BCAST', 'PREFIX', 'p:');
    await a.must('MGET', 'k1', 'k2', 'k1');
    await b.must('MGET', 'k2', 'k3');
    expect(await figures(writer)).toEqual({ clients: 4, keys: 3, items: 4, prefixes: 2 });
    await writer.must('SET', 'k2', 1);
    await wide.must('CLIENT', 'TRACKING', 'OFF');
    expect(await figures(writer)).toEqual({ clients: 3, keys: 2, items: 2, prefixes: 1 });
    await writer.must('FLUSHALL');
    await a.close();
    await expect.poll(() => figures(b)).toEqual({ clients: 2, keys: 0, items: 0, prefixes: 1 });
  });

  it('invalidates what it evicts to stay within tracking-table-max-keys', async () => {
    const tracker = await stage.tracker();
    const limit = (to: number) => tracker.must('CONFIG', 'SET', 'tracking-table-max-keys', to);
    await limit(50);
    await tracker.pipeline(keys(200).map((key) => ['GET', key]));
    await until(async () => (await figures(tracker)).keys <= 50);
    const evicted = await tracker.invalidations();
    expect(evicted.length).toBe(200 - (await figures(tracker)).keys);

    await limit(10);
    await until(async () => (await figures(tracker)).keys <= 10);
    await limit(0);
    await (await stage.open()).pipeline(keys(200).map((key) => ['SET', key, 1]));
    expect([...evicted, ...(await tracker.invalidations())].sort()).toEqual(keys(200).sort());
  });

  it('never tells a new client of keys that a closed one read', async () => {
    const [gone, writer] = [await stage.tracker(), await stage.open()];
    await gone.must('MGET', ...keys(100));
    await gone.close();
    await until(async () => (await figures(writer)).clients === 0);
    const fresh = await stage.tracker();
    await writer.must('MSET', ...keys(100).flatMap((key) => [key, 1]));
    expect(await fresh.invalidations()).toEqual([]);
    expect(await figures(writer)).toMatchObject({ keys: 0, items: 0 });
  });

  it('matches a key against thousands of prefixes', async () => {
    const prefixes = keys(2000).flatMap((key) => ['PREFIX', `${key}:`]);
    const tracker = await stage.tracker('BCAST', ...prefixes);
    await (await stage.open()).must('MSET', 'key:1999:x', 1, 'key:2000:x', 1, 'key:7', 1);
    expect(await tracker.invalidations()).toEqual(['key:1999:x']);
  });

  it('invalidates a key when it expires', async () => {
    const tracker = await stage.tracker();
    await (await stage.open()).must('SET', 'k', 'v', 'PX', 150);
    await tracker.must('GET', 'k');
    await until(() => tracker.pushes.length > 0);
    expect(tracker.pushes[0]?.raw).toBe('>2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n');
    expect(await tracker.call('GET', 'k')).toBeNull();
  });

  it('pushes only between top-level replies, and after the read that it cancels', async () => {
    const [tracker, writer] = [await stage.tracker(), await stage.open()];
    const big = 'x'.repeat(100_000);
    await writer.must('MSET', 'big', big, 'n', 0);
    let held: unknown;
    tracker.onFrame = ({ command, value, invalidated }) => {
      if (invalidated !== undefined) held = undefined;
      if (command?.[0] !== 'EXEC') return;
      expect(value).toEqual([big, expect.stringMatching(/^\d+$/), big]);
      held = (value as string[])[1];
    };
    const read = [['MULTI'], ['GET', 'big'], ['GET', 'n'], ['GET', 'big'], ['EXEC']];
    for (let round = 1; round <= 40; round++) {
      await Promise.all([tracker.pipeline(read), writer.must('INCR', 'n')]);
      await tracker.must('PING');
      expect([undefined, String(round)]).toContain(held);
    }
    expect(tracker.pushes.length).toBeGreaterThan(0);
  });

  it('pushes to a client that is blocked or inside MULTI', async () => {
    const [waiting, queuing] = [await stage.tracker(), await stage.tracker()];
    await waiting.must('GET', 'k');
    await queuing.pipeline([['GET', 'k'], ['MULTI']]);
    void waiting.call('BLPOP', 'q', 0);
    await stage.blocked(1);
    await (await stage.open()).must('SET', 'k', 1);
    await until(() => waiting.pushes.length + queuing.pushes.length === 2);
    expect([...waiting.takeInvalidations(), ...queuing.takeInvalidations()]).toEqual(['k', 'k']);
  });
});
