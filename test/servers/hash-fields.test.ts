// These need Redis 7.4 or Valkey 9, which `npm run matrix` is given.
import { describe, expect, test } from 'vitest';
import { FEEDS, heard, type Rig, startRig, told } from '../coherence/rig.js';
import { upstreamBinary } from '../support/binaries.js';
import { connect } from '../support/client.js';
import { commandCalls, startTestProxy } from '../support/proxy.js';
import { sleep } from '../support/wait.js';

const binary = await upstreamBinary();
const hasFieldTtls = binary.product !== 'Kvrocks' && binary.commands.has('hpttl');

/** As with many fields to remove, the server reports no expiry by itself. */
const HASH = [
  ['DEBUG', 'SET-ACTIVE-EXPIRE', 0],
  ['HSET', 'h', 'brief', 'b', 'lasting', 'l'],
];
const OTHER_FIELD = [
  ['HSET', 'other', 'f', 'v'],
  ['HEXPIRE', 'other', 100, 'FIELDS', 1, 'f'],
];
const READS =
  `HGET h brief,HMGET h lasting brief,HEXISTS h brief,HSTRLEN h brief,HGETALL h,HKEYS h,HVALS h`
    .split(',')
    .map((line) => line.split(' '));
const LIFE_MS = 1500;

async function expireSoon({ direct }: Pick<Rig, 'direct'>, ms = LIFE_MS) {
  await direct.must('HPEXPIRE', 'h', ms, 'FIELDS', 1, 'brief');
  return { passed: sleep(ms + 5) };
}

const questions = async ({ direct }: Rig) =>
  (await commandCalls(direct, 'hpttl')) + (await commandCalls(direct, 'hscan'));

describe.runIf(hasFieldTtls).each(FEEDS)('with TTLs on hash fields, on the %s feed', (feed) => {
  test.each([
    ['that had some', OTHER_FIELD],
    ['that had none', []],
  ])('no hit outlives a field, on a server %s', async (_, prepare) => {
    const rig = await startRig(feed, {}, [], [...HASH, ...prepare]);
    const client = await rig.open();
    await rig.warm(client, 'HGET', 'h', 'lasting');
    const { passed } = await expireSoon(rig);
    for (const read of READS) await rig.warm(client, ...read);
    await sleep(200);
    for (const read of READS) await rig.warm(client, ...read);
    expect(await client.must('HGET', 'h', 'brief')).toBe('b');
    await passed;
    const expected = [null, ['l', null], 0, 0, ['lasting', 'l'], ['lasting'], ['l']];
    // The whole hash goes first, since reading the field itself has the server remove it.
    expect(await client.pipeline(READS.toReversed())).toEqual(expected.toReversed());
  });

  test.each(['HGET h brief', 'HGETALL h', 'HRANDFIELD h 5'])(
    'a tracker of %s is told when the field expires',
    async (line) => {
      const rig = await startRig(feed, {}, [], [...HASH, ...OTHER_FIELD]);
      const tracker = await rig.track();
      const began = Date.now();
      await expireSoon(rig, 800);
      await tracker.must(...line.split(' '));
      expect(await told(tracker)).toEqual(['h']);
      expect(Date.now() - began).toBeGreaterThan(700);
    },
  );

  test('a server with no such field is asked nothing about fields', async () => {
    const rig = await startRig(feed, {}, [], HASH);
    const [client, tracker] = [await rig.open(), await rig.track()];
    await tracker.must('HGETALL', 'h');
    for (const read of READS) await rig.warm(client, ...read);
    await sleep(300);
    expect(await rig.isHit(client, 'HGETALL', 'h')).toBe(true);
    expect(await heard(tracker)).toEqual([]);
    expect(await questions(rig)).toBe(0);
  });
});

describe.runIf(hasFieldTtls)('with TTLs on hash fields', () => {
  test('a hash that is too large to ask about is cached only field by field', async () => {
    const fields = Array.from({ length: 3000 }, (_, n) => [n, 'v']).flat();
    const rig = await startRig('tracking', {}, [], [['HSET', 'h', ...fields], ...OTHER_FIELD]);
    const client = await rig.open();
    expect(await rig.isNeverHit(client, 'HKEYS', 'h')).toBe(true);
    await rig.warm(client, 'HGET', 'h', 7);
  });

  test('a user who may not ask is served uncached, and is denied only once', async () => {
    const user = ['ACL', 'SETUSER', 'app', 'on', '>pw', '~*', '+@all', '-hpttl'];
    const rig = await startRig('tracking', {}, [], [...HASH, ...OTHER_FIELD, user]);
    const client = await rig.open();
    await client.must('AUTH', 'app', 'pw');
    expect(await rig.isNeverHit(client, 'HGET', 'h', 'brief')).toBe(true);
    expect(await rig.isNeverHit(client, 'HGETALL', 'h')).toBe(true);
    await rig.warm(client, 'HLEN', 'h');
    expect(await rig.direct.must('INFO', 'errorstats')).toContain('NOPERM:count=1\r');
  });

  test("no sidecar's hit outlives a field", async () => {
    const rig = await startRig('tracking', {}, [], HASH);
    const client = await connect(
      (await startTestProxy(`redis://127.0.0.1:${rig.proxy.port}`)).port,
    );
    const { passed } = await expireSoon(rig, 800);
    await rig.warm(client, 'HGETALL', 'h');
    await sleep(200);
    await rig.warm(client, 'HGETALL', 'h');
    await passed;
    expect(await client.must('HGETALL', 'h')).toEqual(['lasting', 'l']);
  });

  test('nor does that of a sole writer with no feed', async () => {
    const rig = await startRig('none', { soleWriter: true }, [], HASH);
    const client = await rig.open();
    await rig.warm(client, 'HGET', 'h', 'brief');
    const { passed } = await expireSoon({ direct: client }, 50);
    await client.pipeline([READS[0]!, READS[0]!, READS[0]!]);
    await passed;
    await rig.direct.must('HGET', 'h', 'brief');
    await sleep(200);
    expect(await client.must('HGET', 'h', 'brief')).toBe(null);
  });
});
