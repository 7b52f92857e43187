import { once } from 'node:events';
import { beforeAll, describe, expect, it } from 'vitest';
import { errorOf, served, warm } from '../faults/rig.js';
import { builtCli } from '../support/build.js';
import { connect, encode } from '../support/client.js';
import { metric, spawnProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';

const MiB = 1 << 20;
const CEILING = 600 * MiB;
const PATIENTLY = { timeout: 20_000, interval: 50 };
const VALUE = 'v'.repeat(MiB - 1024);

beforeAll(builtCli);

/** Waits until a growing figure has stood still for half a second, and gives it. */
async function plateau(read: () => number | Promise<number>): Promise<number> {
  for (let last = -1, unchanged = 0; ; await sleep(100)) {
    const now = await read();
    unchanged = now === last ? unchanged + 1 : 0;
    if (unchanged === 5) return now;
    last = now;
  }
}

describe('a proxy under a heap cap of 384 MiB', () => {
  const CAPPED = { NODE_OPTIONS: '--max-old-space-size=384' };

  async function start(flags: string[] = [], env: NodeJS.ProcessEnv = CAPPED) {
    const server = await startServer({ kind: 'legacy' });
    const relay = await startRelay(server);
    const proxy = await spawnProxy(['--upstream', relay.url, ...flags], env);
    return { server, relay, proxy, bystander: await connect(proxy.port) };
  }

  it('allocates nothing for a declared length', async () => {
    const { proxy, bystander } = await start();
    // Untouched pages are not resident, so what V8 has handed out is counted too.
    const used = async () =>
      proxy.rss() +
      (await metric(proxy, 'nodejs_external_memory_bytes')) +
      (await metric(proxy, 'nodejs_heap_size_used_bytes'));
    const before = await used();
    for (let i = 0; i < 50; i++) {
      const client = await connect(proxy.port);
      client.write(`PING\r\n*4000000\r\n$3\r\nSET\r\n$${250 * MiB}\r\nabc`);
      await client.read();
    }
    await served(bystander);
    expect(await metric(proxy, 'trackside_clients')).toBe(51);
    expect((await used()) - before).toBeLessThan(60 * MiB);
  });

  it('stops reading a gigabyte that is piped into a stalled upstream', async () => {
    const { relay, proxy, bystander } = await start();
    const client = await connect(proxy.port);
    await served(client);
    relay.stall('data', 'requests');
    const request = Buffer.from(encode(['SET', 'k', VALUE]), 'latin1');
    let sent = 0;
    let stopped = false;
    const piping = (async () => {
      for (; sent < 1024 && !stopped; sent++) {
        if (!client.write(request)) await once(client.socket, 'drain');
      }
    })();
    expect(await plateau(() => sent)).toBeLessThan(450);
    expect(proxy.rss()).toBeLessThan(CEILING);
    expect(client.isClosed).toBe(false);

    stopped = true;
    relay.resume();
    await piping;
    await until(() => client.unclaimed.length === sent, { timeout: 20_000 });
    expect(new Set(client.unclaimed.map((frame) => frame.value))).toEqual(new Set(['OK']));
    await served(bystander);
  });

  it.each([
    ['cached', [], CAPPED],
    ['not cached', ['--no-cache'], CAPPED],
    ['not cached, with no cap', ['--no-cache'], {}],
  ])('stays under 600 MiB when 2,000 reads of 1 MiB, %s, go unread', async (_how, flags, env) => {
    const { proxy, bystander } = await start(flags, env);
    await bystander.must('SET', 'large', VALUE);
    if (flags.length === 0) await warm(proxy, bystander, 'large');
    const hoarder = await connect(proxy.port);
    hoarder.pause();
    hoarder.write(encode(['GET', 'large']).repeat(2000));

    let peak = 0;
    let turns = 0;
    const answered = await plateau(async () => {
      expect(await bystander.call('INCR', 'n')).toBe(++turns);
      peak = Math.max(peak, proxy.rss());
      return metric(proxy, 'trackside_commands_total', { command: 'get' });
    });
    // Whatever the hoarder asks of the upstream stands in front of others on the shared link.
    expect(answered - (await metric(proxy, 'trackside_cache_hits_total'))).toBeLessThan(50);
    expect(peak).toBeLessThan(CEILING);
    expect(await metric(proxy, 'trackside_clients')).toBe(2);
  });
});

describe('when clients together hold more than a heap of 192 MiB can spare', () => {
  async function start() {
    const server = await startServer({ kind: 'legacy' });
    const env = { NODE_OPTIONS: '--max-old-space-size=192' };
    const proxy = await spawnProxy(['--upstream', server.url, '--no-cache'], env);
    const refusals = (limit) => metric(proxy, 'trackside_refusals_total', { limit });
    return { proxy, refusals, bystander: await connect(proxy.port) };
  }

  it('those with the most unread replies are disconnected, and the proxy lives', async () => {
    const { proxy, refusals, bystander } = await start();
    await bystander.must('SET', 'large', VALUE + VALUE);
    for (let i = 0; i < 6; i++) {
      const hoarder = await connect(proxy.port);
      hoarder.pause();
      hoarder.write(encode(['GET', 'large']).repeat(2000));
    }
    await until(async () => (await refusals('client_output')) >= 2, PATIENTLY);
    await served(bystander);
  });

  it('so are those with the largest unfinished requests', async () => {
    const { proxy, refusals, bystander } = await start();
    const part = Buffer.alloc(60 * MiB);
    for (let i = 0; i < 3; i++) {
      const sender = await connect(proxy.port);
      sender.write(`*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$${200 * MiB}\r\n`);
      sender.write(part);
    }
    await until(async () => (await refusals('client_input')) === 2, PATIENTLY);
    await served(bystander);
  });

  it('and one with a huge open transaction', async () => {
    const { proxy, refusals, bystander } = await start();
    const sender = await connect(proxy.port);
    const request = Buffer.from(encode(['SET', 'k', VALUE]), 'latin1');
    await sender.must('MULTI');
    for (let i = 0; i < 100; i++) sender.write(request);
    await until(async () => (await refusals('client_input')) === 1, PATIENTLY);
    await served(bystander);
  });

  it('a reply that could not be held is refused', async () => {
    const { refusals, bystander } = await start();
    await bystander.must('SETRANGE', 'huge', 100 * MiB, 'x');
    expect(await errorOf(bystander.call('GET', 'huge'))).toContain('--max-old-space-size');
    expect(await refusals('reply_size')).toBe(1);
    await served(bystander);
  });
});
