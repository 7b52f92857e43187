// When the proxy emulates, and what it says when it cannot.
import { expect, test } from 'vitest';
import { versionNumber } from '../../src/commands/emulation/emulation.js';
import { emulations, gainsFor } from '../../src/commands/emulation/table.js';
import { UNSUPPLIED } from '../../src/commands/emulation/unsupplied.js';
import { commandNames } from '../../src/commands/table.js';
import { connect, type Value } from '../support/client.js';
import { commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { emulating, isReallyOld, startOldServer, words } from './rig.js';

/** Every server under test lacks it, and it has no plain older form. */
const NEWEST = words('SINTERCARD 1 set');
const error = (text: string) => ({ message: expect.stringContaining(text) as string });

test('every row extends a command of the main table', () => {
  expect(Object.keys(emulations).filter((name) => !commandNames.includes(name))).toEqual([]);
});

test('a server gains only what came after its version', () => {
  expect(gainsFor('6.0.5').commands).toContain('LPOS');
  expect(gainsFor('6.0.6').commands).not.toContain('LPOS');
  expect(gainsFor('6.2.16').options).toContain('SET with NX GET');
  expect(gainsFor('5.0.14').commands).toContain('XAUTOCLAIM');
  expect(gainsFor('4.0.14').commands).not.toContain('XAUTOCLAIM');
  for (const version of ['7.0.0', '2.8.24', 'unstable', undefined]) {
    expect(gainsFor(version)).toEqual({ commands: [], options: [] });
  }
});

test('a server that has a command gets it untouched, even if it was renamed away', async () => {
  const server = await startServer({ kind: 'modern', args: ['--rename-command', 'getdel', ''] });
  const client = await connect((await startTestProxy(server)).port);
  expect(await client.call(...NEWEST)).toBe(0);
  expect(await client.call('GETDEL', 'k')).toMatchObject(error('unknown command'));
  const direct = await connect(server.port);
  expect(await commandCalls(direct, 'sintercard')).toBe(1);
  expect(await commandCalls(direct, 'eval')).toBe(0);
});

test('old syntax goes untouched to an old server, even where a value spells an option', async () => {
  const { client, direct } = await startOldServer();
  const lines = ['SET k get', 'EXPIRE k 100', 'ZADD z 1 gt', 'ZRANGE z 0 -1 WITHSCORES', 'LPOP l'];
  for (const line of [...lines, 'SCAN 0 MATCH type']) await client.must(...words(line));
  expect(await commandCalls(direct, 'eval')).toBe(0);
  await client.must(...NEWEST);
  expect(await commandCalls(direct, 'eval')).toBe(1);
});

test('--no-polyfill sends every command as it is', async () => {
  const { client, direct } = await startOldServer({}, { polyfill: false });
  expect(await client.raw(...NEWEST)).toBe(await direct.raw(...NEWEST));
  expect(await commandCalls(direct, 'eval')).toBe(0);
});

test('the choice is made again when another version takes over the address', async () => {
  // The first server is a Trackside that reports an old version and emulates nothing.
  const [old, upgraded] = await Promise.all([1, 2].map(() => startServer({ kind: 'modern' })));
  const disguise = await startTestProxy(old!, { infoVersion: '5.0.14', polyfill: false });
  const relay = await startRelay(disguise);
  const proxy = await startTestProxy(relay);
  await (await connect(proxy.port)).must(...NEWEST);
  expect(await commandCalls(await connect(old!.port), 'eval')).toBe(1);

  relay.retarget(upgraded!);
  relay.cut();
  const direct = await connect(upgraded!.port);
  await until(async () => {
    await (await connect(proxy.port)).must('SINTERCARD', 1, `k${Math.random()}`);
    return (await commandCalls(direct, 'sintercard')) > 0;
  });
});

test("a proxy with no login of its own learns the version at a client's login", async () => {
  const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'pw'] });
  const disguise = { infoVersion: '5.0.14', polyfill: false, upstreamPassword: 'pw' };
  const relay = await startRelay(isReallyOld ? server : await startTestProxy(server, disguise));
  const proxy = await startTestProxy(relay);
  const uses = () => metric(proxy, 'trackside_emulated_commands_total', { command: 'sintercard' });
  const client = await connect(proxy.port);
  expect(await client.pipeline([['AUTH', 'pw'], NEWEST])).toEqual(['OK', 0]);
  expect(await uses()).toBe(1);

  // The client does not log in again when the upstream comes back.
  relay.cut();
  await until(() => metric(proxy, 'trackside_upstream_reconnects_total'));
  expect(await client.call(...NEWEST)).toBe(0);
  expect(await uses()).toBe(2);
});

test('a proxy in front of another Trackside leaves emulation to that one', async () => {
  const server = await startServer({ kind: 'legacy' });
  const middle = await startTestProxy(server, { ...emulating(), infoVersion: '5.0.14' });
  const client = await connect((await startTestProxy(`redis://${middle.address}`)).port);
  await client.must('SADD', 'set', 'a');
  expect(await client.call(...NEWEST)).toBe(1);
  expect(await metric(middle, 'trackside_emulated_commands_total', { command: 'sintercard' })).toBe(
    1,
  );
});

test('where scripts are denied, the error says what is needed', async () => {
  const { client } = await startOldServer({ args: ['--rename-command', 'eval', ''] });
  expect(await client.call(...NEWEST)).toMatchObject(
    error('SINTERCARD needs Redis 7.0, or else an upstream that allows EVAL'),
  );
  expect(await client.call(...words('BITCOUNT k 0 -1 BYTE'))).toBe(0);
});

test("a user gains nothing by a script that the server's ACL denies", async () => {
  const server = await startServer({ kind: 'modern' });
  const direct = await connect(server.port);
  await direct.must(...words('ACL SETUSER reader on >pw ~* +@all -@write'));
  await direct.must(...words('ACL SETUSER plain on >pw ~* +@all -eval'));
  await direct.must('SET', 'k', 'kept');
  const { port } = await startTestProxy(server, { upstreamVersion: '6.0.20' });
  const [reader, plain] = await Promise.all(
    ['reader', 'plain'].map((username) => connect({ port, username, password: 'pw' })),
  );
  expect(await reader!.call('GETDEL', 'k')).toMatchObject(error("can't run this command"));
  expect(await plain!.call('GETDEL', 'k')).toMatchObject(error('GETDEL needs Redis 6.2'));
  expect(await direct.call('GET', 'k')).toBe('kept');
});

test.each([2, 3] as const)('COMMAND lists what is emulated, in RESP%i', async (protocol) => {
  const renamed = isReallyOld ? [] : ['--rename-command', 'lmpop', ''];
  const { proxy } = await startOldServer({ kind: 'stock', args: renamed });
  const client = await connect({ port: proxy.port, protocol });
  const all = (await client.must('COMMAND')) as Value[][];
  const [lmpop, expire, nothing] = (await client.must(
    ...words('COMMAND INFO LMPOP expire nothing'),
  )) as Value[][];
  expect(all.filter(([name]) => name === 'lmpop')).toEqual([lmpop]);
  expect(lmpop!.slice(0, 2)).toEqual(['lmpop', -4]);
  expect([expire![1], nothing]).toEqual([-3, null]);
  if (protocol === 3) expect(new Set(all.map(({ length }) => length))).toEqual(new Set([10]));
  expect(await client.call('COMMAND', 'COUNT')).toBe(all.length);
  expect(await client.call('COMMAND', 'LIST')).toContain('lmpop');
  expect(await client.call(...words('COMMAND GETKEYS LMPOP 2 a b LEFT'))).toEqual(['a', 'b']);
});

test('each command that came after Redis 3.2 is emulated, or listed as one that fails', async () => {
  const oracle = await connect((await startServer({ kind: 'oracle' })).port);
  const pairs = (flat) => flat.flatMap((name, at) => (at % 2 ? [] : [[name, flat[at + 1]]]));
  const listed = UNSUPPLIED.flatMap(({ what }) => what.toLowerCase().split(/[ ,]+/));
  const newer = pairs(await oracle.must('COMMAND', 'DOCS'))
    .map(([name, fields]) => ({ name, ...Object.fromEntries(pairs(fields)) }))
    .filter(({ since }) => versionNumber(since) >= versionNumber('4.0'))
    .filter(({ group }) => !['connection', 'stream'].includes(group))
    .map(({ name }) => name);
  expect(newer).toContain('getdel');
  expect(newer.filter((name) => !emulations[name] && !listed.includes(name))).toEqual([]);
});
