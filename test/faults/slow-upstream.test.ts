import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type Client, connect } from '../support/client.js';
import { metric, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';
import { errorOf, KINDS, served, startRig, warm } from './rig.js';

const SPIN = 'for i = 1, tonumber(ARGV[1]) do end return 1';

/** How many turns of SPIN take this long here. */
async function turnsFor(direct: Client, ms: number): Promise<number> {
  const sample = 5_000_000;
  let fastest = Infinity;
  for (let round = 0; round < 3; round++) {
    const start = performance.now();
    await direct.must('EVAL', SPIN, 0, sample);
    fastest = Math.min(fastest, performance.now() - start);
  }
  return Math.round((sample * ms) / fastest);
}

/** Starts a hold-up that outlasts the heartbeat and the connect timeout, and works through it. */
async function expectNoFailure(
  rig: Awaited<ReturnType<typeof startRig>>,
  holdUp: () => Promise<unknown>,
) {
  const [old, watcher, subscriber] = [await rig.open(), await rig.open(), await rig.open()];
  await old.must('SET', 'k', 'v');
  await watcher.must('WATCH', 'k');
  await subscriber.must('SUBSCRIBE', 'news');
  const over = holdUp();
  const [otherDatabase, blocking] = [await rig.open(), await rig.open()];
  const replies = await Promise.all([
    old.pipeline([
      ['INCR', 'n'],
      ['GET', 'k'],
      ['RPUSH', 'jobs', 'x'],
    ]),
    otherDatabase.pipeline([
      ['SELECT', 5],
      ['INCR', 'n'],
    ]),
    blocking.call('BLPOP', 'jobs', 0),
  ]);
  await over;
  expect(replies).toEqual([
    [1, 'v', 1],
    ['OK', 1],
    ['jobs', 'x'],
  ]);
  expect(await watcher.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']])).toEqual([
    'OK',
    'QUEUED',
    [2],
  ]);
  expect(await old.call('PUBLISH', 'news', 'hello')).toBe(1);
  await until(() => subscriber.messages.length === 1);
}

describe('a slow upstream fails no request that would have succeeded directly', () => {
  const impatient = { connectTimeout: '300ms' };

  it('during a slow command', async () => {
    const rig = await startRig('stock', impatient);
    const sleeper = await rig.open();
    await expectNoFailure(rig, () => sleeper.must('DEBUG', 'SLEEP', 1.5));
  });

  it('during a slow script', async () => {
    const rig = await startRig('legacy', impatient, ['--lua-time-limit', 60_000]);
    const turns = await turnsFor(rig.direct, 1400);
    const scripter = await rig.open();
    await expectNoFailure(rig, () => scripter.must('EVAL', SPIN, 0, turns));
  });

  it('while the network stalls', async () => {
    const rig = await startRig('legacy', impatient);
    await expectNoFailure(rig, async () => {
      rig.relay.stall();
      await until(async () => (await metric(rig.proxy, 'trackside_feed_healthy')) === 0);
      rig.relay.resume();
    });
  });
});

describe.each(KINDS)('a runaway script on a %s upstream', (kind) => {
  it('gives BUSY as Redis does, and SCRIPT KILL gets past it', async () => {
    const { server, open } = await startRig(kind, {}, ['--lua-time-limit', 20]);
    const [runner, rescuer] = [await open(), await open()];
    const script = runner.call('EVAL', 'while true do end', 0);
    const probe = await connect(server.port);
    await until(async () => /BUSY/.test(String(await probe.call('GET', 'k'))));
    expect(await rescuer.call('SCRIPT', 'KILL')).toBe('OK');
    expect(await errorOf(script)).toMatch(/killed/i);
    await served(runner);
  });

  it('leaves no shared link inside a transaction that BUSY refused', async () => {
    const { direct, server, open } = await startRig(kind, {}, ['--lua-time-limit', 20]);
    const [client, other] = [await open(), await open()];
    await served(client);
    const script = direct.call('EVAL', 'while true do end', 0);
    const probe = await connect(server.port);
    await until(async () => /BUSY/.test(String(await probe.call('GET', 'k'))));
    const replies = await client.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']]);
    expect(await errorOf(replies[1])).toMatch(/^BUSY/);
    await probe.must('SCRIPT', 'KILL');
    await script;
    expect(await other.call('INCR', 'n')).toBe(1);
  });
});

it.each(KINDS)(
  'takes later commands round a link to a %s upstream that has gone dead',
  async (kind) => {
    const { relay, open } = await startRig(kind);
    const unlucky = await open();
    await served(unlucky);
    relay.stall((link) => link.sent.includes('stuck'));
    const stuck = unlucky.pipeline([
      ['INCR', 'stuck'],
      ['INCR', 'stuck'],
    ]);
    await until(() => relay.connections((link) => link.sent.includes('stuck')).length === 1);
    await until(async () =>
      Promise.race([(await open()).call('INCR', 'n').catch(() => 0), sleep(200)]),
    );
    relay.resume();
    expect(await stuck).toEqual([1, 2]);
  },
);

it('lets new clients in although the link that asks about passwords has gone dead', async () => {
  const { relay, open } = await startRig('legacy');
  const doomed = relay.accepted + 1;
  relay.stall(({ id }) => id === doomed);
  expect(await (await open()).call('INCR', 'n')).toBe(1);
  expect(relay.accepted).toBeGreaterThan(doomed + 1);
});

it('closes a shared link that BUSY has left inside a transaction', async () => {
  // A stand-in for a script that starts on Redis 4 after MULTI was read and before EXEC is.
  const server = await startServer({ kind: 'legacy', args: ['--rename-command', 'info', ''] });
  const busy = net.createServer((front) => {
    const back = net.connect(server.port, '127.0.0.1');
    for (const end of [front, back]) end.on('error', () => undefined);
    front.on('close', () => back.destroy());
    front.on('data', (chunk) =>
      back.write(String(chunk).replace(/EXEC\r|DISCARD\r/g, (name) => `X${name.slice(1)}`)),
    );
    back.on('data', (chunk) =>
      front.write(
        chunk.toString('latin1').replace(/-ERR unknown command .X(XEC|ISCARD).*/g, '-BUSY'),
        'latin1',
      ),
    );
  });
  await once(busy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void busy.close());
  const proxy = await startTestProxy(
    `redis://127.0.0.1:${(busy.address() as net.AddressInfo).port}`,
    { feed: 'none' },
  );
  const client = await connect(proxy.port);
  await served(client);
  const replies = await client.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']]);
  expect(await errorOf(replies[2])).toMatch(/^BUSY/);
  await served(client);
  expect(await client.call('INCR', 'n')).toBe(1);
});

it('serves on without an error when the upstream closes idle links', async () => {
  const { server, proxy, open } = await startRig('stock', {}, ['--timeout', 1]);
  const client = await open();
  await client.must('SELECT', 2);
  await client.must('SET', 'k', 'old');
  await client.must('WATCH', 'k');
  await client.must('UNWATCH');
  await warm(proxy, client, 'k');
  // It went idle after the proxy's links did, so their time is up as well.
  const idler = await connect(server.port);
  await idler.closed;

  const writer = await connect(server.port);
  await writer.must('SELECT', 2);
  await writer.must('SET', 'k', 'new');
  await writer.must('RPUSH', 'jobs', 'x');
  expect(await client.call('BLPOP', 'jobs', 0)).toEqual(['jobs', 'x']);
  expect(await client.call('GET', 'k')).toBe('new');
});
