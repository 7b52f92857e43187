import { expect, it } from 'vitest';
import { type Client, connect } from '../support/client.js';
import { words } from '../support/dialogue.js';
import { BOTH, likeRedis, needs } from '../support/parity.js';
import { startTestProxy } from '../support/proxy.js';
import { eachUpstream } from '../support/rig.js';
import { sleep, until } from '../support/wait.js';

const BLOCKING = [
  'BLPOP q r 0',
  'BRPOP q 0',
  'BRPOP q 9999999999',
  'BRPOP q 1.0E7',
  'BRPOPLPUSH q to 0',
  'BLMOVE q to LEFT RIGHT 0',
  'BLMPOP 0 2 q r LEFT COUNT 2',
  'BZPOPMIN q 0',
  'BZPOPMAX q 0',
  'BZMPOP 0 1 q MIN',
  'XREAD COUNT 1 BLOCK 0 STREAMS q x $ $',
  'XREADGROUP GROUP g me BLOCK 0 STREAMS x >',
  'WAIT 1 0',
  'WAIT 1 9007199254740991',
];
const UNBLOCKED = '-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n';

// `legacy` has CLIENT UNBLOCK from Redis 5 on. Over `no-client` the proxy polls, which takes up
// to a second, so the cases of a test wait side by side.
eachUpstream(['legacy', 'no-client', 'stock'], (rig) => {
  const { stage } = rig;

  async function block(command: string, protocol: 2 | 3 = 3, at = stage) {
    const client = await at.open(protocol);
    const id = Number(await client.must('CLIENT', 'ID'));
    return { client, id, reply: client.raw(...words(command)) };
  }

  it('unblocks every blocking command, as a timeout or an error, in both protocols', async () => {
    const commands = BLOCKING.filter((it) => stage.server.supports(it.split(' ')[0] ?? ''));
    const cases = commands.flatMap((command) =>
      ([2, 3] as const).flatMap((protocol) =>
        ['', 'timeout', 'ERROR'].map((mode) => ({ command, protocol, mode })),
      ),
    );
    async function unblockAll(at = stage) {
      await at.direct.pipeline([words('XADD x 1-1 f v'), words('XGROUP CREATE x g $')]);
      const waiters = await Promise.all(cases.map((it) => block(it.command, it.protocol, at)));
      await at.blocked(cases.length);
      const outcomes = waiters.map(async ({ client, id, reply }, i) => ({
        ...cases[i],
        answer: await (await at.open()).call('CLIENT', 'UNBLOCK', id, ...words(cases[i].mode)),
        reply: await reply,
        next: await client.call('ECHO', 'next'),
      }));
      return Promise.all(outcomes);
    }
    const expected = await rig.onOracle(commands.join(), unblockAll);
    expect(expected.map((it) => [it.answer, it.reply === UNBLOCKED])).toEqual(
      cases.map(({ mode }) => [1, mode === 'ERROR']),
    );
    expect(await unblockAll()).toEqual(expected);
  });

  likeRedis(
    rig,
    'answers 0 for a client that is not blocked, and errors for bad arguments',
    `b> PING
     a> CLIENT UNBLOCK $b ; CLIENT UNBLOCK $a ; CLIENT UNBLOCK 987654 ERROR ; CLIENT UNBLOCK -1
     a> CLIENT UNBLOCK => error
     a> CLIENT UNBLOCK x => error
     a> CLIENT UNBLOCK $b SOON => error
     a> CLIENT UNBLOCK $b ERROR ERROR => error`,
  );

  likeRedis(
    rig,
    'unblocks once, and then runs what was pipelined behind',
    `a> SET k 1 ; BLPOP q 0 ; INCR k &
     b> GET k ; CLIENT UNBLOCK $a ; CLIENT UNBLOCK $a
     a<
     b> RPUSH q job ; LLEN q ; GET k`,
  );

  likeRedis(
    rig,
    'serves a blocked pop in the database of its client',
    `a> SELECT 1 ; BLPOP q r 0 &
     b> RPUSH r wrong ; SELECT 1 ; RPUSH r right
     a<`,
    BOTH,
  );

  likeRedis(
    rig,
    'serves blocked reads of sorted sets and streams',
    `w> XADD x 1-1 f old
     a> BZPOPMIN z 0 &
     b> XREAD BLOCK 0 STREAMS x new $ $ &
     w> ZADD z 1.5 m ; XADD x 2-1 f v
     a<
     b<`,
    BOTH,
  );

  likeRedis(
    rig,
    'refuses bad timeouts and keys, and does not block inside MULTI',
    `a> SET text 1 ; BLPOP text 0 => error
     a> BLPOP q -1 => error
     a> BLPOP q soon => error
     a> BLPOP q => error
     a> WAIT 1 -1 => error
     a> WAIT 0 0 ; WAIT 1 10
     a> MULTI ; BLPOP q 0 ; WAIT 1 0 ; EXEC`,
    BOTH,
  );

  likeRedis(
    rig,
    'times out a stream read, and refuses a bad one',
    `a> XREAD BLOCK 10 STREAMS x $
     a> SET text 1 ; XREAD BLOCK 0 STREAMS text $ => error
     a> XREAD BLOCK 0 STREAMS x y $ => error
     a> XREAD BLOCK soon STREAMS x $ => error
     a> XREADGROUP GROUP g me BLOCK 0 STREAMS x > => error`,
    BOTH,
  );

  it('delivers an element or leaves it in the list when UNBLOCK races a push', async () => {
    const races = Array.from({ length: 60 }, async (_, i) => {
      const [pusher, unblocker] = [await stage.open(), await stage.open()];
      return { key: `q${i}`, pusher, unblocker, ...(await block(`BLPOP q${i} 0`)) };
    });
    const ready = await Promise.all(races);
    await stage.blocked(ready.length);
    const outcomes = ready.map(async ({ key, pusher, unblocker, id, reply }, i) => {
      await sleep(i);
      const push = () => pusher.must('RPUSH', key, 'job');
      const unblock = () => unblocker.must('CLIENT', 'UNBLOCK', id, 'ERROR');
      const later = (step: typeof push) => (i % 4 < 2 ? step() : sleep(1).then(step));
      const answer =
        i % 2
          ? (await Promise.all([push(), later(unblock)]))[1]
          : (await Promise.all([unblock(), later(push)]))[0];
      const got = (await reply) === UNBLOCKED ? 'unblocked' : await reply;
      return `${answer} ${got.includes('job') ? 'job' : got} ${await pusher.call('LLEN', key)}`;
    });
    for (const outcome of await Promise.all(outcomes)) {
      expect(['0 job 0', '1 unblocked 1']).toContain(outcome);
    }
  });

  it('unblocks a client straight after it is listed as blocked', async () => {
    const control = await stage.open();
    const { id, reply } = await block('BLPOP q 0');
    await until(
      async () => /flags=b/.test(String(await control.call('CLIENT', 'LIST', 'ID', id))),
      {
        interval: 0,
      },
    );
    expect(await control.call('CLIENT', 'UNBLOCK', id)).toBe(1);
    expect(await reply).toBe('_\r\n');
  });

  it('gives nothing to a blocked client that has disconnected', async () => {
    const pusher = await stage.open();
    for (let round = 1; round <= 10; round++) {
      const { client, id, reply } = await block('BLPOP q 0');
      if (round % 2) await stage.blocked(1);
      await client.close();
      await expect(reply).rejects.toThrow('closed');
      await until(async () => (await pusher.call('CLIENT', 'LIST', 'ID', id)) === '');
      // As with Redis itself, a close takes a moment to reach the server.
      await stage.direct.must('PING');
      await stage.blocked(0);
      expect(await pusher.pipeline([words('RPUSH q job'), words('LPOP q')])).toEqual([1, 'job']);
    }
  });

  // Where it polls, the proxy waits for that reply too briefly to promise it on a busy machine.
  if (stage.kind !== 'no-client') {
    it('answers a pop that need not block when the client half-closes behind it', async (context) => {
      await needs(context, [], 5);
      await stage.direct.must('RPUSH', 'q', 0, 1, 2, 3, 4);
      for (const element of [
        ['q', '0'],
        ['q', '1'],
        ['q', '2'],
        ['q', '3'],
        ['q', '4'],
        undefined,
      ]) {
        const client = await stage.open();
        client.socket.end('BLPOP q 0\r\n');
        await client.closed;
        expect(client.unclaimed[0]?.value).toEqual(element);
      }
    });
  }

  it('lets a client wait past every timeout of the proxy, and delays nobody else', async (context) => {
    await needs(context, ['XREAD']);
    const impatient = { connectTimeout: '200ms', heartbeatInterval: '50ms' };
    const { port } =
      stage.kind === 'oracle' ? stage : await startTestProxy(stage.server, impatient);
    const [forever, stream, timed, other] = (await Promise.all(
      [1, 2, 3, 4].map(() => connect(port)),
    )) as Client[];
    const popped = forever.call('BLPOP', 'q', 0);
    const read = stream.call('XREAD', 'BLOCK', 0, 'STREAMS', 'x', '$');
    const started = performance.now();
    const timedOut = timed.call('XREAD', 'BLOCK', 1300, 'STREAMS', 'y', '$');
    await stage.blocked(3);
    expect(await Promise.race([other.call('INCR', 'n'), timedOut])).toBe(1);
    expect(await timedOut).toBeNull();
    expect(performance.now() - started).toBeGreaterThan(1290);
    await other.pipeline([words('RPUSH q job'), words('XADD x 5-1 f v')]);
    expect(await popped).toEqual(['q', 'job']);
    expect(await read).toEqual([['x', [['5-1', ['f', 'v']]]]]);
  });
});
