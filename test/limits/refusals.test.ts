import { describe, expect, it } from 'vitest';
import { disconnected, errorOf, served, startRig } from '../faults/rig.js';
import { connect, encode, ReplyError } from '../support/client.js';
import { infoNumber, metric, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const refusals = (proxy, limit) => metric(proxy, 'trackside_refusals_total', { limit });
const text = (length: number) => 'x'.repeat(length);

describe('a request over a limit is refused before its body, naming the flag', () => {
  it.each([
    {
      limit: 'bulk_size',
      options: { maxBulkSize: 100_000 },
      within: encode(['SET', 'k', text(100_000)]),
      over: '*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$100001\r\n',
      flag: '--max-bulk-size',
    },
    {
      limit: 'request_size',
      options: { maxBulkSize: 100_000, maxRequestSize: 150_000 },
      within: encode(['MSET', 'a', text(70_000), 'b', text(70_000)]),
      over: encode(['MSET', 'a', text(80_000), 'b', text(80_000)]).slice(0, -80_002),
      flag: '--max-request-size',
    },
    {
      limit: 'arguments',
      options: { maxArguments: 101 },
      within: encode(['MSET', ...Array(100).fill('k')]),
      over: '*102\r\n',
      flag: '--max-arguments',
    },
    {
      limit: 'inline_length',
      options: { maxInlineLength: 2000 },
      within: `SET k ${text(1990)}\r\n`,
      over: `SET k ${text(2000)}`,
      flag: '--max-inline-length',
    },
  ])('$limit', async ({ limit, options, within, over, flag }) => {
    const { proxy, open } = await startRig('legacy', options);
    const [client, bystander] = [await open(), await open()];
    client.write(within + over);
    expect((await client.read()).value).toBe('OK');
    expect(await errorOf((await client.read()).value)).toContain(flag);
    await disconnected(client);
    expect(await refusals(proxy, limit)).toBe(1);
    await served(bystander);
  });
});

describe('before authentication', () => {
  it('takes only small frames, and large ones straight after AUTH', async () => {
    const server = await startServer({ kind: 'legacy', args: ['--requirepass', 'pw'] });
    const proxy = await startTestProxy(server, {
      upstreamPassword: 'pw',
      maxUnauthenticatedArguments: 5,
      maxUnauthenticatedBulkSize: 100,
    });
    for (const [frame, flag] of [
      ['*6\r\n', '--max-unauthenticated-arguments'],
      ['*2\r\n$4\r\nAUTH\r\n$101\r\n', '--max-unauthenticated-bulk-size'],
    ]) {
      const stranger = await connect(proxy.port);
      stranger.write(frame);
      const error = await errorOf((await stranger.read()).value);
      expect(error).toMatch(/^ERR Protocol error: unauthenticated/);
      expect(error).toContain(flag);
      await disconnected(stranger);
    }
    expect(await refusals(proxy, 'unauthenticated')).toBe(2);

    const client = await connect(proxy.port);
    const replies = await client.pipeline([
      ['AUTH', 'pw'],
      ['SET', 'k', text(100_000)],
      ['RPUSH', 'list', ...Array(50).fill('x')],
    ]);
    expect(replies).toEqual(['OK', 'OK', 50]);
  });

  it('holds little for a stranger who never reads', async () => {
    const { proxy, open } = await startRig('legacy', { upstreamPassword: 'pw' }, [
      '--requirepass',
      'pw',
    ]);
    const stranger = await open();
    stranger.pause();
    stranger.write('PING\r\n'.repeat(1_000_000));
    await until(async () => (await refusals(proxy, 'unauthenticated')) === 1, {
      timeout: 20_000,
      interval: 50,
    });
    stranger.resume();
    await disconnected(stranger);
  });
});

describe('a limit on a resource', () => {
  it('refuses one client too many, and takes one when another has left', async () => {
    const { proxy, open } = await startRig('legacy', { maxClients: 2 });
    const [first, second] = [await open(), await open()];
    await Promise.all([served(first), served(second)]);
    const third = await open();
    const error = await errorOf((await third.read()).value);
    expect(error).toMatch(/^ERR max number of clients reached.*--max-clients/);
    await disconnected(third);
    expect(await refusals(proxy, 'clients')).toBe(1);
    await first.close();
    await until(async () => (await metric(proxy, 'trackside_clients')) === 1);
    await served(await open());
  });

  it('refuses one leased link too many, while ordinary commands go on', async () => {
    const { proxy, direct, open } = await startRig('legacy', { maxLeasedLinks: 2 });
    const waiting = [(await open()).call('BLPOP', 'a', 0), (await open()).call('BLPOP', 'b', 0)];
    await until(async () => (await infoNumber(direct, 'blocked_clients')) === 2);
    const client = await open();
    expect(await errorOf(client.call('BLPOP', 'c', 0))).toContain('--max-leased-links');
    expect(await refusals(proxy, 'leased_links')).toBe(1);
    await client.must('RPUSH', 'a', 'x');
    await client.must('RPUSH', 'c', 'y');
    expect(await waiting[0]).toEqual(['a', 'x']);
    expect(await client.call('BLPOP', 'c', 0)).toEqual(['c', 'y']);
  });

  it('runs no transaction whose WATCH was refused a link', async () => {
    const { direct, open } = await startRig('legacy', { maxLeasedLinks: 1 });
    await (await open()).must('WATCH', 'other');
    const client = await open();
    const watched = client.call('WATCH', 'n');
    const rest = client.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']]).catch(() => 'disconnected');
    expect(await errorOf(watched)).toContain('--max-leased-links');
    await rest;
    expect(await direct.call('GET', 'n')).toBeNull();
  });

  it('refuses one prefix too many, and keeps none of that command', async () => {
    const { proxy, open } = await startRig('legacy', { maxPrefixes: 3 });
    const [first, second] = [await open({ protocol: 3 }), await open({ protocol: 3 })];
    const track = (client, ...prefixes) =>
      client.call('CLIENT', 'TRACKING', 'ON', 'BCAST', ...prefixes.flatMap((p) => ['PREFIX', p]));
    expect(await track(first, 'a', 'b')).toBe('OK');
    expect(await errorOf(track(second, 'c', 'd'))).toContain('--max-prefixes');
    expect(await refusals(proxy, 'prefixes')).toBe(1);
    expect(await metric(proxy, 'trackside_tracked_prefixes')).toBe(2);
    expect(await track(second, 'a', 'c')).toBe('OK');
  });

  it('disconnects a blocked client that keeps writing', async () => {
    const { proxy, open } = await startRig('legacy', { maxClientInput: '2MiB' });
    const client = await open();
    client.write(encode(['BLPOP', 'jobs', 0]) + encode(['SET', 'k', text(100_000)]).repeat(30));
    await disconnected(client);
    expect(await refusals(proxy, 'client_input')).toBe(1);
  });

  it('refuses, as never sent, what a stalled link has no room for', async () => {
    const { relay, proxy, direct, open } = await startRig('legacy', { maxLinkBacklog: '1MiB' });
    const clients = await Promise.all(Array.from({ length: 8 }, () => open()));
    await Promise.all(clients.map((client) => served(client)));
    relay.stall('data', 'requests');
    const writes = Array(40).fill(['RPUSH', 'list', text(100_000)]);
    const replies = Promise.all(clients.map((client) => client.pipeline(writes)));
    await until(async () => (await refusals(proxy, 'link_backlog')) > 0);
    relay.resume();
    const errors = (await replies).flat().filter((reply) => reply instanceof ReplyError);
    for (const { message } of errors) expect(message).toMatch(/never sent: .*--max-link-backlog/);
    expect(await direct.call('LLEN', 'list')).toBe(8 * 40 - errors.length);
  });

  it('refuses a reply that is too large, and gives nobody a piece of it', async () => {
    const { proxy, direct, open } = await startRig('legacy', { maxReplySize: 200_000 });
    await direct.must('MSET', 'large', text(1_000_000), 'small', 'v');
    const [client, other] = [await open(), await open()];
    const [large, small] = await Promise.all([
      client.call('GET', 'large'),
      other.call('GET', 'small'),
    ]);
    expect(await errorOf(large)).toContain('--max-reply-size');
    if (!(small instanceof ReplyError)) expect(small).toBe('v');
    expect(await refusals(proxy, 'reply_size')).toBe(1);
    await served(client);
    expect(await client.call('GET', 'small')).toBe('v');
  });
});

describe('the defaults', () => {
  it('take a 32 MiB value, 200,000 arguments, 1,000 prefixes and 200 blocked clients', async () => {
    const server = await startServer({ kind: 'legacy' });
    const proxy = await startTestProxy(server);
    const client = await connect({ port: proxy.port, protocol: 3 });
    const value = text(32 << 20);
    await client.must('SET', 'large', value);
    expect((await client.call('GET', 'large')) === value).toBe(true);
    expect(await client.pipeline([['RPUSH', 'list', ...Array(200_000).fill('x')]])).toEqual([
      200_000,
    ]);
    const prefixes = Array.from({ length: 1000 }, (_, i) => ['PREFIX', `p${i}:`]).flat();
    expect(await client.call('CLIENT', 'TRACKING', 'ON', 'BCAST', ...prefixes)).toBe('OK');

    const workers = await Promise.all(Array.from({ length: 200 }, () => connect(proxy.port)));
    const jobs = workers.map((worker) => worker.call('BLPOP', 'jobs', 0));
    const direct = await connect(server.port);
    await until(async () => (await infoNumber(direct, 'blocked_clients')) === 200);
    await client.must('RPUSH', 'jobs', ...workers.keys());
    expect(new Set((await Promise.all(jobs)).map((job) => job[1])).size).toBe(200);
  });
});
