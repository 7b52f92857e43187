import { beforeAll, describe, expect, it } from 'vitest';
import { createAuthority } from '../access/certificates.js';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { spawnCli, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { freePort, startServer } from '../support/servers.js';
import { check, failure, printCheck } from './run-check.js';

beforeAll(() => builtCli());

it('the command reports on a good server and exits by itself with 0', async () => {
  const server = await startServer({ kind: 'modern' });
  const command = await spawnCli(['check', '--upstream', server.url]);
  expect((await command.exited).code).toBe(0);
  expect(command.output()).toBe(
    [
      'Ready to deploy.',
      'A start would change nothing on the server.',
      '',
      `127.0.0.1:${server.port}`,
      `  Server          version ${server.version}, primary`,
      '  TLS             off',
      '  Authentication  not needed',
      '  Feed            tracking',
      '  Cache           on',
      '  Hold in full    Transparent, No lost invalidation, Acknowledged means invalidated, Bounded',
      '                  staleness, Quiet, No new access, Harmless',
      "  Limited         Causal: not for other writers' SWAPDB",
      '',
    ].join('\n'),
  );
});

it('lists what an old server would gain, and warns if it runs no scripts', async () => {
  const old = { upstreamVersion: '5.0' };
  const server = await startServer({ kind: 'modern' });
  const { code, node } = await check(server, old);
  expect([code, node.gains.commands.includes('GETDEL')]).toEqual([0, true]);
  expect((await printCheck(server, old)).text).toMatch(
    /would gain \d+ commands.*\n +Commands +[A-Z].*(\n.*)?\n +Version /,
  );
  expect((await check(server, { ...old, polyfill: false })).node.gains.commands).toEqual([]);

  const args = ['EVAL', 'EVALSHA'].flatMap((name) => ['--rename-command', name, '']);
  expect(await check(await startServer({ kind: 'modern', args }), old)).toMatchObject({
    code: 3,
    findings: [{ fix: expect.stringContaining('--no-polyfill') }],
    node: { infoVersion: null },
  });
});

it('recommends the highest --info-version that is safe, and says what would still fail', async () => {
  const server = await startServer({ kind: 'modern' });
  const claimFor = async (upstreamVersion, options = {}) =>
    (await check(server, { upstreamVersion, ...options })).node.infoVersion;
  expect(await claimFor('3.2.13')).toEqual({
    version: '4.0.0',
    stillFailing: [expect.stringContaining('SWAPDB')],
  });
  expect([await claimFor('4.0.14'), await claimFor('7.0.15')]).toEqual([null, null]);
  expect(await claimFor('5.0.14', { polyfill: false })).toBeNull();
  expect((await claimFor('6.2.6')).stillFailing.join()).not.toContain('ACL');
  expect((await printCheck(server, { upstreamVersion: '5.0.14' })).text).toMatch(
    /give --info-version 7\.0\.0\.\n +Would fail +ACL[^]*FCALL[^]*LCS/,
  );
  expect((await printCheck(server, { upstreamVersion: '4.0.14' })).text).toContain(
    'Leave out --info-version',
  );
});

it('passes a server that is 200 ms away', async () => {
  const relay = await startRelay(await startServer({ kind: 'modern' }));
  relay.delay(200);
  expect(await check(relay)).toMatchObject({ code: 0, node: { feed: 'tracking' } });
});

it('fails where nothing listens', async () => {
  const report = await check(`redis://127.0.0.1:${await freePort()}`);
  expect(report).toMatchObject({ ...failure('Start the server'), nodes: [] });
});

it('gives up on a server that never answers', async () => {
  const server = await startServer({ kind: 'modern' });
  server.signal('SIGSTOP');
  const report = await check(server, { connectTimeout: '200ms' });
  expect(report).toMatchObject(failure('firewall'));
  expect(report.findings[0].problem).toContain('no answer');
});

it('warns of a replica', async () => {
  const primary = await startServer({ kind: 'modern' });
  const args = ['--replicaof', '127.0.0.1', primary.port];
  const replica = await startServer({ kind: 'modern', args });
  await expect.poll(() => replica.log(), { timeout: 10_000 }).toContain('Finished with success');
  expect(await check(replica)).toMatchObject({ code: 3, node: { role: 'replica' } });
});

it('gives the scheme for a sentinel that was named as a plain server, as a start does', async () => {
  const server = await startServer({ kind: 'modern', args: ['--sentinel'], config: '' });
  expect(await check(server)).toMatchObject(failure('redis+sentinel://'));
  await expect(startTestProxy(server)).rejects.toThrow('redis+sentinel://');
});

it("fails for an upstream that is the proxy's own address, as a start does", async () => {
  const port = await freePort();
  const [url, listen] = [`redis://localhost:${port}`, `127.0.0.1:${port}`];
  expect(await check(url, { listen })).toMatchObject(failure('another address with --listen'));
  await expect(startTestProxy(url, { listen })).rejects.toThrow(/itself|own/);
});

describe('passwords', async () => {
  const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'right-secret'] });

  it.each([
    [
      undefined,
      'missing',
      { code: 3, findings: [{ fix: expect.stringContaining('password-file') }] },
    ],
    ['wrong-secret', 'refused', failure('--upstream-password-file')],
    ['right-secret', 'accepted', { code: 0 }],
  ])('%s is reported as %s, and never printed', async (upstreamPassword, authentication, rest) => {
    const report = await check(server, { upstreamPassword });
    expect(report).toMatchObject({ ...rest, node: { authentication } });
    const { text } = await printCheck(server, { upstreamPassword });
    expect(text + JSON.stringify(report)).not.toContain('secret');
  });

  it('a file that is not there is named', async () => {
    const { code, text } = await printCheck(server, { upstreamPasswordFile: '/no/such/file' });
    expect([code, text]).toEqual([
      1,
      expect.stringMatching(/\/no\/such\/file[^]*Correct the path/),
    ]);
  });
});

describe('TLS', async () => {
  const authority = createAuthority('ca');
  const [own, client] = [authority.issue('server'), authority.issue('client')];
  const port = await freePort();
  const server = await startServer({
    kind: 'modern',
    args: [
      ...['--tls-port', port, '--tls-ca-cert-file', authority.caFile],
      ...['--tls-cert-file', own.certFile, '--tls-key-file', own.keyFile],
    ],
  });
  const url = `rediss://127.0.0.1:${port}`;
  const trust = { upstreamCaFile: authority.caFile };
  const identity = { upstreamCertFile: client.certFile, upstreamKeyFile: client.keyFile };
  const quick = { connectTimeout: '500ms' };

  it('is reported as verified', async () => {
    const report = await check(url, { ...trust, ...identity });
    expect(report).toMatchObject({ code: 0, node: { tls: 'verified', feed: 'tracking' } });
  });

  it("fails for a listener's certificate with the wrong key, as a start does", async () => {
    const options = { tlsCertFile: own.certFile, tlsKeyFile: client.keyFile };
    expect(await check(server, options)).toMatchObject(failure('its own key'));
    await expect(startTestProxy(server, options)).rejects.toThrow('--tls-key-file');
  });

  it('is a warning when it is not verified', async () => {
    const report = await check(url, { ...identity, upstreamTlsVerify: false });
    expect(report).toMatchObject({ code: 3, node: { tls: 'unverified' } });
  });

  it.each([
    ['--upstream-ca-file', url, identity],
    ['--upstream-cert-file', url, trust],
    ['--upstream-servername', url, { ...trust, ...identity, upstreamServername: 'other' }],
    ['begin the URL with rediss', `redis://127.0.0.1:${port}`, quick],
    ['in place of rediss', `rediss://127.0.0.1:${server.port}`, quick],
  ])('fails with the fix "%s"', async (fix, upstream, options) => {
    expect(await check(upstream, options)).toMatchObject(failure(fix));
  });
});
