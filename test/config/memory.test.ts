import { beforeAll, expect, it } from 'vitest';
import { fitToMemory } from '../../src/config/memory.js';
import { resolveSettings } from '../../src/config/settings.js';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { metric, spawnCli, spawnProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const MIB = 1024 * 1024;
const server = await startServer({ kind: 'modern' });
beforeAll(() => builtCli());

const fit = (options, heap, total) =>
  fitToMemory(resolveSettings({ upstream: 'db', ...options }), {
    heap: heap * MIB,
    total: total * MIB,
  });

it('keeps the limits within any container, and leaves alone those that fit', () => {
  for (const total of [256, 512, 1024, 4096]) {
    const { settings } = fit({ cacheSize: '8gb', trackingMaxMemory: '8gb' }, total, total);
    const clientBuffers = (total * MIB) / 3;
    expect(settings.cacheSize + settings.trackingMaxMemory + clientBuffers).toBeLessThan(
      total * MIB,
    );
    expect(settings.cacheSize).toBeGreaterThan((total * MIB) / 16);
  }
  expect(fit({ cacheSize: '1gb' }, 4096, 8192).notes).toEqual([]);
});

it('lets the cache be larger than the heap, which does not hold it', () => {
  expect(fit({ cacheSize: '1gb' }, 640, 4096).notes).toEqual([]);
});

it('does not call it a mistake to lower a default', () => {
  expect(fit({}, 256, 512).notes).toMatchObject([{ key: 'trackingMaxMemory', isMistake: false }]);
});

it('lowers a cache that is beyond the memory, and says so', async () => {
  const proxy = await spawnProxy(['--upstream', server.url, '--cache-size', '100tb']);
  const line = await until(() => proxy.logs().find(({ level }) => level === 'warn'));
  const [, mebibytes] = /^--cache-size is lowered from \d+MiB to (\d+)MiB/.exec(line.msg);
  expect(await metric(proxy, 'trackside_cache_max_bytes')).toBe(mebibytes * MIB);
});

it.each([
  ['100tb', /--cache-size is lowered/],
  ['64', /is 64 bytes[^]*--cache-size 64mb/],
])('check does not call --cache-size %s ready', async (size, advice) => {
  const child = await spawnCli(['check', '--upstream', server.url, '--cache-size', size]);
  expect((await child.exited).code).toBe(3);
  expect(child.output()).toMatch(advice);
});
