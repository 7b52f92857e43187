import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../src/config/settings.js';
import { disconnected, errorOf, KINDS, startRig, warm } from '../faults/rig.js';
import { connect } from '../support/client.js';
import { metric, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { createAuthority, temporaryFolder } from './certificates.js';
import { kindWithUsers } from './token-service.js';

function fileWith(password: string): string {
  const file = join(temporaryFolder(), 'password');
  writeFileSync(file, `${password}\n`);
  return file;
}

describe.each(KINDS)('--client-password-file over a %s upstream', (kind) => {
  async function start(options = {}) {
    const clientPasswordFile = fileWith('pw');
    const all = { upstreamPassword: 'pw', clientPasswordFile, ...options };
    const rig = await startRig(kind, all, ['--requirepass', 'pw']);
    await rig.direct.must('AUTH', 'pw');
    await rig.direct.must('SET', 'k', 'hidden');
    return { ...rig, clientPasswordFile };
  }

  it('logs in a client that sends no AUTH, after RESET too', async () => {
    const { proxy, open } = await start();
    const client = await open({ protocol: 3 });
    await warm(proxy, client, 'k');
    await client.pipeline([
      ['SELECT', 1],
      ['WATCH', 'k'],
      ['SUBSCRIBE', 'news'],
    ]);
    expect(await client.pipeline([['RESET'], ['GET', 'k']])).toEqual(['RESET', 'hidden']);
  });

  it.each([
    'AUTH guess',
    'AUTH nobody guess',
    'AUTH a b c',
    'HELLO 3 AUTH default guess',
    'HELLO 4 AUTH default pw',
    'HELLO 2 SETNAME x AUTH default',
  ])('gives nothing after %s, not by RESET either', async (attempt) => {
    const { proxy, open } = await start();
    const client = await open();
    await warm(proxy, client, 'k');
    const commands = [attempt, 'GET k', 'SET k mine', 'RESET', 'GET k'];
    const replies = await client.pipeline(commands.map((line) => line.split(' ')));
    await errorOf(replies[0]);
    for (const at of [1, 2, 4]) expect(await errorOf(replies[at])).toMatch(/^NOAUTH/);
    expect(
      await client.pipeline([
        ['AUTH', 'pw'],
        ['GET', 'k'],
      ]),
    ).toEqual(['OK', 'hidden']);
    await client.must('RESET');
    expect(await errorOf(client.call('GET', 'k'))).toMatch(/^NOAUTH/);
  });

  it('closes a client whose AUTH fails after it has begun something as that user', async () => {
    const { direct, open } = await start();
    for (const lines of [
      ['HELLO 3', 'SUBSCRIBE news', 'AUTH guess'],
      ['HELLO 3', 'CLIENT TRACKING ON', 'AUTH guess'],
      ['WATCH k', 'AUTH guess'],
      ['SUBSCRIBE news', 'AUTH pw', 'RESET'],
      ['MULTI', 'AUTH pw', 'EXEC'],
      ['AUTH'],
    ]) {
      const client = await open();
      for (const line of [...lines, 'SET k mine']) client.send(...line.split(' '));
      await disconnected(client);
    }
    expect(await direct.call('GET', 'k')).toBe('hidden');
  });

  it("lends nobody the proxy's own login when the file's is refused", async () => {
    const { open } = await start({ clientPasswordFile: fileWith('guess') });
    const client = await open();
    expect(await errorOf(client.call('GET', 'k'))).toMatch(/^NOAUTH/);
    expect(
      await client.pipeline([
        ['AUTH', 'pw'],
        ['GET', 'k'],
      ]),
    ).toEqual(['OK', 'hidden']);
  });

  it('follows a change of password, and keeps its clients', async () => {
    const { clientPasswordFile, direct, open } = await start();
    const [client, subscriber] = [await open(), await open()];
    await client.must('INCR', 'n');
    await subscriber.must('SUBSCRIBE', 'news');
    const linkId = async () =>
      /^id=(\d+) .* cmd=incr/m.exec(await direct.must('CLIENT', 'LIST'))?.[1];
    const before = await linkId();
    await direct.must('CONFIG', 'SET', 'requirepass', 'new');
    writeFileSync(clientPasswordFile, 'new');
    await until(
      async () => (await client.must('INCR', 'n')) && ![before, undefined].includes(await linkId()),
    );
    expect(
      await client.pipeline([
        ['SELECT', 1],
        ['INCR', 'n'],
      ]),
    ).toEqual(['OK', 1]);
    expect(await client.call('PUBLISH', 'news', 'hello')).toBe(1);
  });

  it('does not run the command of a client that left while the upstream was away', async () => {
    const { proxy, relay, direct, open } = await start();
    relay.close();
    await until(async () => (await metric(proxy, 'trackside_upstream_up')) === 0);
    const [leaver, stayer] = [await open(), await open()];
    leaver.send('INCR', 'n');
    const reply = stayer.call('INCR', 'n');
    await leaver.close();
    await until(async () => (await metric(proxy, 'trackside_clients')) === 1);
    await relay.accept();
    expect(await reply).toBe(1);
    expect(await direct.call('GET', 'n')).toBe('1');
  });
});

describe('--client-username', () => {
  async function start() {
    const rig = await startRig(await kindWithUsers());
    for (const user of ['app', 'next'])
      await rig.direct.must('ACL', 'SETUSER', user, 'on', '>pw', `~${user}:*`, '+@all');
    const options = {
      upstream: rig.relay.url,
      listen: '127.0.0.1:0',
      admin: '127.0.0.1:0',
      logLevel: 'silent',
      clientUsername: 'app',
      clientPasswordFile: fileWith('pw'),
    };
    rig.proxy.reload(options);
    return { ...rig, options };
  }

  it("has only that user's permissions, even where the default user needs no password", async () => {
    const { proxy, direct, open } = await start();
    const admin = await open({ username: 'default', password: 'any' });
    await warm(proxy, admin, 'secret');
    const client = await open();
    expect(await client.call('ACL', 'WHOAMI')).toBe('app');
    expect(await errorOf(client.call('GET', 'secret'))).toMatch(/^NOPERM/);
    await warm(proxy, client, 'app:k');
    await direct.must('ACL', 'DELUSER', 'app');
    await disconnected(client);
    expect(await errorOf((await open()).call('GET', 'app:k'))).toMatch(/^NOAUTH/);
  });

  it('closes the clients of a user that a reload has replaced or removed', async () => {
    const { proxy, options, open } = await start();
    const first = await open();
    await first.must('PING');
    proxy.reload({ ...options, clientUsername: 'next' });
    const second = await open();
    expect(await second.call('ACL', 'WHOAMI')).toBe('next');
    await disconnected(first);
    proxy.reload({ ...options, clientUsername: undefined, clientPasswordFile: undefined });
    expect(await (await open()).call('ACL', 'WHOAMI')).toBe('default');
    await disconnected(second);
  });
});

describe('--client-password-file on an address that others can reach', () => {
  const EXPOSED = /whoever can connect/;
  const upstream = 'redis://127.0.0.1:1';

  it('is refused at a start, unless certificates are required or it is meant', () => {
    const check = (listen, more = {}) =>
      resolveSettings({ upstream, listen, clientPasswordFile: fileWith('pw'), ...more });
    for (const listen of ['0.0.0.0:0', '[::]:0', '10.0.0.1:1', '127.example.com:1'])
      expect(() => check(listen), listen).toThrow(EXPOSED);
    const tls = { tlsCertFile: 'a', tlsKeyFile: 'b' };
    expect(() => check('0.0.0.0:0', tls)).toThrow(EXPOSED);
    expect(check('0.0.0.0:0', { ...tls, tlsCaFile: 'c' }).clientPasswordFile).toBeDefined();
    expect(check('0.0.0.0:0', { exposeClientLogin: true }).clientPasswordFile).toBeDefined();
  });

  it('is refused at a reload, by the address that is in force', async () => {
    const { server } = await startRig('stock', {}, ['--requirepass', 'pw']);
    const proxy = await startTestProxy(server, { listen: '0.0.0.0:0' });
    const wanted = { upstream: server.url, logLevel: 'silent', clientPasswordFile: fileWith('pw') };
    for (const listen of ['0.0.0.0:0', '127.0.0.1:0'])
      expect(() => proxy.reload({ ...wanted, listen })).toThrow(EXPOSED);
    // Certificates are required only from a restart on.
    const authority = createAuthority('ours');
    const { certFile, keyFile } = authority.issue('server');
    const tls = { tlsCertFile: certFile, tlsKeyFile: keyFile, tlsCaFile: authority.caFile };
    expect(() => proxy.reload({ ...wanted, listen: '0.0.0.0:0', ...tls })).toThrow(EXPOSED);
    expect(await errorOf((await connect(proxy.port)).call('GET', 'k'))).toMatch(/^NOAUTH/);
  });
});
