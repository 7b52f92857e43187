import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createAuthority, temporaryFolder } from '../access/certificates.js';
import { disconnected, errorOf, startRig } from '../faults/rig.js';
import { connect, toObject } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startProcess, urlOf } from '../topology/sentinel.js';

const ON = { sentinelListen: '127.0.0.1:0' };
const ADDRESS_OF = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME'];

async function start(options = {}) {
  const rig = await startRig('stock', { ...ON, ...options });
  return { ...rig, ask: (more = {}) => connect({ port: rig.proxy.sentinelPort, ...more }) };
}

describe('the sentinel port', () => {
  it.each([2, 3])(
    'answers as a real sentinel does, for the same group (RESP%i)',
    async (protocol) => {
      const primary = await startProcess({});
      const config = `sentinel monitor main 127.0.0.1 ${primary.server.port} 1\n`;
      const sentinel = await startProcess({ kind: 'oracle', config, args: ['--sentinel'] });
      const proxy = await startTestProxy(urlOf([sentinel]), ON);
      const ours = await connect({ port: proxy.sentinelPort, protocol });
      const real = await connect({ port: sentinel.server.port, protocol });

      expect(await ours.call(...ADDRESS_OF, 'main')).toEqual(['127.0.0.1', String(proxy.port)]);
      const [described, wanted] = await Promise.all(
        [ours, real].map(async (client) =>
          toObject(await client.must('SENTINEL', 'MASTER', 'main')),
        ),
      );
      expect(Object.keys(described)).toEqual(Object.keys(wanted));
      expect(described).toMatchObject({ port: String(proxy.port), flags: 'master', name: 'main' });
      const one = await ours.raw('SENTINEL', 'MASTER', 'main');
      expect(await ours.raw('SENTINEL', 'MASTERS')).toBe(`*1\r\n${one}`);
      for (const line of [
        ...['get-master-addr-by-name other', 'master other', 'master', 'ckquorum main']
          .concat('replicas main', 'slaves main', 'sentinels main')
          .map((words) => `sentinel ${words}`),
        ...[
          'ping',
          'ping echo',
          'role',
          'client setname app',
          'client getname',
          'client tracking on optin',
          'client no-evict on',
          'get k',
          'auth pw',
        ],
        ...['unsubscribe', 'subscribe +switch-master +sdown', 'psubscribe *', 'ping'],
        ...['unsubscribe +sdown', 'unsubscribe', 'punsubscribe', 'ping'],
      ]) {
        const args = line.split(' ');
        expect(await ours.raw(...args), line).toBe(await real.raw(...args));
      }
      expect(await ours.call('QUIT')).toBe('OK');
      await disconnected(ours);
    },
  );

  it('answers for mymaster, or the name that is set, with the address of --announce', async () => {
    const { proxy, ask } = await start();
    const address = ['127.0.0.1', String(proxy.port)];
    expect(await (await ask()).call(...ADDRESS_OF, 'mymaster')).toEqual(address);
    const named = await (await start({ sentinelListenName: 'café', announce: 'svc:7000' })).ask();
    expect(await named.call(...ADDRESS_OF, Buffer.from('café'))).toEqual(['svc', '7000']);
    expect(await named.call(...ADDRESS_OF, 'mymaster')).toBeNull();
  });

  it('gives the proxy to a client that asks only for replicas', async () => {
    const { proxy, ask } = await start();
    const replicas = await (await ask()).must('SENTINEL', 'REPLICAS', 'mymaster');
    expect(replicas.map(toObject)).toMatchObject([{ port: String(proxy.port), flags: 'slave' }]);
  });

  it.each([
    [undefined, '::ffff:127.0.0.1'],
    ['trackside.shop', 'TRACKSIDE.SHOP'],
  ])('gives Lettuce a replica that it can tell from the primary (%s)', async (announce, ip) => {
    const client = await (await start({ announce })).ask();
    await client.must('CLIENT', 'SETINFO', 'lib-name', 'Lettuce');
    await client.must('SENTINEL', 'MASTER', 'mymaster');
    const replicas = await client.must('SENTINEL', 'REPLICAS', 'mymaster');
    expect(replicas.map(toObject)).toMatchObject([{ ip }]);
  });

  it('sends the upstream nothing, and changes nothing', async () => {
    const { relay, ask } = await start();
    const client = await ask();
    for (const line of [
      ...['SET probe v', 'GET probe', 'PUBLISH probe v', 'CONFIG SET probe 1', 'CLIENT KILL probe'],
      ...['SENTINEL FAILOVER probe', 'SENTINEL REMOVE mymaster', 'SENTINEL SET mymaster probe 1'],
    ])
      await errorOf(client.call(...line.split(' ')));
    expect(await client.call(...ADDRESS_OF, 'mymaster')).toHaveLength(2);
    expect(relay.connections(({ sent }) => sent.includes('probe'))).toEqual([]);
  });

  it('asks for its own password, which follows its file, and for no other', async () => {
    const file = join(temporaryFolder(), 'password');
    writeFileSync(file, 'first\n');
    const { ask } = await start({ sentinelListenPasswordFile: file, upstreamPassword: 'own' });
    const client = await ask();
    for (const line of ['PING', 'INFO', 'SENTINEL MASTERS', 'SUBSCRIBE x', 'HELLO 3'])
      expect(await errorOf(client.call(...line.split(' ')))).toMatch(/^NOAUTH/);
    for (const guess of ['own', '', 'first '])
      expect(await errorOf(client.call('AUTH', guess))).toMatch(/^WRONGPASS/);
    const hello = await client.must('HELLO', 3, 'AUTH', 'default', 'first');
    expect(toObject(hello)).toMatchObject({ mode: 'sentinel', proto: 3 });
    writeFileSync(file, 'second\n');
    expect(await errorOf((await ask()).call('AUTH', 'first'))).toMatch(/^WRONGPASS/);
    expect(await (await ask({ password: 'second' })).call('PING')).toBe('PONG');
    writeFileSync(file, '');
    expect(await errorOf((await ask()).call('AUTH', ''))).toMatch(/^WRONGPASS/);
  });

  it("has the listener's TLS, client certificates included", async () => {
    const authority = createAuthority('ours');
    const [{ certFile, keyFile }, { cert, key }] = ['server', 'client'].map((n) =>
      authority.issue(n),
    );
    const files = { tlsCertFile: certFile, tlsKeyFile: keyFile, tlsCaFile: authority.caFile };
    const { ask } = await start(files);
    const ping = async (more) => (await ask(more)).call('PING');
    expect(await ping({ tls: { ca: authority.ca, cert, key } })).toBe('PONG');
    await expect(ping({ tls: { ca: authority.ca } })).rejects.toThrow();
    await expect(ping({})).rejects.toThrow();
  });

  it('limits what one client holds, and how many there are', async () => {
    const { ask } = await start({ maxClients: 2 });
    const [greedy, large] = [await ask(), await ask()];
    await Promise.all([greedy, large].map((client) => client.must('PING')));
    expect((await (await ask()).read()).raw).toMatch(/max number of clients/);
    const channels = Array.from({ length: 129 }, (_, n) => `channel${n}`);
    expect(await errorOf(greedy.call('SUBSCRIBE', ...channels))).toMatch(/128 subscriptions/);
    expect(await errorOf(large.call('PING', 'x'.repeat(20_000)))).toMatch(/Protocol error/);
    await disconnected(large);
    await until(async () => (await (await ask()).call('PING')) === 'PONG');

    const echo = 'x'.repeat(10_000);
    greedy.pause();
    const replies = greedy.pipeline(Array(2000).fill(['PING', echo]));
    await until(() => greedy.socket.writableLength > 0);
    greedy.resume();
    expect(new Set(await replies)).toEqual(new Set([echo]));
  });
});
