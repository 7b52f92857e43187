// A read that begins with a cached request skips dispatch, but must obey the connection's state.
import { expect, test } from 'vitest';
import { connect, encode } from '../support/client.js';
import { commandCalls, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

async function withHotKey(protocol: 2 | 3 = 2) {
  const server = await startServer({ kind: 'modern' });
  const direct = await connect(server.port);
  await direct.must('SET', 'k', 'old');
  const { port } = await startTestProxy(server);
  const client = await connect({ port, protocol });
  await until(async () => {
    const before = await commandCalls(direct, 'get');
    await client.must('GET', 'k');
    return (await commandCalls(direct, 'get')) === before;
  });
  return { client, direct, port };
}

test('inside MULTI it is queued', async () => {
  const { client } = await withHotKey();
  await client.must('MULTI');
  expect(await client.call('GET', 'k')).toBe('QUEUED');
});

test('after WATCH it goes to the upstream', async () => {
  const { client, direct } = await withHotKey();
  const before = await commandCalls(direct, 'get');
  await client.must('WATCH', 'k');
  await client.must('GET', 'k');
  expect(await commandCalls(direct, 'get')).toBe(before + 1);
});

test('a RESP2 subscriber is refused it', async () => {
  const { client } = await withHotKey();
  await client.must('SUBSCRIBE', 'news');
  expect(await client.raw('GET', 'k')).toMatch(/^-ERR Can't execute 'get'/);
});

test("another database does not get this one's value", async () => {
  const { client } = await withHotKey();
  await client.must('SELECT', 1);
  expect(await client.call('GET', 'k')).toBeNull();
});

test('it waits behind a blocked command', async () => {
  const { client, direct, port } = await withHotKey();
  const popped = client.call('BLPOP', 'jobs', 0);
  await until(async () => /blocked_clients:1/.test(String(await direct.must('INFO'))));
  const read = client.call('GET', 'k');
  await (await connect(port)).must('RPUSH', 'jobs', 'job');
  expect([await popped, await read]).toEqual([['jobs', 'job'], 'old']);
});

test('it gets no reply after CLIENT REPLY SKIP', async () => {
  const { client, port } = await withHotKey();
  const watcher = await connect(port);
  client.send('CLIENT', 'REPLY', 'SKIP');
  await until(async () => /cmd=client\|reply/.test(String(await watcher.must('CLIENT', 'LIST'))));
  client.send('GET', 'k');
  expect(await client.call('ECHO', 'next')).toBe('next');
});

test('its bytes inside a value are part of the value', async () => {
  const { client, direct } = await withHotKey();
  const value = encode(['GET', 'k']);
  const request = encode(['SET', 'copy', value]);
  const pong = client.read();
  client.write(encode(['PING']) + request.slice(0, request.indexOf(value)));
  await pong;
  client.write(`${value}\r\n`);
  expect((await client.read()).value).toBe('OK');
  expect(await direct.call('GET', 'copy')).toBe(value);
});

test.each([
  ['default', [], false, ['k']],
  ['OPTIN', ['OPTIN'], false, []],
  ['OPTIN after CLIENT CACHING', ['OPTIN'], true, ['k']],
])('it is tracked as the mode says: %s', async (_, options, optsIn, expected) => {
  const { client, port } = await withHotKey(3);
  await client.must('CLIENT', 'TRACKING', 'ON', ...options);
  if (optsIn) await client.must('CLIENT', 'CACHING', 'YES');
  await client.must('GET', 'k');
  await (await connect(port)).must('SET', 'k', 'new');
  expect(await client.invalidations()).toEqual(expected);
  expect(await client.call('GET', 'k')).toBe('new');
});

test('it is tracked again after its key was evicted from the index', async () => {
  const { client, port } = await withHotKey(3);
  await client.must('CONFIG', 'SET', 'tracking-table-max-keys', 1);
  await client.must('CLIENT', 'TRACKING', 'ON');
  for (const key of ['k', 'k', 'other', 'k']) await client.must('GET', key);
  expect(await client.invalidations()).toEqual(['k', 'other']);
  await (await connect(port)).must('SET', 'k', 'new');
  expect(await client.invalidations()).toEqual(['k']);
});

test('it is tracked for a client that last read it in BCAST mode', async () => {
  const { client, port } = await withHotKey(3);
  for (const mode of [['ON', 'BCAST'], ['OFF'], ['ON']]) {
    await client.must('CLIENT', 'TRACKING', ...mode);
    await client.must('GET', 'k');
  }
  await (await connect(port)).must('SET', 'k', 'new');
  expect(await client.invalidations()).toEqual(['k']);
});

test('it is tracked for each of many clients, value after value', async () => {
  const { client, port } = await withHotKey(3);
  const readers = await Promise.all(
    Array.from({ length: 150 }, () => connect({ port, protocol: 3 })),
  );
  await Promise.all(readers.map((reader) => reader.must('CLIENT', 'TRACKING', 'ON')));
  for (const value of ['second', 'third']) {
    for (const reader of [...readers, ...readers]) await reader.must('GET', 'k');
    await client.must('SET', 'k', value);
    const told = await Promise.all(readers.map((reader) => reader.invalidations()));
    expect(told).toEqual(readers.map(() => ['k']));
  }
});
