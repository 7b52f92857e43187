// Arguments with which an old server would delete a key, store a wrong value or crash.
import { beforeAll, expect, test } from 'vitest';
import { harmsOf } from '../../src/commands/emulation/refusals.js';
import { type Client, connect } from '../support/client.js';
import { startServer } from '../support/servers.js';
import { OLDEST, type OldServer, startOldServer, words } from './rig.js';
import { differences, storedData } from './stored.js';

const [MOST, LEAST] = ['9223372036854775807', '-9223372036854775808'];
const DATA = ['FLUSHALL', 'SET s 5', 'HSET h f 1', 'SADD t a', 'ZADD z 1 a'].map(words);

/** Two spaces stand around an empty argument. */
const HARMFUL = [
  ...[`EXPIRE s ${MOST}`, `EXPIRE s ${LEAST}`, 'EXPIRE s 9223372036854775', `PEXPIRE s ${MOST}`],
  ...['EXPIREAT s 4611686018427387904', `SETEX s ${MOST} v`, `PSETEX s ${MOST} v`],
  ...[`SET s v NX EX ${MOST}`, `SET s v px ${MOST}`, `GETEX s EX ${MOST}`, `DECRBY s ${LEAST}`],
  ...['HINCRBYFLOAT h f inf', 'HINCRBYFLOAT new f -inf', `SETRANGE s ${MOST} ab`],
  ...[`SRANDMEMBER t ${LEAST}`, `HRANDFIELD h -${MOST} WITHVALUES`, `ZRANDMEMBER z ${LEAST}`],
  ...['SELECT 4294967297', 'SWAPDB 0 4294967297', 'ZADD z CH  a', 'GEOADD z  1 a'],
  ...['ZUNIONSTORE s 1 z WEIGHTS ', 'ZINTERSTORE s 1 z WEIGHTS '],
];
const HARMLESS = [
  ...[
    'EXPIRE s 1000000000000000',
    `PEXPIREAT s ${MOST}`,
    `SET s ${MOST} EX 1000`,
    `DECRBY s -1000000000000000000`,
  ],
  ...[`SRANDMEMBER t ${MOST}`, 'ZADD z 1 ', 'ZUNIONSTORE s 2 z ', 'HINCRBYFLOAT h inf 1'],
];

let old: OldServer;
let real: Client;

beforeAll(async () => {
  old = await startOldServer();
  real = await connect((await startServer({ kind: 'oracle' })).port);
});

test.each([...HARMFUL, ...HARMLESS])(
  '%j does what it does on Redis 7.0, inside MULTI too',
  async (line) => {
    const requests = [words(line), ['MULTI'], words(line), ['EXEC']];
    const [expected, got] = await Promise.all(
      [real, old.client].map(async (client) => {
        await client.pipeline(DATA);
        return Promise.all(requests.map((request) => client.raw(...request)));
      }),
    );
    expect(expected![0]!.startsWith('-')).toBe(HARMFUL.includes(line));
    expect(got).toEqual(expected);
    expect(differences(await storedData(real), await storedData(old.direct))).toEqual([]);
  },
);

test('each refusal is tried', () => {
  const tried = HARMFUL.map((line) => words(line)[0]!.toLowerCase());
  expect([...harmsOf(OLDEST).keys()].filter((name) => !tried.includes(name))).toEqual([]);
});
