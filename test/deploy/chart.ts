// Lints and renders the chart with the `helm` on PATH, then runs the proxy that it describes. It is
// outside `npm test`, which needs only Node: npx tsx test/deploy/chart.ts
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse, parseAllDocuments } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { RELOADABLE } from '../../src/config/reload.js';
import { SETTING_KEYS } from '../../src/config/schema.js';
import { connect } from '../support/client.js';
import { adminGet, metric } from '../support/proxy.js';
import { releaseAll } from '../support/resources.js';
import { freePort, startServer } from '../support/servers.js';
import { deployPath, imageEnvironment, readDeployFile, rehearse } from './rehearsal.js';

const CHART = deployPath('helm/trackside');
const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'pw'] });
const nowhere = `http://127.0.0.1:${await freePort()}`;

function helm(command: string[], values: object): string {
  const env = { PATH: process.env.PATH, HOME: server.dir, HELM_KUBEAPISERVER: nowhere };
  const options = { env, input: JSON.stringify(values), encoding: 'utf8', stdio: 'pipe' } as const;
  return execFileSync(
    'helm',
    [...command, CHART, '--values', '-', '--kube-version', '1.30.0'],
    options,
  );
}

const render = (values: object) =>
  Object.fromEntries(
    parseAllDocuments(helm(['template', 'shop'], { upstream: server.url, ...values })).map(
      (document) => [document.get('kind'), document.toJS()],
    ),
  );

const EVERYTHING = {
  upstream: server.url,
  passwordSecret: { name: 'redis' },
  tlsSecret: 'certificates',
  settings: { 'cache-size': 8_000_000, 'cache-exclude': ['lock:'], 'top-keys': true },
  presentAs: 'cluster',
  sentinel: { enabled: true, name: 'shop', passwordSecret: { name: 'sentinel' } },
  clientLogin: { passwordSecret: { name: 'application' }, expose: true },
  networkPolicy: { enabled: true },
  podMonitor: { enabled: true, labels: { release: 'prometheus' } },
  prometheusRule: { enabled: true, docsUrl: 'https://git.example.com/trackside/docs/' },
};

await test('passes helm lint', () => {
  assert.match(helm(['lint', '--strict'], EVERYTHING), /0 chart\(s\) failed/);
});

await test('needs no custom resource by default, and no disruption budget for one replica', () => {
  const kinds = (values: object) => Object.keys(render(values)).sort().join(' ');
  assert.equal(kinds({}), 'ConfigMap Deployment PodDisruptionBudget Service');
  assert.equal(kinds({ replicas: 1 }), 'ConfigMap Deployment Service');
});

await test('refuses a missing upstream, a password in the open, and a misspelled value', () => {
  assert.throws(() => render({ upstream: '' }), /Set upstream/);
  assert.throws(() => render({ upstream: 'redis://:pw@redis' }), /passwordSecret/);
  assert.throws(() => render({ settings: { 'upstream-password': 'pw' } }), /passwordSecret/);
  assert.throws(() => render({ replica: 3 }), /replica/);
});

await test('refuses values that contradict each other, and takes their neighbours', () => {
  const limit = (memory) => ({ resources: { limits: { memory } } });
  const login = { clientLogin: { passwordSecret: { name: 'application' } } };
  for (const [bad, cause, good] of [
    [limit('512Mi'), /limits.memory is 512Mi, and must be at least 896Mi/, limit('1G')],
    [
      { ...limit('300Mi'), heapMiB: 80 },
      /requests.memory is above/,
      { ...limit('0.5Gi'), heapMiB: 256 },
    ],
    [{ settings: { cacheSize: '2gb' } }, /must be at least/, { settings: { cacheSize: '256mb' } }],
    [
      { settings: { 'tracking-max-memory': 1e9 } },
      /heapMiB is 640/,
      { settings: { 'tracking-max-memory': 1e8 } },
    ],
    [
      { settings: { 'drain-period': '1m30s' } },
      /at least 95/,
      { settings: { 'drain-period': '25000ms' } },
    ],
    [{ settings: { shadow: true, cache: false } }, /must be on/, { settings: { cache: false } }],
    [login, /whoever reaches/, { ...login, settings: { 'tls-ca-file': '/ca.pem' } }],
    [{ settings: { 'present-as': 'cluster' } }, /Use presentAs/, { presentAs: 'cluster' }],
  ]) {
    assert.throws(() => render(bad), cause);
    assert.ok(render(good).Deployment);
  }
});

await test('keeps its pods through a rollout, but not where a setting needs a restart', () => {
  const podsWith = (settings) => JSON.stringify(render({ settings }).Deployment);
  const before = podsWith({});
  const keys = SETTING_KEYS.filter((key) =>
    /^(cache.*|shadow|confirmHits|auditRate|topKeys|logLevel)$/.test(key),
  );
  assert.equal(podsWith(Object.fromEntries(keys.map((key) => [key, '1']))), before);
  assert.deepEqual(
    keys.filter((key) => !RELOADABLE.includes(key)),
    [],
  );
  assert.notEqual(podsWith({ feed: 'per-key' }), before);
});

await test('gives Cluster and Sentinel clients the Service, on both of its ports', () => {
  const { ConfigMap, Service, NetworkPolicy } = render(EVERYTHING);
  assert.equal(parse(ConfigMap.data['trackside.yaml']).announce, 'shop-trackside.default.svc:6379');
  assert.deepEqual(
    Service.spec.ports.map(({ port }) => port),
    [6379, 26379],
  );
  assert.deepEqual(NetworkPolicy.spec.ingress[0].ports, [{ port: 'redis' }, { port: 'sentinel' }]);
});

await test('takes what charts usually do', () => {
  const annotations = { 'example.com/role': 'cache' };
  const values = {
    extraEnv: [{ name: 'TZ', value: 'UTC' }],
    extraVolumes: [{ name: 'tokens', emptyDir: {} }],
    extraVolumeMounts: [{ name: 'tokens', mountPath: '/tokens' }],
    serviceAccount: { create: true, annotations },
    priorityClassName: 'high',
    topologySpreadConstraints: [{ maxSkew: 1, topologyKey: 'zone' }],
    service: { annotations },
  };
  const { Deployment, Service, ServiceAccount } = render(values);
  const pod = Deployment.spec.template.spec;
  assert.deepEqual(pod.containers[0].env.slice(-1), values.extraEnv);
  assert.deepEqual(pod.containers[0].volumeMounts.slice(-1), values.extraVolumeMounts);
  assert.deepEqual(pod.volumes.slice(-1), values.extraVolumes);
  assert.deepEqual(pod.topologySpreadConstraints, values.topologySpreadConstraints);
  assert.equal(pod.priorityClassName, 'high');
  assert.equal(pod.serviceAccountName, ServiceAccount.metadata.name);
  for (const { metadata } of [Service, ServiceAccount])
    assert.deepEqual(metadata.annotations, annotations);
  const existing = render({ serviceAccount: { name: 'ours' } });
  assert.equal(existing.Deployment.spec.template.spec.serviceAccountName, 'ours');
  assert.equal(existing.ServiceAccount, undefined);
});

await test('selects its own pods everywhere, and links each alert', () => {
  const { Deployment, Service, PodDisruptionBudget, NetworkPolicy, PodMonitor, PrometheusRule } =
    render(EVERYTHING);
  for (const selector of [
    Service.spec.selector,
    PodDisruptionBudget.spec.selector.matchLabels,
    NetworkPolicy.spec.podSelector.matchLabels,
    PodMonitor.spec.selector.matchLabels,
  ]) {
    assert.deepEqual(selector, Deployment.spec.template.metadata.labels);
  }
  assert.equal(PodMonitor.metadata.labels.release, 'prometheus');
  const linked = readDeployFile('prometheus/alerts.yaml').replaceAll(
    'runbook_url: docs/',
    `runbook_url: ${EVERYTHING.prometheusRule.docsUrl}`,
  );
  assert.deepEqual(PrometheusRule.spec, parse(linked));
});

await test('gives the proxy the same memory as the plain manifest', () => {
  const sizeOf = ({ spec }) => {
    const [{ resources, env }] = spec.template.spec.containers;
    return [resources, env.find(({ name }) => name === 'NODE_OPTIONS')];
  };
  const plain = parse(readDeployFile('kubernetes/standalone/deployment.yaml'));
  assert.deepEqual(sizeOf(render({}).Deployment), sizeOf(plain));
});

await test('describes a proxy that logs in, takes its settings and serves', async () => {
  const { Deployment, ConfigMap } = render(EVERYTHING);
  const [{ image, env, volumeMounts }] = Deployment.spec.template.spec.containers;
  assert.equal(image, `trackside:${manifest.version}`);
  const contents = Object.entries({ ...ConfigMap.data, password: 'pw' });
  const proxy = await rehearse({
    env: {
      ...imageEnvironment,
      ...Object.fromEntries(env.map(({ name, value }) => [name, value])),
    },
    server,
    files: Object.fromEntries(contents.map(([name, text]) => [join(server.dir, name), text])),
    moved: Object.fromEntries(volumeMounts.map(({ mountPath }) => [mountPath, server.dir])),
  });
  const client = await connect({ port: proxy.port, password: 'pw' });
  assert.equal(await client.call('SET', 'k', 'v'), 'OK');
  assert.equal(await metric(proxy, 'trackside_feed_healthy'), 1);
  assert.equal(await metric(proxy, 'trackside_cache_max_bytes'), 8_000_000);
  const { settings } = JSON.parse((await adminGet(proxy, '/config')).body);
  for (const key of ['watch-config', 'private-status', 'expose-client-login']) {
    assert.equal(settings[key].value, true, key);
  }
  assert.equal(settings['present-as'].value, 'cluster');
});

await releaseAll();
