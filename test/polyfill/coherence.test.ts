// Tracking and the cache treat an emulated command as the real one.
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { type Client, connect } from '../support/client.js';
import { commandCalls, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { emulating, isBefore, OLDEST, type OldServer, startOldServer, words } from './rig.js';

const DATA = ['SET s v EX 1000', 'RPUSH l a b c', 'ZADD z 1 a 2 b', 'GEOADD g 15 37 a', 'SADD t a'];

/** A write, the keys that it changes, and a like one that changes nothing. */
const WRITES: [write: string, keys: string, idle: string][] = [
  ['GETDEL s', 's', 'GETDEL new'],
  ['GETEX s PERSIST', 's', 'GETEX new EX 10'],
  ['SET s w KEEPTTL GET', 's', 'SET s w NX GET'],
  ['EXPIRE s 2000 GT', 's', 'EXPIRE s 2000 LT'],
  ['COPY l s REPLACE', 's', 'COPY l s'],
  ['LPOP l 2', 'l', 'LPOP l 0'],
  ['LMOVE l new LEFT RIGHT', 'l new', 'LMOVE new l LEFT RIGHT'],
  ['BLMPOP 1 2 new l LEFT COUNT 2', 'l', 'LMPOP 1 new LEFT'],
  ['ZADD z GT 5 a', 'z', 'ZADD z GT 0 a'],
  ['ZMPOP 2 new z MIN', 'z', 'ZMPOP 1 new MIN'],
  ['ZRANGESTORE s z 0 -1', 's', 'ZRANGESTORE new z 5 6'],
  ['ZDIFFSTORE s 2 z z', 's', 'ZDIFFSTORE new 2 z z'],
  ['GEOSEARCHSTORE s g FROMMEMBER a BYBOX 1 1 km', 's', 'GEOADD g NX 1 1 a'],
];

function inScripts([write, keys, idle]: (typeof WRITES)[number]): (typeof WRITES)[number] {
  const script = `EVAL return(redis.call(unpack(ARGV))) ${words(keys).length} ${keys}`;
  return [`${script} ${write}`, keys, `${script} ${idle}`];
}

describe.each(['legacy', 'stock'] as const)('over a %s upstream', (kind) => {
  let old: OldServer;
  let otherPort: number;

  beforeAll(async () => {
    old = await startOldServer({ kind });
    otherPort = (await startTestProxy(old.server, emulating())).port;
  });
  beforeEach(async () => {
    await old.client.pipeline([words('DEL s l z g t new'), ...DATA.map(words)]);
  });

  async function tracker(port: number, ...options: string[]): Promise<Client> {
    const client = await connect({ port, protocol: 3 });
    await client.must('CLIENT', 'TRACKING', 'ON', ...options);
    // The first reply that comes from the server follows the events of the set-up.
    await client.must('TIME');
    await client.must(...words('EXISTS s l z g new'));
    client.takeInvalidations();
    return client;
  }

  test.each([...WRITES, ...WRITES.map(inScripts)])(
    '%s invalidates once, here and at another proxy',
    async (write, keys, idle) => {
      const trackers = await Promise.all([old.proxy.port, otherPort].map((port) => tracker(port)));
      const told = () =>
        Promise.all(
          trackers.map((each) => each.must('TIME').then(() => each.takeInvalidations().sort())),
        );
      await old.client.must(...words(idle));
      // Before Redis 5, a script learns a deadline by moving it and putting it back.
      const extra = /^EVAL.* LT$/.test(idle) && isBefore(OLDEST, '5.0') ? words(keys) : [];
      expect(await told()).toEqual([extra, extra]);
      for (const key of extra) await Promise.all(trackers.map((each) => each.must('EXISTS', key)));
      await old.client.must(...words(write));
      expect(await told()).toEqual([words(keys), words(keys)]);
    },
  );

  test('a NOLOOP client is not told of its own emulated write', async () => {
    const [own, other] = [await tracker(old.proxy.port, 'NOLOOP'), await tracker(old.proxy.port)];
    expect(await own.call(...words('SET s w XX KEEPTTL GET'))).toBe('v');
    expect(await own.call(...words('LMPOP 1 l LEFT'))).toEqual(['l', ['a']]);
    expect([await own.invalidations(), await other.invalidations()]).toEqual([[], ['s', 'l']]);
  });

  test("an emulated read is cached and tracked, and another's write ends both", async () => {
    const client = await tracker(old.proxy.port);
    const read = () => client.call(...words('SINTERCARD 1 t'));
    await until(async () => {
      const before = await commandCalls(old.direct, 'eval');
      expect(await read()).toBe(1);
      return (await commandCalls(old.direct, 'eval')) === before;
    });
    await old.direct.must('SADD', 't', 'b');
    await until(async () => (await client.invalidations()).includes('t'));
    expect(await read()).toBe(2);
  });
});
