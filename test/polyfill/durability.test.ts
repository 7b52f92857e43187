// Replicas, the AOF, a full server and a Cluster.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Client, connect, ReplyError } from '../support/client.js';
import { commandCalls, readInfo, startTestProxy } from '../support/proxy.js';
import { Random } from '../support/random.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { inScript } from './in-script.js';
import { randomData, randomRequest } from './requests.js';
import { emulating, isBefore, startOldServer, VERSIONS, words } from './rig.js';
import { differences, storedData } from './stored.js';

const AOF = ['--appendonly', 'yes', '--appendfsync', 'always'];
const DATA = [
  'SET s abc',
  'RPUSH l 2 1',
  'HSET h f v',
  'SADD t a',
  'ZADD z 1 a',
  'GEOADD g 15 37 a',
];
const READS = [
  'BITCOUNT s 1 9 BIT',
  'BITPOS s 1 2 9 BIT',
  'BITFIELD_RO s GET u8 0',
  'EXPIRETIME s',
  'SCAN 0 TYPE list COUNT 1000',
  'SORT_RO l',
  'LPOS l 1',
  'HRANDFIELD h',
  'SMISMEMBER t a',
  'SINTERCARD 1 t',
  'ZRANDMEMBER z',
  'ZMSCORE z a',
  'ZUNION 2 z t',
  'ZINTER 2 z t',
  'ZDIFF 1 z',
  'ZINTERCARD 1 z',
  'GEOSEARCH g FROMMEMBER a BYBOX 1 1 km',
  'GEOSEARCH g FROMMEMBER a BYRADIUS 1 km',
  "EVAL_RO return(redis.call('get',KEYS[1])) 1 s",
].map(words);

const messageOf = (reply: unknown) => (reply instanceof ReplyError ? reply.message : reply);

async function startReplica(primary: { port: number }) {
  const server = await startServer({
    kind: 'legacy',
    args: ['--slaveof', '127.0.0.1', primary.port],
  });
  const direct = await connect(server.port);
  await until(async () => (await readInfo(direct)).master_link_status === 'up');
  return { server, direct };
}

test.each(VERSIONS)(
  'a replica and the AOF end up as the primary did, for Redis %s',
  async (version) => {
    const { server, client, direct } = await startOldServer(
      { args: ['--appendonly', 'yes', '--appendfsync', 'no'] },
      emulating(version),
    );
    const replica = await startReplica(server);
    const random = new Random(3);
    for (let round = 0; round < 20; round++) {
      const steps = Array.from({ length: 40 }, () => randomRequest(random))
        .filter((args) => !/^(B.*(POP|MOVE)|FLUSH|XGROUP)/.test(args[0]!))
        // Short spans would end during the test.
        .filter((args) => !/EX|PX/.test(args.join()) || !args.some((arg) => /^\d$/.test(arg)))
        .map((args) => (random.chance(0.5) ? inScript(random, 'redis.pcall', args) : args))
        .flatMap((args) => (random.chance(0.3) ? [['MULTI'], args, args, ['EXEC']] : [args]));
      await client.pipeline([...randomData(random, !isBefore(version, '5.0')), ...steps]);
    }
    await direct.must('SET', 'last', '1');
    await until(async () => (await replica.direct.call('GET', 'last')) === '1');
    // Redis itself does not replicate every detail of a consumer group.
    const withoutStreams = async (reader = direct) =>
      Object.fromEntries(
        Object.entries(await storedData(reader)).map(([key, stored]) => [
          key,
          stored.kind === 'stream' ? { ...stored, content: (stored.content as [])[0]! } : stored,
        ]),
      );
    const primary = await withoutStreams();
    expect(Object.keys(primary).length).toBeGreaterThan(25);
    expect(differences(primary, await withoutStreams(replica.direct), 1000)).toEqual([]);
    await server.stop();
    await server.restart();
    expect(differences(primary, await withoutStreams(await connect(server.port)), 1000)).toEqual(
      [],
    );
  },
);

test('the AOF nests no MULTI, and replaying it does not start a TTL anew', async () => {
  const { server, client } = await startOldServer({ args: AOF });
  const setTtls = (key: string) =>
    [
      `SET ${key}1 v NX GET EX 100`,
      `SET ${key}1 w KEEPTTL`,
      `COPY ${key}1 ${key}2`,
      `SET ${key}3 v`,
      `GETEX ${key}3 EX 100`,
      `SET ${key}4 v`,
      `EXPIRE ${key}4 100 NX`,
    ].map(words);
  await client.pipeline([...setTtls('alone'), ['MULTI'], ...setTtls('queued'), ['EXEC']]);
  const latest = Date.now() + 100_000;
  const files = readdirSync(server.dir, { recursive: true, encoding: 'utf8' });
  const aof = readFileSync(
    join(
      server.dir,
      files.find((name) => name.endsWith('.aof'))!,
    ),
    'latin1',
  );
  expect(aof.match(/^(multi|exec)$/gim)!.join('')).toMatch(/^(multiexec)+$/i);
  // The time that passes is what a wrong replay would add.
  await sleep(600);
  await server.restart();
  const stored = Object.values(await storedData(await connect(server.port)));
  expect(stored).toHaveLength(8);
  for (const { deadline } of stored) {
    expect(deadline).toBeLessThan(latest + 300);
    expect(deadline).toBeGreaterThan(latest - 10_000);
  }
});

test("a late replay of a client's script makes the same choices", async () => {
  const { server, client, direct } = await startOldServer({ args: AOF });
  const fields = Array.from({ length: 600 }, (_, n) => [`f${n}`, n]).flat();
  await client.pipeline([
    ['HMSET', 'h', ...fields],
    ...['SET a v', 'PEXPIRE a 100000', 'SET b v', 'PEXPIRE b 100000'].map(words),
  ]);
  const script = `
    redis.call('rpush', 'drawn', unpack(redis.call('hrandfield', 'h', 5)))
    redis.call('rpush', 'decided', redis.call('pexpire', 'a', 99500, 'gt'), redis.call('pexpire', 'b', 99000, 'lt'))
    redis.call('set', 'a', 'w', 'keepttl')
    redis.call('set', 'c', 'v', 'get', 'nx', 'ex', 100)`;
  await client.must('EVAL', script, 0);
  const read = async (reader: Client) => {
    await reader.must('DEL', 'h');
    return storedData(reader);
  };
  const before = await read(direct);
  // The time that passes is what a wrong replay would go by.
  await sleep(1200);
  await server.restart();
  const after = await read(await connect(server.port));
  expect(differences(before, after)).toEqual([]);
  for (const key of ['0:a', '0:b', '0:c'])
    expect(Math.abs(after[key]!.deadline - before[key]!.deadline)).toBeLessThan(300);
});

test('reads work on a replica, and writes get its own error', async () => {
  const { server, client, direct } = await startOldServer();
  await direct.pipeline(DATA.map(words));
  const replica = await startReplica(server);
  const reader = await connect((await startTestProxy(replica.server, emulating())).port);
  const expected = await client.pipeline(READS);
  expect(expected.filter((reply) => reply instanceof ReplyError)).toEqual([]);
  expect(await reader.pipeline(READS)).toEqual(expected);
  const refusal = await replica.direct.raw('DEL', 's');
  for (const line of ['GETDEL s', 'LMPOP 1 l LEFT', 'ZRANGESTORE s z 0 -1']) {
    expect(await reader.raw(...words(line))).toBe(refusal);
  }
});

test('a full server answers reads and pops, and refuses what grows, before any change', async () => {
  const { client, direct } = await startOldServer({}, { cache: false });
  await direct.pipeline(DATA.map(words));
  const expected = await client.pipeline(READS);
  const before = await storedData(direct);
  await direct.must(...words('CONFIG SET maxmemory 1'));
  expect(await client.pipeline(READS)).toEqual(expected);
  const growing = [
    'LMOVE l new LEFT LEFT',
    'COPY l s REPLACE',
    'ZRANGESTORE s z 0 -1',
    'ZADD z GT 9 a',
    'SET s x KEEPTTL XX GET',
  ];
  for (const line of growing) {
    expect(messageOf(await client.call(...words(line))), line).toMatch(/^OOM command not allowed/);
  }
  expect(differences(before, await storedData(direct))).toEqual([]);
  expect(await client.pipeline(['GETDEL s', 'LPOP l 2'].map(words))).toEqual(['abc', ['2', '1']]);
});

test('on a Cluster each command runs on its shard, and loses nothing while a slot moves', async () => {
  const cluster = await startCluster({ primaries: 2, kind: 'legacy' });
  const client = await connect((await startTestProxy(cluster, emulating())).port);
  const keys = await Promise.all(cluster.primaries.map((member) => cluster.keyOn(member, 'k')));
  for (const key of keys) {
    const lines = [
      `RPUSH ${key} a b c`,
      `LMOVE ${key} {${key}}2 LEFT LEFT`,
      'MULTI',
      `LMPOP 1 ${key} RIGHT`,
      `COPY ${key} {${key}}3`,
      'EXEC',
      `BLMPOP 1 1 {${key}}3 LEFT COUNT 2`,
    ];
    expect(await client.pipeline(lines.map(words))).toEqual([
      ...[3, 'a', 'OK', 'QUEUED', 'QUEUED'],
      [[key, ['c']], 1],
      [`{${key}}3`, ['b']],
    ]);
  }
  const [key = '', other = ''] = keys;
  expect(messageOf(await client.call('COPY', key, other))).toMatch(/^CROSSSLOT/);
  const found: string[] = [];
  let cursor = '0';
  do {
    const page = (await client.must('SCAN', cursor, 'TYPE', 'list')) as [string, string[]];
    cursor = page[0];
    found.push(...page[1]);
  } while (cursor !== '0');
  expect(found.sort()).toEqual(keys.flatMap((each) => [each, `{${each}}2`]).sort());

  // A script that deleted its destination in a migrating slot could not write it again.
  const owner = await cluster.ownerOf(key);
  const move = await cluster.beginMove(key);
  const tries = async () =>
    (await commandCalls(owner.client, 'eval')) + (await commandCalls(owner.client, 'copy'));
  const before = await tries();
  const copied = client.call('COPY', key, `{${key}}2`, 'REPLACE');
  await until(async () => (await tries()) > before);
  expect(await owner.client.call('EXISTS', `{${key}}2`)).toBe(1);
  await move.finish();
  expect(await copied).toBe(1);
  expect(await cluster.call('LRANGE', `{${key}}2`, 0, -1)).toEqual(['b']);
});
