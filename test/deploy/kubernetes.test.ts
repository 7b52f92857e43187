import { execFile, execFileSync } from 'node:child_process';
import { appendFileSync, cpSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { ensureTool } from '../../scripts/tools.mjs';
import { fitToMemory } from '../../src/config/memory.js';
import { size } from '../../src/config/values.js';
import { temporaryFolder } from '../access/certificates.js';
import { settingsFrom } from '../config/scratch.js';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { startChild } from '../support/child.js';
import { connect } from '../support/client.js';
import { adminGet, metric } from '../support/proxy.js';
import { onRelease } from '../support/resources.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { deployPath, imageEnvironment, rehearse } from './rehearsal.js';

beforeAll(() => builtCli());

const MIB = 1024 * 1024;
const PASSWORD = 'from-the-secret';
const kubectl = await ensureTool('kubectl');
const server = await startServer({ kind: 'legacy', args: ['--requirepass', PASSWORD] });
await (await connect({ port: server.port, password: PASSWORD })).must('SET', 'greeting', 'hello');

// Some builds of kubectl ask the current cluster for its version, whatever the command.
const kubeconfig = join(server.dir, 'kubeconfig');
writeFileSync(
  kubeconfig,
  JSON.stringify({
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'none', cluster: { server: `http://127.0.0.1:${await freePort()}` } }],
    contexts: [{ name: 'none', context: { cluster: 'none' } }],
    'current-context': 'none',
  }),
);

const folders = readdirSync(deployPath('kubernetes')).filter((name) => name !== 'components');

const runKubectl = (...args) =>
  execFileSync(kubectl, args, {
    env: { PATH: process.env.PATH, HOME: server.dir, KUBECONFIG: kubeconfig },
    encoding: 'utf8',
    stdio: 'pipe',
  });

const render = (path) => parseAllDocuments(runKubectl('kustomize', path)).map((one) => one.toJS());

function describePod(rendered) {
  const objects = Object.fromEntries(rendered.map((object) => [object.kind, object]));
  const { spec: pod, metadata } = objects.Deployment.spec.template;
  const containers = [...(pod.initContainers ?? []), ...pod.containers];
  const container = containers.find(({ name }) => name === 'trackside');
  const own = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
  const env = { ...imageEnvironment, ...own };
  const portNamed = (wanted) => container.ports.find(({ name }) => name === wanted).containerPort;
  return { ...objects, pod, labels: metadata.labels, container, env, portNamed };
}

const built = Object.fromEntries(
  folders.map((folder) => [folder, describePod(render(deployPath(`kubernetes/${folder}`)))]),
);

/** The ConfigMap and the Secret are mounted together, in a folder of this proxy's own. */
async function start({ pod, container, env, ConfigMap }) {
  const { name, projected } = pod.volumes.find((volume) => volume.projected);
  expect(projected.sources[0].configMap.name).toBe(ConfigMap.metadata.name);
  const { mountPath } = container.volumeMounts.find((mount) => mount.name === name);
  const folder = temporaryFolder();
  const contents = Object.entries({ ...ConfigMap.data, password: PASSWORD });
  const files = Object.fromEntries(contents.map(([key, text]) => [join(folder, key), text]));
  const moved = { [mountPath]: folder };
  const proxy = await rehearse({ args: container.args, env, server, moved, files });
  return { ...proxy, file: join(folder, 'trackside.yaml') };
}

describe.each(folders)('%s', (folder) => {
  const { pod, labels, container, env, portNamed, PodMonitor } = built[folder];
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe];

  it('starts a proxy that passes its probes, serves, reloads and stops on SIGTERM', async () => {
    const proxy = await start(built[folder]);
    const paths = [...probes.map(({ httpGet }) => httpGet), ...PodMonitor.spec.podMetricsEndpoints];
    for (const { path } of paths) expect((await adminGet(proxy, path)).status, path).toBe(200);
    const client = await connect({ port: proxy.port, password: PASSWORD, protocol: 3 });
    expect(await client.call('GET', 'greeting')).toBe('hello');
    appendFileSync(proxy.file, 'cache: false\n');
    await until(() => metric(proxy, 'trackside_cache_mode', { mode: 'off' }), { interval: 50 });
    const { settings } = JSON.parse((await adminGet(proxy, '/config')).body);
    expect(settings['private-status'].value).toBe(true);

    await client.close();
    proxy.signal('SIGTERM');
    expect(await proxy.exited).toEqual({ code: 0, signal: null });
    expect(proxy.output()).not.toContain(PASSWORD);
  });

  it('listens where the kubelet and Prometheus will come', () => {
    const scraped = portNamed(PodMonitor.spec.podMetricsEndpoints[0].port);
    for (const port of [scraped, ...probes.map(({ httpGet }) => httpGet.port)]) {
      expect(env.TRACKSIDE_ADMIN).toBe(`[::]:${port}`);
    }
    expect(labels).toMatchObject(PodMonitor.spec.selector.matchLabels);
  });

  it('has room for all that its settings allow at once', async () => {
    const heap = Number(/max-old-space-size=(\d+)/.exec(env.NODE_OPTIONS)[1]) * MIB;
    const total = size().parse(container.resources.limits.memory);
    const defaults = await settingsFrom(['--upstream', 'redis']);
    expect(fitToMemory(defaults, { heap, total }).notes).toEqual([]);
    expect(total).toBeGreaterThanOrEqual(heap + 256 * MIB);
  });

  it('runs this version without root or a writable file system', () => {
    expect(container.image).toBe(`trackside:${manifest.version}`);
    expect(pod.securityContext.runAsNonRoot).toBe(true);
    expect(container.securityContext.readOnlyRootFilesystem).toBe(true);
  });
});

describe('the native sidecar', () => {
  const { pod, container, env } = built.sidecar;

  it('is an init container that keeps running, for its own pod alone', () => {
    expect(pod.initContainers).toEqual([container]);
    expect(container.restartPolicy).toBe('Always');
    expect(env.TRACKSIDE_LISTEN).toMatch(/^127\.0\.0\.1:/);
  });

  it('serves the example application', async () => {
    const proxy = await start(built.sidecar);
    const [{ command, env: variables }] = pod.containers;
    const application = startChild(
      await ensureTool(command[0]),
      command.slice(1).map(proxy.relocate),
      {
        [variables[0].name]: PASSWORD,
      },
    );
    onRelease(() => application.signal('SIGKILL'));
    await until(() => application.output() !== '');
    expect(application.output()).toMatch(/^hello\n/);
  });
});

it('the older sidecar comes first, with a hook that returns once it is ready', async () => {
  const { pod, container } = built['sidecar-legacy'];
  expect(pod.initContainers).toBeUndefined();
  expect(pod.containers[0]).toBe(container);
  expect(container.restartPolicy).toBeUndefined();

  const proxy = await start(built['sidecar-legacy']);
  const [, ...args] = container.lifecycle.postStart.exec.command;
  await promisify(execFile)(process.execPath, args.map(proxy.relocate), { timeout: 20_000 });
});

it('the standalone Service reaches the proxy, and keeps a client on one replica', () => {
  const { Service, labels, env, portNamed } = built.standalone;
  expect(labels).toMatchObject(Service.spec.selector);
  expect(env.TRACKSIDE_LISTEN).toBe(`[::]:${portNamed(Service.spec.ports[0].targetPort)}`);
  expect(Service.spec.sessionAffinity).toBe('ClientIP');
});

it('the standalone replicas are disrupted one at a time', () => {
  const { PodDisruptionBudget, labels } = built.standalone;
  expect(PodDisruptionBudget.spec).toMatchObject({
    maxUnavailable: 1,
    selector: { matchLabels: labels },
  });
});

describe('the components', () => {
  const { minor } = JSON.parse(runKubectl('version', '--client', '-o', 'json')).clientVersion;
  beforeEach(({ skip }) => skip(parseInt(minor) < 21, 'components need kubectl 1.21 or later'));

  /** Renders someone's own folder, which has a copy of deploy/kubernetes in it. */
  function renderOwn(kustomization, files = {}) {
    const folder = temporaryFolder();
    cpSync(deployPath('kubernetes'), join(folder, 'trackside'), { recursive: true });
    for (const [name, content] of Object.entries({
      ...files,
      'kustomization.yaml': kustomization,
    })) {
      writeFileSync(join(folder, name), JSON.stringify(content));
    }
    return render(folder);
  }

  const deployment = (name, labels) => ({
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name, labels },
    spec: {
      template: {
        metadata: { labels: { app: name } },
        spec: {
          volumes: [{ name: 'data', emptyDir: {} }],
          initContainers: [{ name: 'migrate', image: name }],
          containers: [{ name, image: name }],
        },
      },
    },
  });

  it('add a working sidecar to the labelled Deployment alone, ahead of its own containers', async () => {
    const shop = deployment('shop', { 'trackside/sidecar': 'true' });
    const other = deployment('other', { team: 'other' });
    const literals = [
      'trackside.yaml=upstream: redis://redis:6379\nupstream-password-file: password',
    ];
    const rendered = renderOwn(
      {
        resources: ['shop.json', 'other.json'],
        components: ['trackside/components/sidecar', 'trackside/components/monitoring'],
        configMapGenerator: [
          { name: 'trackside', literals, options: { disableNameSuffixHash: true } },
        ],
      },
      { 'shop.json': shop, 'other.json': other },
    );
    expect(rendered).toContainEqual(other);
    const own = describePod(rendered.filter(({ metadata }) => metadata.name !== 'other'));
    const { pod, container, labels, ConfigMap, PodMonitor, PrometheusRule } = own;
    expect(pod.initContainers.map(({ name }) => name)).toEqual(['trackside', 'migrate']);
    expect(pod.containers).toEqual(shop.spec.template.spec.containers);
    expect(pod.volumes).toContainEqual({ name: 'data', emptyDir: {} });
    // A name that changed with the content would replace the pods at each change.
    expect(ConfigMap.metadata.name).toBe('trackside');
    expect(labels).toEqual({ app: 'shop', ...PodMonitor.spec.selector.matchLabels });
    expect(PrometheusRule.spec.groups[0].rules.length).toBeGreaterThan(10);
    expect(own.env.NODE_OPTIONS).toBe(built.sidecar.env.NODE_OPTIONS);
    for (const field of ['image', 'restartPolicy', 'ports', 'resources', 'readinessProbe']) {
      expect(container[field], field).toEqual(built.sidecar.container[field]);
    }

    const client = await connect({ port: (await start(own)).port, password: PASSWORD });
    expect(await client.call('GET', 'greeting')).toBe('hello');
  });

  it('give the standalone pods a network policy for each of their ports', () => {
    const { NetworkPolicy, labels, container } = describePod(
      renderOwn({
        resources: ['trackside/standalone'],
        components: ['trackside/components/network-policy'],
      }),
    );
    expect(NetworkPolicy.spec.podSelector.matchLabels).toEqual(labels);
    expect(
      NetworkPolicy.spec.ingress.flatMap(({ ports }) => ports.map(({ port }) => port)),
    ).toEqual(container.ports.map(({ name }) => name));
  });
});
