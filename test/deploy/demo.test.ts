// The Compose demo without containers: its proxy, its load and a real Prometheus on its settings.
import { spawn, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { ensureTool, pathWithTools } from '../../scripts/tools.mjs';
import '../support/auto-cleanup.js';
import { startChild } from '../support/child.js';
import { onRelease } from '../support/resources.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { deployPath, imageEnvironment, readDeployFile, rehearse } from './rehearsal.js';

const { services } = parse(readDeployFile('compose/compose.yaml'));
const dashboard = JSON.parse(readDeployFile('grafana/dashboard.json'));
const queries = dashboard.panels.flatMap(({ title, targets }) =>
  targets.map(({ legendFormat, expr }) => [title, legendFormat, expr]),
);

let proxy;
let prometheusPort;

async function startLoad() {
  await ensureTool('redis-cli');
  const urls = Object.entries(services.load.environment).map(([name, url]) => [
    name,
    proxy.relocate(url),
  ]);
  // The script starts many processes. They form a group, which ends when this pipe closes.
  const load = spawn(
    'sh',
    ['-c', 'sh "$0" & read end; kill -- -$$', deployPath('compose/load.sh')],
    {
      env: { PATH: pathWithTools(), ...Object.fromEntries(urls) },
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
    },
  );
  onRelease(() => load.stdin.end());
}

async function startPrometheus(dir) {
  const config = proxy.relocate(readDeployFile('compose/prometheus.yaml'));
  writeFileSync(join(dir, 'prometheus.yaml'), config.replaceAll('5s', '1s'));
  copyFileSync(deployPath('prometheus/alerts.yaml'), join(dir, 'alerts.yaml'));
  prometheusPort = await freePort();
  const child = startChild(await ensureTool('prometheus'), [
    `--config.file=${join(dir, 'prometheus.yaml')}`,
    `--storage.tsdb.path=${join(dir, 'data')}`,
    `--web.listen-address=127.0.0.1:${prometheusPort}`,
  ]);
  onRelease(() => {
    child.signal('SIGKILL');
    return child.exited;
  });
}

async function ask(path, parameters = {}) {
  const search = new URLSearchParams(parameters);
  const response = await fetch(`http://127.0.0.1:${prometheusPort}/api/v1/${path}?${search}`);
  const { data, error } = await response.json();
  if (error) throw new Error(error);
  return data;
}

/** With the variables filled in as Grafana does for "All". */
async function values(expression) {
  const query = expression
    .replaceAll('$job', 'trackside')
    .replaceAll('$instance', '.+')
    .replaceAll('$__range', '30m')
    .replaceAll('$__rate_interval', '1m');
  return (await ask('query', { query })).result.map(({ value }) => Number(value[1]));
}

beforeAll(async () => {
  const server = await startServer({ kind: 'legacy' });
  proxy = await rehearse({ args: services.trackside.command, env: imageEnvironment, server });
  await startLoad();
  await startPrometheus(server.dir);
  await until(async () => (await values('count_over_time(trackside_ready[1m])'))[0] >= 3, {
    timeout: 60_000,
    interval: 250,
  });
});

it.each(queries)('the dashboard has data for %s: %s', async (_title, _legend, expression) => {
  const found = await values(expression);
  expect(found.length).toBeGreaterThan(0);
  expect(found.filter((value) => !Number.isFinite(value))).toEqual([]);
});

it("the dashboard's variables have values", async () => {
  const [, ...variables] = dashboard.templating.list;
  expect(variables.map(({ name }) => name)).toEqual(['job', 'instance']);
  for (const { query } of variables) {
    const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
    expect(await values(`count by (${label}) (${series})`)).toEqual([1]);
  }
});

it('the load gives hits, and invalidations that only the feed could know of', async () => {
  expect((await values('trackside_cache_hits_total'))[0]).toBeGreaterThan(0);
  expect((await values('trackside_invalidations_total{cause="feed"}'))[0]).toBeGreaterThan(0);
  expect(await values('sum(trackside_commands_total{outcome="error"})')).toEqual([0]);
});

it('every alert reads series that exist, and no critical one is raised', async () => {
  const [{ rules }] = (await ask('rules')).groups;
  const selectors = rules.flatMap(({ query }) =>
    query.match(/\b(up|trackside_\w+|process_\w+)\b(\{.*?\})?/g),
  );
  for (const selector of selectors) expect(await values(selector), selector).not.toEqual([]);
  expect(await values('ALERTS{severity="critical"}')).toEqual([]);
});

it('the health check passes', () => {
  const [, , ...args] = services.trackside.healthcheck.test;
  expect(spawnSync(process.execPath, args.map(proxy.relocate)).status).toBe(0);
});

it('every mounted file exists', () => {
  const mounts = Object.values(services).flatMap(({ volumes = [] }) => volumes);
  expect(mounts).not.toEqual([]);
  expect(mounts.filter((at) => !existsSync(deployPath(`compose/${at.split(':')[0]}`)))).toEqual([]);
});
