import { beforeAll, expect, test } from 'vitest';
import { createAuthority } from '../access/certificates.js';
import { check } from '../check/run-check.js';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

let upstreamCaFile, secure;

beforeAll(() => {
  const authority = createAuthority('deployment');
  upstreamCaFile = authority.caFile;
  secure = async (args, config, altNames) => {
    const { certFile, keyFile } = authority.issue('server', altNames);
    const port = await freePort();
    const files = ['--tls-cert-file', certFile, '--tls-key-file', keyFile];
    const trust = ['--tls-ca-cert-file', upstreamCaFile, '--tls-auth-clients', 'no'];
    const all = [...args, '--tls-port', port, '--tls-replication', 'yes', ...files, ...trust];
    const server = await startServer({ kind: 'modern', config, args: all });
    return { port, direct: await connect(server.port) };
  };
});

async function expectService(url, { port, direct }, ports = [port]) {
  const proxy = await startTestProxy(url, { upstreamCaFile });
  const client = await connect({ port: proxy.port, protocol: 3 });
  await client.must('CLIENT', 'TRACKING', 'ON');
  await client.must('SET', 'key', 'old');
  await client.must('GET', 'key');
  await direct.must('SET', 'key', 'new');
  expect(await client.invalidations()).toEqual(['key']);
  const { nodes } = await check(url, { upstreamCaFile });
  nodes.sort((a, b) => a.address.localeCompare(b.address));
  expect(nodes).toMatchObject(
    ports.sort().map((one) => ({ address: `127.0.0.1:${one}`, tls: 'verified' })),
  );
}

test('a cluster is served and checked over TLS', async () => {
  const node = await secure(['--cluster-enabled', 'yes', '--tls-cluster', 'yes']);
  await node.direct.must('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await expectService(`rediss+cluster://127.0.0.1:${node.port}`, node);
});

test("a cluster's node that is known by its IP is verified by the seed's name", async () => {
  const start = async (bus) => {
    const args = ['--cluster-enabled', 'yes', '--tls-cluster', 'yes', '--cluster-port', bus];
    return { bus, ...(await secure(args, undefined, 'DNS:localhost')) };
  };
  const [node, seed] = [await start(await freePort()), await start(await freePort())];
  await node.direct.must('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await seed.direct.must('CLUSTER', 'MEET', '127.0.0.1', node.port, node.bus);
  for (const { direct } of [seed, node]) {
    const isUp = async () => (await direct.must('CLUSTER', 'INFO')).includes('cluster_state:ok');
    await until(isUp, { timeout: 15_000, interval: 50 });
  }
  await expectService(`rediss+cluster://localhost:${seed.port}`, node, [node.port, seed.port]);
  expect((await check(`rediss+cluster://127.0.0.1:${node.port}`, { upstreamCaFile })).code).toBe(1);
});

test('a Sentinel group is served and checked over TLS', async () => {
  const primary = await secure([]);
  const { port } = await secure(
    ['--sentinel'],
    `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
  );
  await expectService(`rediss+sentinel://127.0.0.1:${port}/main`, primary);
});
