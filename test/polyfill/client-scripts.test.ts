// Newer commands inside a client's own script. differential.test.ts compares the commands themselves.
import { createHash } from 'node:crypto';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { type Client, connect } from '../support/client.js';
import { metric, readInfo, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { startGroup } from '../topology/sentinel.js';
import { emulating, isBefore, OLDEST, type OldServer, startOldServer, words } from './rig.js';

const sha1 = (text: string): string => createHash('sha1').update(text, 'latin1').digest('hex');

/** Every server under test lacks SINTERCARD. */
const NEWER = "return redis.call('SINTERCARD', 1, KEYS[1]) + 7";
const RUN = ['EVALSHA', sha1(NEWER), 1, 'none'];
const BY_ARGUMENTS = 'return redis.call(unpack(ARGV))';
const GIVE = { EVAL: ['EVAL', NEWER, 1, 'none'], 'SCRIPT LOAD': ['SCRIPT', 'LOAD', NEWER] };

let old: OldServer;
let real: Client;

beforeAll(async () => {
  old = await startOldServer();
  real = await connect((await startServer({ kind: 'oracle' })).port);
});
beforeEach(async () => {
  const fresh = ['SCRIPT FLUSH', 'FLUSHALL', 'SET s v', 'SADD t b a c'].map(words);
  await Promise.all([old.client, real].map((client) => client.pipeline(fresh)));
});

const otherSidecar = async (): Promise<Client> =>
  connect((await startTestProxy(old.server, emulating())).port);

test.each([
  "local r = redis\nreturn r.call('sintercard', 1, 't')",
  "return redis['call']('sinter' .. 'card', 1, 't')",
  "return _G.redis.pcall('sintercard', 1, 't')",
  "local api = {run = redis.call} return api.run('sintercard', 1, 't')",
  "local function with(r) return r.sha1hex('') .. r.call('sintercard', 1, 't') end return with(redis)",
  "local by = #ARGV > 0 and redis.pcall or redis.call\n\nreturn by('sintercard', 1, 's')",
  "local function run(name) return redis.call(name, 1, 't') end local function by(n) return run(n) end return {run('exists'), by('sintercard')}",
  "local function run(name) return redis.call(name, 1, 't') end return {run('exists'), pcall(run, 'sintercard')}",
  "local function run(name) return redis.call(name, 1, 't') end return {run('exists'), run 'sintercard'}",
  "local function run(n, name) return redis.call(name, n, 't') end return {run(1, 'exists'), run(unpack({1, 'sintercard'}))}",
  "local function run(name) name = name or 'sintercard' return redis.call(name, 1, 't') end return run()",
  "do local run = redis.call end local function run(name) return redis.call(name, 1, 't') end return run('sintercard')",
  "return {pcall(redis.call, 'sintercard', 1, 's')}",
  "return {pcall(function() redis.call('sintercard', 0, 't') end)}",
  "return {redis.pcall('sintercard', 1, 's').err, redis.pcall('sintercard').err}",
  "return redis.pcall('sintercard', 1, {}).err",
  "redis.call('sintercard', 1, 't')\r\n-- redis.call('x')\nredis.call('incr', 's')",
  "redis.call('sintercard', 1, 't')\nredis.call('nonsense')",
  "redis.call('sintercard', 1, 't')\n\nerror('MOVED 1 nowhere:1', 0)",
  "redis.call('sintercard', 1, 't')\nreturn redis.error_reply('MINE as it is')",
  "local n = 1\nredis.call(\n'sintercard',\n1, 's'\n)",
  "local redis = {call = function(...) return #{...}, 2 end} return {redis.call('lmpop', 1, 2)}",
  "redis.call('sintercard', 1, 't') return {#ARGV, #KEYS, '\xe9\\255', [[\n]]} -- the end",
  "redis.call('select', 1) redis.call('set', 'a', 'in 1') redis.call('copy', 'a', 'b', 'db', 2) return redis.call('mget', 'a', 'b', 's')",
  `${Array.from({ length: 200 }, (_, n) => `local v${n}`).join(' ')} return redis.call('sintercard', 1, 't')`,
])('gives what Redis 7.0 gives, with its digest and line: %j', async (script) => {
  const request = ['EVAL', Buffer.from(script, 'latin1'), 0];
  expect(await old.client.raw(...request)).toBe(await real.raw(...request));
});

test.each([
  "\nreturn redis.call('sintercard', 1, 't')",
  "\nredis.call('llen', 's')",
  "\n\nreturn redis.call('lmpop', 1, 'none', 'left')",
  "return redis.pcall('expire', 's', 100, 'nx')",
])('so does EVAL_RO: %j', async (script) => {
  expect(await old.client.raw('EVAL_RO', script, 0)).toBe(await real.raw('EVAL_RO', script, 0));
});

test('a wrong number of keys, and a script that does not compile, get the usual errors', async () => {
  const copying = "return redis.call('copy', 's', 'n') + redis.call('sintercard', 1, 't')";
  for (const request of [
    [copying, 1],
    [`${NEWER} end`, 0],
    [`#!lua\n${NEWER} +`, 0],
  ]) {
    expect(await old.client.raw('EVAL', ...request)).toBe(await old.direct.raw('EVAL', ...request));
  }
});

test('the Lua state and the random numbers of a script are left alone', async () => {
  const dice = "math.randomseed(1) redis.call('hset', 'h', 'f', 'v') DRAW return math.random(1e9)";
  const state = `local n = 0 for name in pairs(_G) do if not name:find('^f_') then n = n + 1 end end
    return {n, tostring(redis.call), tostring(redis.pcall), math.random(1) }`;
  const before = await old.direct.must('EVAL', state, 0);
  const drawing = "redis.call('hrandfield', 'h') pcall(redis.call, 'sintercard', 0, 0)";
  expect(await old.client.must('EVAL', dice.replace('DRAW', drawing), 0)).toBe(
    await old.direct.must('EVAL', dice.replace('DRAW', ''), 0),
  );
  expect(await old.direct.must('EVAL', state, 0)).toEqual(before);
});

test('a script that works directly gives the same, the order of SMEMBERS included', async () => {
  for (const line of [
    'SMEMBERS t',
    'SET k get EX 100',
    'ZADD z CH 1 gt 2 lt',
    'LRANGE none 0 -1',
  ]) {
    const request = [
      'EVAL',
      'return redis.call(unpack(cjson.decode(ARGV[1])))',
      0,
      JSON.stringify(words(line)),
    ];
    const direct = await old.direct.raw(...request);
    await old.direct.must('DEL', 'z');
    expect(await old.client.raw(...request)).toBe(direct);
  }
});

test.each([
  "return redis.call('set', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2])",
  "local call = redis.call call('expire', KEYS[1], tonumber(ARGV[2])) return call('zadd', 'z', ARGV[2], ARGV[1])",
  "redis.log(redis.LOG_DEBUG, 'getdel') return redis.call('set', KEYS[1], cjson.encode(ARGV)) -- redis.call('lmpop')",
  "local name = #ARGV > 1 and 'lpush' or 'rpush' return redis.call(name, KEYS[1], unpack(ARGV))",
  "local function push(key, how) return redis.call(how, key, 1) end local function unused(name) redis.call(name) end return push(KEYS[1], ARGV[1] and 'lpush' or 'rpush')",
])('a script that can need nothing newer is sent untouched: %s', async (script) => {
  await old.client.must('EVAL', script, 1, 'k', 'v', 100);
  expect(await old.direct.call('SCRIPT', 'EXISTS', sha1(script))).toEqual([1]);
});

test.each([
  ['a server that has the commands', 'modern', {}],
  ['--no-polyfill', 'legacy', { ...emulating(), polyfill: false }],
] as const)('with %s every script is sent untouched', async (_, kind, options) => {
  const server = await startServer({ kind });
  await (await connect((await startTestProxy(server, options)).port)).call(...GIVE.EVAL);
  expect(await (await connect(server.port)).call('SCRIPT', 'EXISTS', sha1(NEWER))).toEqual([1]);
});

test('the whole library is not sent with each call', async () => {
  const received = async () => Number((await readInfo(old.direct)).total_net_input_bytes);
  const bytesForEach = async (...request: (string | number)[]) => {
    await old.client.must(...request);
    const before = await received();
    await old.client.pipeline(Array.from({ length: 100 }, () => request));
    return ((await received()) - before) / 100;
  };
  expect(await bytesForEach('EVAL', BY_ARGUMENTS, 0, 'GET', 's')).toBeLessThan(300);
  expect(await bytesForEach('EVAL', BY_ARGUMENTS, 0, 'SINTERCARD', 1, 't')).toBeLessThan(6000);
  expect(await bytesForEach('EVALSHA', sha1(BY_ARGUMENTS), 0, 'SINTERCARD', 1, 't')).toBeLessThan(
    300,
  );
});

describe.each(Object.entries(GIVE))('a script given by %s', (_, give) => {
  test('is known by its own digest, inside MULTI too, until it is flushed', async () => {
    const exists = ['SCRIPT', 'EXISTS', sha1('other'), sha1(NEWER).toUpperCase()];
    const failing = ['EVALSHA', sha1(NEWER), 1, 's'];
    const all = [give, exists, RUN, failing, words('SCRIPT FLUSH'), exists, RUN];
    for (const requests of [all, [['MULTI'], ...all.slice(0, 4), ['EXEC']]]) {
      const replies = (client: Client) => Promise.all(requests.map((each) => client.raw(...each)));
      expect(await replies(old.client)).toEqual(await replies(real));
    }
  });

  test('works again after a flush that the proxy did not see', async () => {
    await old.client.must(...give);
    await old.direct.must('SCRIPT', 'FLUSH');
    expect(await old.client.raw(...RUN)).toMatch(/^-NOSCRIPT/);
    expect(await old.client.call('SCRIPT', 'EXISTS', sha1(NEWER))).toEqual([0]);
    expect((await old.client.pipeline([give, RUN]))[1]).toBe(7);
  });

  test('gets NOSCRIPT at another sidecar, which then learns its text', async () => {
    const other = await otherSidecar();
    await old.client.must(...give);
    expect(await other.raw(...RUN)).toMatch(/^-NOSCRIPT/);
    expect((await other.pipeline([give, RUN]))[1]).toBe(7);
  });

  test('stays usable after a restart, alone and inside MULTI', async () => {
    const { server, proxy, client } = await startOldServer();
    await client.must(...give);
    for (const [requests, last] of [
      [[RUN], 7],
      [[['MULTI'], RUN, ['EXEC']], [7]],
    ] as const) {
      await server.kill();
      await until(async () => (await metric(proxy, 'trackside_upstream_up')) === 0);
      await server.restart();
      expect((await client.pipeline(requests as never)).at(-1)).toEqual(last);
    }
  });

  test('works through two tiers', async () => {
    const client = await connect((await startTestProxy(`redis://${old.proxy.address}`)).port);
    expect((await client.pipeline([give, RUN]))[1]).toBe(7);
    expect(await client.raw('EVALSHA', sha1(NEWER), 1, 's')).toContain(`script: ${sha1(NEWER)},`);
  });
});

test('a digest that a direct client loaded runs, and gets NOSCRIPT once it has needed more', async () => {
  // The stand-in for an old server must really lack the command.
  const { client, direct } = await startOldServer({
    args: isBefore(old.server.version, '7.0') ? [] : ['--rename-command', 'sintercard', ''],
  });
  const run = (line: string) => client.raw('EVALSHA', sha1(BY_ARGUMENTS), 0, ...words(line));
  await direct.must('SCRIPT', 'LOAD', BY_ARGUMENTS);
  expect(await run('SADD t a')).toBe(':1\r\n');
  expect(await run('INCR t')).toContain('WRONGTYPE');
  expect(await run('SINTERCARD 1 t')).toContain('Unknown Redis command');
  expect(await run('SINTERCARD 1 t')).toMatch(/^-NOSCRIPT/);
  expect(await run('SCARD t')).toBe(':1\r\n');
  await client.must('SCRIPT', 'LOAD', BY_ARGUMENTS);
  expect(await run('SINTERCARD 1 t')).toBe(':1\r\n');
});

test('a loaded script whose text has nothing newer still runs by its digest elsewhere', async () => {
  await old.client.must('SCRIPT', 'LOAD', BY_ARGUMENTS);
  for (const client of [old.direct, await otherSidecar()]) {
    expect(await client.call('EVALSHA', sha1(BY_ARGUMENTS), 0, 'GET', 's')).toBe('v');
  }
});

test("another user may run a loaded script, under that user's own rights", async () => {
  const server = await startServer({ kind: 'modern' });
  const direct = await connect(server.port);
  await direct.must(...words('ACL SETUSER runner on >pw ~* +@all -eval -script -del'));
  const { port } = await startTestProxy(server, { upstreamVersion: '6.0.20' });
  const script = "return redis.call('getdel', KEYS[1])";
  await (await connect(port)).pipeline([words('SET k kept'), ['SCRIPT', 'LOAD', script]]);
  const runner = await connect({ port, username: 'runner', password: 'pw' });
  expect(await runner.raw('EVALSHA', sha1(script), 1, 'k')).toContain("can't run this command");
  expect(await direct.call('GET', 'k')).toBe('kept');
});

test('a script runs on every shard of a Cluster', async () => {
  const cluster = await startCluster({ primaries: 2, kind: 'legacy' });
  const client = await connect((await startTestProxy(cluster, emulating())).port);
  const keys = await Promise.all(cluster.primaries.map((member) => cluster.keyOn(member, 'k')));
  for (const give of Object.values(GIVE)) {
    const replies = await client.pipeline([
      ...[words('SCRIPT FLUSH'), give, ['SCRIPT', 'EXISTS', sha1(NEWER)]],
      ...keys.map((key) => RUN.with(3, key)),
    ]);
    expect(replies.slice(2)).toEqual([[1], 7, 7]);
  }
});

test('a loaded script runs by its digest after a failover', { timeout: 120_000 }, async () => {
  const group = await startGroup();
  const proxy = await startTestProxy(group, emulating());
  const client = await connect(proxy.port);
  await client.must(...GIVE['SCRIPT LOAD']);
  await group.primary.server.kill();
  await until(async () => (await metric(proxy, 'trackside_upstream_up')) === 0);
  await group.untilPromoted();
  await until(async () => (await metric(proxy, 'trackside_upstream_up')) === 1, {
    timeout: 60_000,
  });
  // An old server replicates SCRIPT LOAD, and a newer one does not.
  await group.call('SCRIPT', 'FLUSH');
  expect(await client.call(...RUN)).toBe(7);
});

test('trackers and the cache hear of what the script changed, and NOLOOP does not', async () => {
  const trackers = await Promise.all(
    [['NOLOOP'], []].map(async (options) => {
      const client = await connect({ port: old.proxy.port, protocol: 3 });
      await client.pipeline([['CLIENT', 'TRACKING', 'ON', ...options], ['TIME'], ['GET', 's']]);
      client.takeInvalidations();
      return client;
    }),
  );
  const script = "return redis.call('set', KEYS[1], 'new', ARGV[1], 'GET')";
  expect(await trackers[0]!.call('EVAL', script, 1, 's', 'NX')).toBe('v');
  expect(await trackers[1]!.invalidations()).toEqual([]);
  expect(await trackers[0]!.call('EVALSHA', sha1(script), 1, 's', 'XX')).toBe('v');
  expect(await Promise.all(trackers.map((each) => each.invalidations()))).toEqual([[], ['s']]);
  expect(await old.client.call('GET', 's')).toBe('new');
});

test('before Redis 5, a script cannot write after it has asked for a deadline', async (context) => {
  context.skip(
    !isBefore(old.server.version, '5.0') || !isBefore(OLDEST, '5.0'),
    'it needs a server that replicates scripts as text',
  );
  const script = "return redis.call('set', 'copy', redis.call('pexpiretime', 's'))";
  expect(await old.client.raw('EVAL', script, 0)).toContain('Call redis.replicate_commands()');
  expect(await old.client.call('EVAL', `redis.replicate_commands() ${script}`, 0)).toBe('OK');
});
