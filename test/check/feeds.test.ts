import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { flagFor } from '../../src/config/spelling.js';
import { temporaryFolder } from '../access/certificates.js';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { adminGet, readInfo, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { check, printCheck } from './run-check.js';

const FLAGS = 'notify-keyspace-events';
const AS_USER = { upstreamUsername: 'proxy', upstreamPassword: 'pw' };
const WITH_CANARY = { feed: 'per-key', feedCanaryKey: 'canary' };
const userWith = (rules) => ['--user', 'proxy', 'on', '>pw', '~*', '+@all', ...rules.split(' ')];
const limited = ({ guarantees }) => guarantees.filter(({ limit }) => limit).map(({ id }) => id);

async function feedAtStartUp(server, options) {
  const proxy = await startTestProxy(server, options).catch((error) => {
    if (error.name !== 'ConfigError') throw error;
  });
  if (!proxy) return null;
  return JSON.parse((await adminGet(proxy, '/status')).body).nodes[0].feed;
}

describe('check names the feed that start-up then chooses', () => {
  // prettier-ignore
  it.each([
    ['a modern server', 'modern', [], {}, 'tracking', 0],
    ['an old server', 'legacy', [], {}, 'per-key', 0],
    ['a server without CLIENT', 'no-client', [], {}, 'per-key', 0],
    ['a managed service', 'managed', [], {}, 'none', 3],
    ['a managed service with one writer', 'managed', [], { soleWriter: true }, 'none', 0],
    ['flags that the operator vouches for', 'managed', [], { feed: 'keyspace' }, 'keyspace', 3],
    ['flags vouched for key by key', 'managed', [], { feed: 'per-key' }, 'per-key', 3],
    ['a canary that proves the flags', 'managed', [`--${FLAGS}`, 'KEA'], WITH_CANARY, 'per-key', 0],
    ['a canary that finds no flags', 'managed', [], WITH_CANARY, null, 1],
    ['flags that may not be added', 'legacy', [], { configureKeyspace: false }, 'none', 3],
    ['flags that are there', 'legacy', [`--${FLAGS}`, 'EA'], { configureKeyspace: false }, 'keyspace', 0],
    ['tracking asked of an old server', 'legacy', [], { feed: 'tracking' }, null, 1],
    ['no feed asked for', 'modern', [], { feed: 'none' }, 'none', 3],
    ['a user without channels', 'modern', userWith('resetchannels'), AS_USER, 'none', 3],
    ['a user without CONFIG SET', 'modern', userWith('&* -client|tracking -config|set'), AS_USER, 'none', 3],
    ['a user without PUBLISH', 'modern', userWith('&* -client|tracking -publish'), AS_USER, 'none', 3],
    ['a canary that may not be written', 'modern', userWith('&* -set'), { ...AS_USER, feed: 'keyspace', feedCanaryKey: 'c' }, null, 1],
  ])('for %s', async (_, kind, args, options, feed, code) => {
    const server = await startServer({ kind, args });
    expect(await check(server, options)).toMatchObject({ node: { feed }, code });
    expect(await feedAtStartUp(server, options)).toBe(feed);
  });
});

describe('on a full server, check names the feed that start-up then chooses', () => {
  // prettier-ignore
  it.each([
    ['with flags to add', 'legacy', 'noeviction', '', {}, 'per-key'],
    ['with a canary that is refused', 'legacy', 'noeviction', '', WITH_CANARY, null],
    ['with a canary that is refused, and no CONFIG', 'managed', 'noeviction', 'KEA', WITH_CANARY, null],
    ['with a canary that evicts', 'managed', 'allkeys-lru', 'KEA', WITH_CANARY, 'per-key'],
  ])('%s', async (_, kind, policy, flags, options, feed) => {
    const args = ['--maxmemory', '8mb', '--maxmemory-policy', policy, `--${FLAGS}`, flags];
    const server = await startServer({ kind, args });
    const direct = await connect(server.port);
    // The last write that a server takes can leave it far over its limit.
    const size = policy === 'noeviction' ? 12_000_000 : 100_000;
    for (let n = 0; n < 100; n++) await direct.call('SETRANGE', `filler:${n}`, size, 'x');
    expect((await check(server, options)).node.feed).toBe(feed);
    expect(await feedAtStartUp(server, options)).toBe(feed);
  });
});

it('changes nothing, leaves no connection, and foretells what start-up changes', async () => {
  const server = await startServer({ kind: 'legacy', args: [`--${FLAGS}`, 'Kx'] });
  const direct = await connect(server.port);
  const settings = async () => (await direct.must('CONFIG', 'GET', '*')).sort();
  const before = await settings();
  const { node } = await check(server, { feedCanaryKey: 'canary' });

  expect(node.changes).toEqual([
    expect.stringMatching(/^sets notify-keyspace-events from "xK" to "xKg\$lshz\w*"$/),
    'writes the key "canary" on every heartbeat',
  ]);
  expect(await settings()).toEqual(before);
  const ran = Object.entries(await readInfo(direct, 'commandstats'))
    .filter(([, stats]) => !stats.startsWith('calls=0,'))
    .map(([name]) => name);
  expect(ran).toContain('cmdstat_subscribe');
  expect(ran.filter((name) => /_(set|config\|set|publish|exec)$/.test(name))).toEqual([]);
  await until(async () => (await readInfo(direct)).connected_clients === '1');

  await startTestProxy(server);
  const [, foretold] = /to "(.*)"/.exec(node.changes[0]);
  expect([...(await direct.must('CONFIG', 'GET', FLAGS))[1]].sort()).toEqual([...foretold].sort());
});

it('writes nothing where MULTI is refused', async () => {
  const server = await startServer({
    kind: 'modern',
    args: [`--${FLAGS}`, 'EA', ...userWith('&* -multi')],
  });
  await check(server, { ...AS_USER, feed: 'keyspace', feedCanaryKey: 'canary' });
  const direct = await connect(server.port);
  expect(await readInfo(direct, 'commandstats')).not.toHaveProperty('cmdstat_set');
});

it.each([
  ['modern', ['G4']],
  ['no-client', ['G1', 'G2', 'G4', 'G5', 'G7']],
  ['managed', ['G1', 'G2', 'G3', 'G4', 'G5', 'G6']],
])('says which guarantees are limited on a %s server', async (kind, ids) => {
  expect(limited((await check(await startServer({ kind }))).node)).toEqual(ids);
});

it('tells the operator of a managed service where the setting is', async () => {
  const { text } = await printCheck(await startServer({ kind: 'managed' }));
  const prose = text.replace(/\s+/g, ' ');
  for (const part of [FLAGS, 'parameter group', 'Azure', '--feed per-key', 'Cache off']) {
    expect(prose).toContain(part);
  }
  expect(text.split('\n').filter((line) => line.length > 100)).toEqual([]);
});

it('warns of what a frozen proxy could take, with a command that cures it', async () => {
  const server = await startServer({ kind: 'legacy', args: ['--maxmemory', '20mb'] });
  const { code, findings, node } = await check(server);
  expect(limited(node)).toContain('G8');
  expect([code, findings.length]).toEqual([3, 1]);

  const [, name, value] = /CONFIG SET (\S+) "(.*?)"/.exec(findings[0].fix);
  await (await connect(server.port)).must('CONFIG', 'SET', name, value);
  expect(await check(server)).toMatchObject({ code: 0, findings: [] });
});

it('leads with its verdict, and with what a start would change', async () => {
  const server = await startServer({ kind: 'legacy' });
  expect((await printCheck(server)).text.split('\n', 3)).toEqual([
    'Ready to deploy.',
    `A start would change 127.0.0.1:${server.port}`,
    expect.stringContaining(`sets ${FLAGS} from ""`),
  ]);
});

it.each([
  ['no password', ['--requirepass', 'pw'], {}, /--upstream-password-file/],
  ['--feed none', [], { feed: 'none' }, /Leave out --feed none/],
  ['NOPERM', userWith('resetchannels -config'), AS_USER, /docs\/permissions.md/],
])('names the fix for %s, as the log does, and not the flags', async (_, args, options, fix) => {
  const server = await startServer({ kind: 'modern', args });
  const flags = Object.entries(options).map(([key, value]) => `${flagFor(key)}=${value}`);
  const proxy = await spawnProxy(['--upstream', server.url, ...flags]);
  const logged = await until(() => proxy.logs().find(({ msg }) => msg.startsWith('NO FEED')));
  for (const advice of [logged.fix, (await check(server, options)).findings[0].fix]) {
    expect(advice).toMatch(fix);
    expect(advice).not.toContain(FLAGS);
  }
});

it('names the guarantees that --confirm-hits adds and --client-password-file limits', async () => {
  const server = await startServer({ kind: 'modern', args: userWith('&*') });
  const limitOf = async (name, options) =>
    (await check(server, options)).node.guarantees.find((each) => each.name === name)?.limit;
  expect(await limitOf('Confirmed', {})).toBeUndefined();
  expect(await limitOf('Confirmed', { confirmHits: 'a:' })).toContain('SWAPDB');
  expect(await limitOf('Confirmed', { confirmHits: '*', feed: 'none' })).toContain('not cached');

  const clientPasswordFile = join(temporaryFolder(), 'password');
  writeFileSync(clientPasswordFile, 'pw');
  expect(await limitOf('No new access', {})).toBeNull();
  expect(await limitOf('No new access', { clientUsername: 'proxy', clientPasswordFile })).toContain(
    'whoever can connect',
  );
});
