import { describe, expect, it } from 'vitest';
import { type Client, connect } from '../support/client.js';
import { words } from '../support/dialogue.js';
import { needs } from '../support/parity.js';
import { commandCalls, infoNumber } from '../support/proxy.js';
import { sleep, until } from '../support/wait.js';
import { errorOf, KINDS, served, startRig } from './rig.js';

const run = (client: Client, line: string) => client.pipeline(line.split(' ; ').map(words));

describe.each(KINDS)('on a %s upstream', (kind) => {
  it.each([0, 3])('others in database %i get BUSY during a runaway script', async (database) => {
    const { server, relay, open } = await startRig(kind, {}, ['--lua-time-limit', 300]);
    const clients = await Promise.all([0, 1, 2, 3].map(() => open()));
    for (const client of clients) await client.must('SELECT', database);
    const [runner, early, late, rescuer] = clients;
    const probe = await connect(server.port);
    const script = runner.call('EVAL', 'while true do end', 0);
    await until(() => relay.connections(({ sent }) => sent.includes('while true')).length === 1);
    const behindIt = early.call('GET', 'k');
    await until(async () => /BUSY/.test(String(await probe.call('GET', 'k'))));

    expect(await errorOf(behindIt)).toMatch(/^BUSY/);
    for (const line of ['GET k', 'INCR n', 'PING', 'EVAL "" 0', 'INFO', 'BLPOP q 0']) {
      expect(await errorOf(late.call(...words(line))), line).toMatch(/^BUSY/);
    }
    expect(await errorOf((await open()).call('INCR', 'n'))).toMatch(/^BUSY/);
    expect(await rescuer.call('SCRIPT', 'KILL')).toBe('OK');
    expect(await errorOf(script)).toMatch(/killed/i);
    await served(rescuer);
    expect(await run(rescuer, 'INCR n ; SELECT 9 ; EXISTS n')).toEqual([1, 'OK', 0]);
  });

  it("no client's paused write holds up another's read", async (context) => {
    await needs(context, [], 6.2);
    const { server, direct, open } = await startRig(kind);
    const [first, second, reader, ...behind] = await Promise.all(
      [0, 1, 2, 3, 4, 5].map(() => open()),
    );
    await Promise.all([first, second, reader, ...behind].map((client) => served(client)));
    await direct.must('SET', 'k', 'v');
    await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
    const firstWrite = run(first, 'INCR n ; GET n');
    await until(async () => (await infoNumber(direct, 'blocked_clients')) === 1);
    const lines = ['GET k ; PING ; STRLEN k', 'MULTI ; GET k ; EXEC', 'SELECT 0 ; CONFIG GET hz'];
    const [reads, transaction, asked] = await Promise.all(
      behind.map((one, at) => run(one, lines[at])),
    );
    expect([reads, transaction[2], asked[0]]).toEqual([['v', 'PONG', 1], ['v'], 'OK']);

    const secondWrite = run(second, 'EXISTS k ; INCR m ; GET m');
    await until(async () => (await infoNumber(direct, 'blocked_clients')) === 2);
    const replies = await run(reader, 'GET n ; MULTI ; GET k ; EXEC ; INFO server ; SELECT 0');
    expect([replies[0], replies[3], replies[5]]).toEqual([null, ['v'], 'OK']);
    if (server.major >= 7) expect(await reader.call('EVAL_RO', 'return 1', 0)).toBe(1);
    await expect.poll(() => infoNumber(reader, 'blocked_clients')).toBe(2);
    await reader.must('CLIENT', 'UNPAUSE');
    expect(await firstWrite).toEqual([1, '1']);
    expect(await secondWrite).toEqual([1, 1, '1']);
  });

  it("the late reply to a transaction that was asked again leaves its client's next one whole", async (context) => {
    await needs(context, [], 6.2);
    const { direct, open } = await startRig(kind);
    const [writer, reader] = [await open(), await open()];
    await Promise.all([served(writer), served(reader)]);
    await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
    const [write, read] = [writer.call('INCR', 'n'), run(reader, 'MULTI ; GET k ; EXEC')];
    expect(await read).toEqual(['OK', 'QUEUED', [null]]);
    await reader.must('MULTI');
    await direct.must('CLIENT', 'UNPAUSE');
    await write;
    await writer.must('DBSIZE');
    expect(await reader.call('INCR', 'n')).toBe('QUEUED');
    expect(await reader.call('EXEC')).toEqual([2]);
  });

  it('a client that connects during one pause holds up no read in the next', async (context) => {
    await needs(context, [], 6.2);
    const { direct, open } = await startRig(kind);
    const [early, reader] = [await open(), await open()];
    await Promise.all([served(early), served(reader)]);
    const pause = async (writer: Client) => {
      await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
      const write = writer.call('INCR', 'n');
      await until(async () => (await infoNumber(direct, 'blocked_clients')) === 1);
      // Long enough for the proxy to find that the link is held up.
      await sleep(400);
      await reader.must('DBSIZE');
      return () => Promise.all([direct.must('CLIENT', 'UNPAUSE'), write]);
    };
    const unpause = await pause(early);
    const late = await open();
    await sleep(100);
    await unpause();
    await sleep(400);
    await (
      await pause(late)
    )();
    expect(await reader.call('GET', 'n')).toBe('2');
  });

  it('a paused write is noticed though a slow read stood ahead of it', async (context) => {
    await needs(context, [], 6.2);
    const { relay, direct, open } = await startRig(kind);
    const [writer, reader] = [await open(), await open()];
    await Promise.all([served(writer), served(reader)]);
    await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
    relay.delay(150, ({ sent }) => sent.includes('INCR'));
    const first = writer.call('DBSIZE');
    const write = writer.call('INCR', 'n');
    await first;
    expect(await reader.call('EXISTS', 'n')).toBe(0);
    expect(await commandCalls(direct, 'incr')).toBe(0);
    await direct.must('CLIENT', 'UNPAUSE');
    expect(await write).toBe(1);
  });

  it('no read is sent twice when the whole server is slow', async () => {
    const { server, direct, open } = await startRig(kind);
    const [writer, reader] = [await open(), await open()];
    await Promise.all([served(writer), served(reader)]);
    const thawed = direct.must('DEBUG', 'SLEEP', 0.5);
    await Promise.all([writer.must('INCR', 'n'), reader.must('RANDOMKEY'), thawed]);
    await served(reader);
    expect(await commandCalls(await connect(server.port), 'randomkey')).toBe(1);
  });

  it('a client that reads large values leaves the link that others share', async () => {
    const { relay, direct, open } = await startRig(kind);
    const [heavy, light] = [await open(), await open()];
    await direct.must('SET', 'large', 'x'.repeat(2 << 20));
    await heavy.must('GET', 'large');
    const isSecondRead = ({ sent }) => sent.includes('GETRANGE');
    relay.stall(isSecondRead, 'replies');
    const value = heavy.call('GETRANGE', 'large', 0, -1);
    await until(() => relay.connections(isSecondRead).length === 1);
    expect(await light.call('INCR', 'n')).toBe(1);
    expect(relay.connections(isSecondRead)[0]?.sent).not.toContain('INCR');
    relay.resume();
    expect(await value).toHaveLength(2 << 20);
  });
});

describe('while a paused write holds a link up, another client', () => {
  async function pause({ direct, open }) {
    const writer = await open();
    await served(writer);
    await direct.must('CLIENT', 'PAUSE', 60_000, 'WRITE');
    return writer;
  }
  const paused = (direct) => until(async () => (await infoNumber(direct, 'blocked_clients')) > 0);

  async function withAbsentKeysAtTheirShare() {
    const rig = await startRig('stock', {}, ['--maxmemory', '20mb']);
    const reader = await rig.open();
    for (let n = 0; n < 600; n++) {
      await reader.pipeline(Array(3).fill(['GET', `absent${n}`]));
      await reader.pipeline(Array(8).fill(['GET', `absent${n}`]));
    }
    return { rig, reader };
  }

  it('is answered on a second miss once absent keys have used their share', async (context) => {
    await needs(context, [], 6.2);
    const { rig, reader } = await withAbsentKeysAtTheirShare();
    await rig.direct.must('SET', 'k', 'v');
    await reader.must('GET', 'k');
    (await pause(rig)).send('SET', 'w', 'w');
    await paused(rig.direct);
    expect(await reader.call('GET', 'k')).toBe('v');
  });

  // A question on another link could be held up there, where nothing would show it.
  it('has its keys asked about on the link that it has moved to', async (context) => {
    await needs(context, [], 6.2);
    const { rig, reader } = await withAbsentKeysAtTheirShare();
    const { relay, direct } = rig;
    const writer = await pause(rig);
    const write = writer.call('SET', 'w', 'w');
    await paused(direct);
    await served(reader);
    await reader.must('GET', 'missing');
    await direct.must('CLIENT', 'UNPAUSE');
    await write;
    await sleep(200);

    // It shares a miss that cannot be cached, and so asks again without having moved back.
    const isUsual = ({ sent }) => sent.includes('$3\r\nSET');
    relay.delay(100, isUsual);
    const leading = writer.call('GET', 'missing');
    await until(() => relay.connections(isUsual)[0].sent.includes('missing'));
    expect(await run(reader, 'GET missing ; GET missing')).toEqual([null, null]);
    expect(await leading).toBeNull();
    const asked = relay
      .connections('data')
      .map(({ sent }) => sent.match(/\w+(?=\r\n\$7\r\nmissing)/g));
    expect(asked.filter(Boolean)).toEqual([
      ['PTTL', 'GET'],
      ['GET', 'GET', 'PTTL', 'GET'],
    ]);
  });

  it('is answered on a read that is identical to a stuck miss', async (context) => {
    await needs(context, [], 6.2);
    const rig = await startRig('stock');
    const reader = await rig.open();
    await rig.direct.must('SET', 'k', 'v');
    await reader.must('GET', 'k');
    const writer = await pause(rig);
    writer.write('SET w w\r\nGET k\r\n');
    await paused(rig.direct);
    // By now the reader has left the link that is held up.
    await served(reader);
    expect(await reader.call('GET', 'k')).toBe('v');
  });

  it('is answered behind a read that is emulated by a script', async (context) => {
    await needs(context, [], 6.2);
    const rig = await startRig('stock', { upstreamVersion: '6.2' });
    const reader = await rig.open();
    await rig.direct.must('SET', 'k', 'v');
    (await pause(rig)).send('EXPIRETIME', 'k');
    await paused(rig.direct);
    expect(await reader.call('GET', 'k')).toBe('v');
  });
});
