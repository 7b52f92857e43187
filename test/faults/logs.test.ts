import { beforeAll, expect, it } from 'vitest';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { metric, spawnProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { errorOf, served } from './rig.js';

beforeAll(builtCli);

it('names the cause when its own password is wrong, and not the password', async () => {
  const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'pw'] });
  const proxy = await spawnProxy(
    ['--upstream', `redis://:secret-guess@127.0.0.1:${server.port}`],
    {},
    { waitFor: '/healthz' },
  );
  await until(() => /not authenticated.*password/.test(proxy.output()));
  expect(proxy.output()).not.toMatch(/secret/);
});

it('logs an outage in a few lines, with no password, key or value', async () => {
  const password = 'secret-password';
  const server = await startServer({ kind: 'legacy', args: ['--requirepass', password] });
  const upstream = `redis://:${password}@127.0.0.1:${server.port}`;
  const proxy = await spawnProxy([
    '--upstream',
    upstream,
    '--log-level',
    'debug',
    '--upstream-wait',
    '0',
    '--lost-reply',
    'error',
  ]);
  const client = await connect({ port: proxy.port, password });
  await client.must('SET', 'secret-key', 'secret-value');
  await errorOf((await connect(proxy.port)).call('AUTH', 'secret-guess'));
  const garbler = await connect(proxy.port);
  garbler.write('AUTH "secret-unbalanced\r\n');
  await garbler.closed;

  const before = proxy.logs().length;
  await server.kill();
  for (let i = 0; i < 300; i++) {
    expect(await errorOf(client.call('SET', 'secret-key', 'secret-value'))).not.toMatch(/secret/);
  }
  await server.restart();
  await served(client);
  await until(() => proxy.logs().length >= before + 2);

  const outage = proxy.logs().slice(before);
  expect(outage.length).toBeLessThan(20);
  expect(JSON.stringify(outage)).toContain(`127.0.0.1:${server.port}`);
  expect(proxy.output()).not.toMatch(/secret/);
});

it('leads to the client that was refused, failed to log in or turned the cache off', async () => {
  const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'pw'] });
  const proxy = await spawnProxy([
    '--upstream',
    server.url,
    '--upstream-password',
    'pw',
    '--max-clients',
    '1',
  ]);
  const addressOf = ({ socket }) => `127.0.0.1:${socket.localPort}`;
  const logged = (pattern) => until(() => proxy.logs().find(({ msg }) => pattern.test(msg)));
  const first = await connect(proxy.port);
  await errorOf(first.call('AUTH', 'secret-guess'));
  expect((await logged(/failed to log in/)).client).toBe(addressOf(first));
  expect(await metric(proxy, 'trackside_failed_logins_total')).toBe(1);

  await first.must('AUTH', 'pw');
  await first.must('CONFIG', 'SET', 'trackside-cache', 'no');
  expect(await logged(/CONFIG SET/)).toMatchObject({
    client: addressOf(first),
    parameter: 'trackside-cache',
    value: 'no',
  });

  const second = addressOf(await connect(proxy.port));
  expect(await logged(/--max-clients/)).toMatchObject({ limit: 'clients', client: second });
});
