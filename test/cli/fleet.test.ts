import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { createAuthority, temporaryFolder } from '../access/certificates.js';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { adminGet, metric, spawnCli, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const server = await startServer({ kind: 'modern' });
beforeAll(() => builtCli());

const readJson = async (proxy, path) => JSON.parse((await adminGet(proxy, path)).body);
const eventually = (condition) => until(condition, { timeout: 15_000, interval: 50 });

/** A folder that is laid out, and updated, as the kubelet does for a mounted ConfigMap. */
function mountConfigMap(lines: string) {
  const folder = temporaryFolder();
  const file = join(folder, 'trackside.yaml');
  let generation = 0;
  function update(text: string) {
    const data = `..${++generation}`;
    mkdirSync(join(folder, data));
    writeFileSync(join(folder, data, 'trackside.yaml'), `upstream: ${server.url}\n${text}`);
    symlinkSync(data, join(folder, '..data_tmp'));
    renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
    rmSync(join(folder, `..${generation - 1}`), { recursive: true, force: true });
  }
  update(lines);
  symlinkSync('..data/trackside.yaml', file);
  return { file, update };
}

describe('--watch-config', () => {
  it('switches every proxy of a ConfigMap, and back, while clients stay connected', async () => {
    const { file, update } = mountConfigMap('shadow: true');
    const start = () => spawnProxy(['--config', file, '--watch-config']);
    const fleet = await Promise.all([start(), start()]);
    const clients = await Promise.all(fleet.map(({ port }) => connect(port)));
    await clients[0].must('SET', 'switched', 'v');
    const each = (read) => Promise.all(fleet.map(read));

    /** Gives the settings' version, and for each proxy whether it now serves hits. */
    async function switchTo(mode, lines) {
      update(lines);
      const modes = () => each((proxy) => metric(proxy, 'trackside_cache_mode', { mode }));
      await eventually(async () => (await modes()).every(Boolean));
      const served = await each(async (proxy, at) => {
        const before = await metric(proxy, 'trackside_cache_hits_total');
        for (let n = 0; n < 20; n++) expect(await clients[at].call('GET', 'switched')).toBe('v');
        return (await metric(proxy, 'trackside_cache_hits_total')) > before;
      });
      const { version } = await readJson(fleet[0], '/config');
      expect(await metric(fleet[1], 'trackside_settings_info', { version })).toBe(1);
      return { version, served };
    }

    const first = (await readJson(fleet[0], '/config')).version;
    const on = await switchTo('on', 'top-keys: true');
    expect(on).toEqual({ version: expect.not.stringMatching(first), served: [true, true] });
    expect((await readJson(fleet[0], '/status')).topKeys.hot[0].key).toBe('switched');
    expect((await switchTo('off', 'cache: false')).served).toEqual([false, false]);
    expect(await metric(fleet[0], 'trackside_confirmed_hits_total')).toBe(0);
    expect((await switchTo('confirmed', "confirm-hits: '*'")).served).toEqual([true, true]);
    expect(await metric(fleet[0], 'trackside_confirmed_hits_total')).toBeGreaterThan(0);
    expect((await readJson(fleet[0], '/status')).coherence.detail).toContain('Every hit is');
    await switchTo('on', '');
    expect(await switchTo('shadow', 'shadow: true')).toEqual({
      version: first,
      served: [false, false],
    });
    expect((await readJson(fleet[0], '/status')).topKeys).toBeUndefined();
  });

  it('shows a bad file, one that needs a restart, and a line that has no effect', async () => {
    const { file, update } = mountConfigMap('');
    const proxy = await spawnProxy(['--config', file], {
      TRACKSIDE_WATCH_CONFIG: 'true',
      TRACKSIDE_CACHE_SIZE: '8mb',
    });
    update('cache: maybe');
    await eventually(() => metric(proxy, 'trackside_reload_failed'));
    expect((await readJson(proxy, '/config')).reloadError).toMatch(/yaml:2: cache must be true/);
    expect((await readJson(proxy, '/status')).health.headline).toBe('Reload failed');
    expect(await metric(proxy, 'trackside_cache_mode', { mode: 'on' })).toBe(1);

    update('feed: none\ncache-size: 1mb');
    await eventually(() => metric(proxy, 'trackside_settings_need_restart'));
    expect(await readJson(proxy, '/config')).toMatchObject({
      reloadError: null,
      needRestart: ['feed'],
      settings: { feed: { value: 'auto', from: 'default' } },
    });
    const overridden = await eventually(() => proxy.logs().find(({ by }) => by));
    expect(overridden).toMatchObject({ line: `${file}:3: cache-size`, by: 'TRACKSIDE_CACHE_SIZE' });
  });

  it('is refused with no file to watch', async () => {
    const child = await spawnCli(['--upstream', server.url, '--watch-config']);
    expect((await child.exited).code).toBe(2);
    expect(child.output()).toContain('--watch-config needs a file');
  });
});

describe('/config', () => {
  it('gives each setting in force and where it came from, with no secret', async () => {
    const locked = await startServer({ kind: 'modern', args: ['--requirepass', 'hunter2'] });
    const { file } = mountConfigMap('cache-size: 8mb\nsentinel-password: hunter2');
    const proxy = await spawnProxy(
      ['--config', file, '--upstream', locked.url.replace('//', '//default:hunter2@')],
      { TRACKSIDE_CACHE_EXCLUDE: 'lock:', TRACKSIDE_UPSTREAM_PASSWORD: 'hunter2' },
    );
    const client = await connect({ port: proxy.port, password: 'hunter2' });
    await client.must('CONFIG', 'SET', 'trackside-cache', 'no');
    const { body } = await adminGet(proxy, '/config');
    expect(body).not.toContain('hunter2');
    expect(JSON.parse(body).settings).toMatchObject({
      upstream: { value: locked.url, from: '--upstream' },
      'upstream-password': { value: '(hidden)' },
      'cache-size': { value: 8 * 1024 * 1024, from: `${file}:2: cache-size` },
      'cache-exclude': { value: ['lock:'], from: 'TRACKSIDE_CACHE_EXCLUDE' },
      cache: { value: false, from: 'CONFIG SET' },
      fence: { value: 'all', from: 'default' },
    });
    expect(await metric(proxy, 'trackside_cache_mode', { mode: 'off' })).toBe(1);
  });

  it('has a version that tells nothing of a password', async () => {
    const versionWith = async (sentinelPassword) =>
      (await readJson(await startTestProxy(server, { sentinelPassword }), '/config')).version;
    expect(await versionWith('one')).toBe(await versionWith('two'));
  });
});

it('refuses an empty tls-ca-file, which would turn client certificates off', async () => {
  const { certFile, keyFile } = createAuthority('ca').issue('proxy');
  const tls = `tls-cert-file: ${certFile}\ntls-key-file: ${keyFile}\n`;
  for (const [lines, variables, place] of [
    [`${tls}tls-ca-file:`, {}, 'trackside.yaml:4: tls-ca-file'],
    [tls, { TRACKSIDE_TLS_CA_FILE: '' }, 'TRACKSIDE_TLS_CA_FILE'],
  ]) {
    const child = await spawnCli(['--config', mountConfigMap(lines).file], variables);
    expect((await child.exited).code).toBe(2);
    expect(child.output()).toContain(`${place} is empty`);
  }
});
