import { expect, it } from 'vitest';
import { words } from '../support/dialogue.js';
import { likeRedis } from '../support/parity.js';
import { Random } from '../support/random.js';
import { ALL_UPSTREAMS, eachUpstream, type Stage } from '../support/rig.js';

/** Each piece takes another way through the proxy: cache, shared link, leased link or none. */
const PIECES = [
  'GET K',
  'GET K',
  'INCR K',
  'HSET K:h f N ; HGETALL K:h',
  'SELECT 0',
  'SELECT 1',
  'SELECT 2',
  'HELLO 2',
  'HELLO 3',
  'ECHO N',
  'CLIENT SETNAME N ; CLIENT GETNAME',
  'RPUSH K:q N ; BLPOP K:q 0',
  'MULTI ; INCR K ; GET K ; EXEC',
  'MULTI ; SELECT 1 ; INCR K ; EXEC',
  'WATCH K ; GET K ; MULTI ; INCR K ; EXEC',
  'WATCH K ; INCR K ; MULTI ; INCR K ; EXEC',
  'SUBSCRIBE K ; UNSUBSCRIBE K',
  `EVAL 'return redis.call("INCR", KEYS[1])' 1 K`,
  'WAIT 0 0',
];

function mixedPipelines(stage: Stage): Promise<string[][]> {
  const clients = [1, 2, 3, 4].map(async (seed) => {
    const random = new Random(seed);
    const client = await stage.open();
    const commands = Array.from({ length: 250 }, (_, n) =>
      random.pick(PIECES).replace(/\bK\b/g, `key${seed}`).replace(/\bN\b/g, String(n)).split(' ; '),
    );
    const replies = commands.flat().map(async (command) => {
      const reply = await client.raw(...words(command));
      return `${command}: ${command.startsWith('HELLO') ? reply[0] : reply}`;
    });
    return Promise.all(replies);
  });
  return Promise.all(clients);
}

eachUpstream(ALL_UPSTREAMS, (rig) => {
  const { stage } = rig;

  it('keeps the order of pipelines that cross links, databases and protocols', async () => {
    expect(await mixedPipelines(stage)).toEqual(await rig.onOracle('mixed', mixedPipelines));
  });

  likeRedis(
    rig,
    'keeps each client in its own database, also after a SELECT that fails',
    `a> SET k zero ; SELECT 1 ; GET k ; SET k one ; GET k
     b> GET k ; SELECT 15 ; GET k
     a> SELECT 16 ; GET k => error
     a> SELECT -1 ; GET k => error
     a> SELECT first ; GET k => error
     a> SELECT ; GET k => error
     a> MOVE k 15 ; GET k ; SELECT 15 ; GET k
     b> GET k`,
  );

  likeRedis(
    rig,
    'runs what comes before QUIT, and nothing after it',
    `a> INCR n ; SELECT 1 ; INCR n ; QUIT ; INCR n => a:closed
     b> GET n ; SELECT 1 ; GET n`,
  );

  it('answers a pipeline far deeper than it sends upstream at once', async () => {
    const rounds = Array.from({ length: 5000 }, (_, i) => i + 1);
    const client = await stage.open();
    const replies = await client.pipeline(
      rounds.flatMap(() => [
        ['INCR', 'n'],
        ['GET', 'n'],
      ]),
    );
    expect(replies).toEqual(rounds.flatMap((n) => [n, String(n)]));
  });

  it('carries any bytes in keys and values', async () => {
    const random = new Random(7);
    const client = await stage.tracker();
    const everyByte = String.fromCharCode(...Array(256).keys());
    const samples = [everyByte, '', '\r\n', '$-1\r\n', '*1\r\n$4\r\nPING\r\n', '__proto__'];
    for (const key of samples) {
      const value = key + random.bytes(key === everyByte ? 300_000 : 0).toString('latin1');
      await client.must('SET', key, value);
      expect(
        await client.pipeline([
          ['GET', key],
          ['MGET', key],
        ]),
      ).toEqual([value, [value]]);
      expect(await client.call('GET', key)).toBe(value);
      expect(await stage.direct.call('GET', key)).toBe(value);
      await client.must('DEL', key);
      expect(await client.invalidations()).toEqual([key]);
    }
  });
});
