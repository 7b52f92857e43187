import { execFile, execFileSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import manifest from '../../package.json' with { type: 'json' };
import { ensureTool } from '../../scripts/tools.mjs';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { startChild } from '../support/child.js';
import { connect } from '../support/client.js';
import { adminGet } from '../support/proxy.js';
import { onRelease } from '../support/resources.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { deployPath, imageEnvironment, rehearse } from './rehearsal.js';

beforeAll(() => builtCli());

const PASSWORD = 'from-the-secret';
const kubectl = await ensureTool('kubectl');
const server = await startServer({ kind: 'legacy', args: ['--requirepass', PASSWORD] });
await (await connect({ port: server.port, password: PASSWORD })).must('SET', 'greeting', 'hello');
writeFileSync(join(server.dir, 'password'), PASSWORD);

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

const folders = readdirSync(deployPath('kubernetes'));

function build(folder) {
  const text = execFileSync(kubectl, ['kustomize', deployPath(`kubernetes/${folder}`)], {
    env: { PATH: process.env.PATH, HOME: server.dir, KUBECONFIG: kubeconfig },
    encoding: 'utf8',
    stdio: 'pipe',
  });
  const objects = Object.fromEntries(
    parseAllDocuments(text).map((document) => [document.get('kind'), document.toJS()]),
  );
  const { spec: pod, metadata } = objects.Deployment.spec.template;
  const containers = [...(pod.initContainers ?? []), ...pod.containers];
  const container = containers.find(({ name }) => name === 'trackside');
  const own = Object.fromEntries(container.env.map(({ name, value }) => [name, value]));
  const env = { ...imageEnvironment, ...own };
  const portNamed = (wanted) => container.ports.find(({ name }) => name === wanted).containerPort;
  return { ...objects, pod, labels: metadata.labels, container, env, portNamed };
}

const built = Object.fromEntries(folders.map((folder) => [folder, build(folder)]));

function start({ pod, container, env }) {
  const secret = pod.volumes.find((volume) => volume.secret);
  const { mountPath } = container.volumeMounts.find(({ name }) => name === secret.name);
  return rehearse({ args: container.args, env, server, moved: { [mountPath]: server.dir } });
}

describe.each(folders)('%s', (folder) => {
  const { pod, labels, container, env, portNamed, PodMonitor } = built[folder];
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe];

  it('starts a proxy that passes its probes, serves a client and stops on SIGTERM', async () => {
    const proxy = await start(built[folder]);
    const paths = [...probes.map(({ httpGet }) => httpGet), ...PodMonitor.spec.podMetricsEndpoints];
    for (const { path } of paths) expect((await adminGet(proxy, path)).status, path).toBe(200);
    const client = await connect({ port: proxy.port, password: PASSWORD, protocol: 3 });
    expect(await client.call('GET', 'greeting')).toBe('hello');

    await client.close();
    proxy.signal('SIGTERM');
    expect(await proxy.exited).toEqual({ code: 0, signal: null });
    expect(proxy.output()).not.toContain(PASSWORD);
  });

  it('listens where the kubelet and Prometheus will come', () => {
    const scraped = portNamed(PodMonitor.spec.podMetricsEndpoints[0].port);
    for (const port of [scraped, ...probes.map(({ httpGet }) => httpGet.port)]) {
      expect(env.TRACKSIDE_ADMIN).toBe(`0.0.0.0:${port}`);
    }
    expect(labels).toMatchObject(PodMonitor.spec.selector.matchLabels);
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
  expect(env.TRACKSIDE_LISTEN).toBe(`0.0.0.0:${portNamed(Service.spec.ports[0].targetPort)}`);
  expect(Service.spec.sessionAffinity).toBe('ClientIP');
});
