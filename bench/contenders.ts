// What stands on either side of a row, set up and checked so that it measures what it claims to.
import { type Client, connect } from '../test/support/client.js';
import { infoNumber, metric, type ProxyProcess } from '../test/support/proxy.js';
import { startServer, type TestServer } from '../test/support/servers.js';
import { until } from '../test/support/wait.js';
import type { Contender } from './contest.js';
import { connectTracker, fill, forEachKey, get, KEY_COUNT } from './data.js';
import type { Shape } from './load.js';
import { startPredixy, startTwemproxy } from './processes.js';

const UNWRITTEN_KEYS = 1000;

export const named = (name: string, { port, pid }: { port: number; pid: number }): Contender => ({
  name,
  port,
  pid,
});

export async function filledServer(keys = KEY_COUNT): Promise<TestServer> {
  const server = await startServer({ kind: 'stock' });
  await fill(server.port, keys);
  return server;
}

/** The rival for a pipelined load is predixy, where there is one, and otherwise twemproxy. */
export async function otherProxies(server: TestServer, { pipeline }: Shape) {
  const predixy = pipeline > 1 ? await startPredixy(server) : undefined;
  const twemproxy = named('twemproxy', await startTwemproxy(server));
  if (!predixy) return { rival: twemproxy, others: [] };
  return { rival: named('predixy', predixy), others: [twemproxy] };
}

/** Has the commands that its server runs counted too. */
export async function counted(contender: Contender, server: TestServer): Promise<Contender> {
  const direct = await connect(server.port);
  return { ...contender, serverCommands: () => infoNumber(direct, 'total_commands_processed') };
}

/** The cache takes a read only once it has come again, and has been seen to pay. */
export async function cacheEveryKey(
  reader: Client,
  proxy: ProxyProcess,
  keys = KEY_COUNT,
): Promise<void> {
  const isWhole = async () => {
    await forEachKey(reader, get, keys);
    return (await metric(proxy, 'trackside_cache_entries')) >= keys;
  };
  await until(isWhole, { timeout: 60_000, what: 'every key to be cached' });
}

/** Has every key cached before each round, and fails a round in which none was served from there. */
export async function caching(name: string, proxy: ProxyProcess, keys = KEY_COUNT, given?: Client) {
  const reader = given ?? (await connect(proxy.port));
  const hits = () => infoNumber(reader, 'trackside_cache_hits');
  return {
    ...named(name, proxy),
    async around(this: void, round: () => Promise<void>): Promise<void> {
      const entries = await infoNumber(reader, 'trackside_cache_entries');
      if (entries < keys) await cacheEveryKey(reader, proxy, keys);
      const before = await hits();
      await round();
      if (!((await hits()) > before)) throw new Error(`${name} served nothing from its cache`);
    },
  };
}

/** Before each round a tracker reads every key, and some more that then stay cached throughout. */
export async function fencing(name: string, proxy: ProxyProcess): Promise<Contender> {
  const tracker = await connectTracker(proxy.port);
  const fences = () => metric(proxy, 'trackside_fence_wait_seconds_count');
  return {
    ...named(name, proxy),
    async around(round) {
      await forEachKey(tracker, get, KEY_COUNT + UNWRITTEN_KEYS);
      const before = await fences();
      await round();
      if ((await fences()) === before) throw new Error(`${name} held no reply at the fence`);
    },
  };
}

/** Throughout each round an idle client tracks one key, which the load does not write. */
export async function besideTracker(name: string, proxy: ProxyProcess): Promise<Contender> {
  const tracker = await connectTracker(proxy.port);
  return {
    ...named(name, proxy),
    async around(round) {
      await tracker.must('GET', 'tracked');
      await round();
      if ((await metric(proxy, 'trackside_tracked_keys')) === 0)
        throw new Error(`${name} tracked no key`);
    },
  };
}
