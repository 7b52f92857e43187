import { once } from 'node:events';
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { disconnected, errorOf, served, warm } from '../faults/rig.js';
import { connect } from '../support/client.js';
import { adminGet, spawnProxy, startTestProxy } from '../support/proxy.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { createAuthority, temporaryFolder } from './certificates.js';

let ours, theirs, serverIdentity, clientIdentity, foreignIdentity;
beforeAll(() => {
  [ours, theirs] = [createAuthority('ours'), createAuthority('theirs')];
  serverIdentity = ours.issue('server');
  clientIdentity = ours.issue('client');
  foreignIdentity = theirs.issue('foreign');
});

/** Copies of an identity's files, which a test may then replace. */
function install(identity, dir = temporaryFolder()) {
  const files = { certFile: join(dir, 'tls.crt'), keyFile: join(dir, 'tls.key'), dir };
  copyFileSync(identity.certFile, files.certFile);
  copyFileSync(identity.keyFile, files.keyFile);
  return files;
}

async function startTlsServer({ identity = serverIdentity, clientCertificates = 'no' } = {}) {
  const port = await freePort();
  const server = await startServer({
    kind: 'modern',
    args: [
      ...['--tls-port', port, '--tls-auth-clients', clientCertificates],
      ...['--tls-cert-file', identity.certFile, '--tls-key-file', identity.keyFile],
      ...['--tls-ca-cert-file', ours.caFile],
    ],
  });
  return { url: `rediss://127.0.0.1:${port}`, direct: await connect(server.port) };
}

/** Data, leased and feed links all have to work for this to pass. */
async function expectFullService(proxy, client, direct) {
  await client.must('SET', 'k', 'old');
  await warm(proxy, client, 'k');
  await direct.must('SET', 'k', 'new');
  await direct.must('RPUSH', 'jobs', 'x');
  expect(await client.call('BLPOP', 'jobs', 0)).toEqual(['jobs', 'x']);
  expect(await client.call('GET', 'k')).toBe('new');
}

async function expectRefusedUpstream(proxy, reason: RegExp) {
  expect((await adminGet(proxy, '/readyz')).status).toBe(503);
  const error = await errorOf((await connect(proxy.port)).call('SET', 'k', 'v'));
  expect(error).toMatch(/never sent/);
  expect(error).toMatch(reason);
}

describe('TLS to the upstream', () => {
  it('works with rediss:// and a CA file', async () => {
    const server = await startTlsServer();
    const proxy = await startTestProxy(server, { upstreamCaFile: ours.caFile });
    await expectFullService(proxy, await connect(proxy.port), server.direct);
  });

  it('verifies the certificate unless told not to', async () => {
    const server = await startTlsServer();
    await expectRefusedUpstream(await startTestProxy(server), /certificate/);
    const wrongCa = await startTestProxy(server, { upstreamCaFile: theirs.caFile });
    await expectRefusedUpstream(wrongCa, /certificate/);
    expect(await server.direct.call('DBSIZE')).toBe(0);
    const trusting = await startTestProxy(server, { upstreamTlsVerify: false });
    await served(await connect(trusting.port));
  });

  it('verifies the name, and sends it as SNI on every connection', async () => {
    const { cert, key } = ours.issue('named', 'DNS:cache.invalid');
    const server = await startServer({ kind: 'legacy' });
    const names = new Set();
    const terminator = tls.createServer({ cert, key }, (socket) => {
      const plain = net.connect(server.port, '127.0.0.1');
      socket.once('data', () => names.add(socket.servername));
      socket.pipe(plain).pipe(socket);
      for (const end of [socket, plain]) end.on('error', () => undefined);
    });
    await once(terminator.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void terminator.close());
    const url = `rediss://127.0.0.1:${(terminator.address() as net.AddressInfo).port}`;

    const options = { upstreamCaFile: ours.caFile };
    await expectRefusedUpstream(await startTestProxy(url, options), /altnames/);
    const proxy = await startTestProxy(url, { ...options, upstreamServername: 'cache.invalid' });
    await expectFullService(proxy, await connect(proxy.port), await connect(server.port));
    expect([...names]).toEqual(['cache.invalid']);
  });

  it('presents a client certificate, and picks up a new one and a new CA', async () => {
    const server = await startTlsServer({ clientCertificates: 'yes' });
    const { certFile, keyFile, dir } = install(foreignIdentity);
    const caFile = join(dir, 'ca.crt');
    copyFileSync(theirs.caFile, caFile);
    const proxy = await startTestProxy(server, {
      upstreamCaFile: caFile,
      upstreamCertFile: certFile,
      upstreamKeyFile: keyFile,
    });
    await expectRefusedUpstream(proxy, /certificate/);
    copyFileSync(ours.caFile, caFile);
    install(clientIdentity, dir);
    const client = await connect(proxy.port);
    await served(client);
    await expectFullService(proxy, client, server.direct);
  });
});

describe('TLS from clients', () => {
  async function start(options = {}) {
    const server = await startServer({ kind: 'legacy' });
    const files = install(serverIdentity);
    const proxy = await startTestProxy(server, {
      tlsCertFile: files.certFile,
      tlsKeyFile: files.keyFile,
      ...options,
    });
    const open = (more = {}) => connect({ port: proxy.port, tls: { ca: ours.ca, ...more } });
    return { proxy, files, open, direct: await connect(server.port) };
  }

  it('serves TLS clients, and runs nothing for a plain one', async () => {
    const { proxy, open, direct } = await start();
    const plain = await connect(proxy.port);
    plain.socket.removeAllListeners('data');
    plain.send('SET', 'plain', 1);
    await disconnected(plain);
    await expectFullService(proxy, await open(), direct);
    expect(await direct.call('EXISTS', 'plain')).toBe(0);
  });

  it('requires a certificate from the CA, when there is one', async () => {
    const { open, direct } = await start({ tlsCaFile: ours.caFile });
    const write = async ({ cert, key }) => (await open({ cert, key })).call('INCR', 'n');
    await expect(write({})).rejects.toThrow();
    await expect(write(foreignIdentity)).rejects.toThrow();
    expect(await direct.call('DBSIZE')).toBe(0);
    expect(await write(clientIdentity)).toBe(1);
  });

  it('picks up a new certificate, and keeps the old one while the files are broken', async () => {
    const { files, open } = await start();
    const subjectNow = async () => {
      const client = await open();
      const { subject } = (client.socket as tls.TLSSocket).getPeerCertificate();
      await client.close();
      return subject.CN;
    };
    const veteran = await open();
    const renewed = ours.issue('renewed');
    writeFileSync(files.keyFile, renewed.key);
    expect(await subjectNow()).toBe('server');
    writeFileSync(files.certFile, renewed.cert);
    await until(async () => (await subjectNow()) === 'renewed', { timeout: 15_000, interval: 100 });
    await served(veteran);
  });
});

describe('Unix sockets', () => {
  it('work on both sides', async () => {
    const dir = temporaryFolder();
    const [behind, front] = [join(dir, 'redis.sock'), join(dir, 'proxy.sock')];
    const server = await startServer({ kind: 'stock', args: ['--unixsocket', behind] });
    const proxy = await startTestProxy(`unix://${behind}`, { listen: front });
    await expectFullService(proxy, await connect({ path: front }), await connect(server.port));
    await proxy.close();
    expect(existsSync(front)).toBe(false);
  });

  it('replace the socket of a killed proxy, but no live socket and no other file', async () => {
    const dir = temporaryFolder();
    const [path, file] = [join(dir, 'proxy.sock'), join(dir, 'precious')];
    const server = await startServer({ kind: 'legacy' });
    const killed = await spawnProxy(['--upstream', server.url, '--listen', path]);
    await expect(startTestProxy(server, { listen: path })).rejects.toThrow(/in use/);
    await killed.stop();
    expect(existsSync(path)).toBe(true);
    await startTestProxy(server, { listen: path });
    await served(await connect({ path }));

    writeFileSync(file, 'data');
    await expect(startTestProxy(server, { listen: file })).rejects.toThrow(file);
    expect(existsSync(file)).toBe(true);
  });
});
