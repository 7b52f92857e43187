// What proxies cost their upstream: when idle, and for each write that another client makes.
import { type Client, connect } from '../test/support/client.js';
import type { Feed } from '../test/support/feeds.js';
import { infoNumber, metric, type ProxyProcess } from '../test/support/proxy.js';
import { startServer } from '../test/support/servers.js';
import { sleep } from '../test/support/wait.js';
import { cpuMicroseconds } from './cpu.js';
import { fill, forEachKey, get, keyNames, set } from './data.js';
import { startTrackside } from './processes.js';
import { median } from './statistics.js';

const PROXY_COUNTS = [0, 1, 4, 16];
const WRITES = 3000;
const BATCH = 100;
const ROUNDS = 3;
const IDLE_SECONDS = 3;

interface Usage {
  /** The server's, in microseconds. */
  cpu: number;
  /** Of all the proxies together. */
  proxyCpu: number;
  bytesSent: number;
  commands: number;
}

export interface UpstreamCost {
  feed: Feed;
  proxies: number;
  connections: number;
  /** For each second. */
  idle: Usage;
  /** For each write, by whether every proxy or none has read the key since it last changed. */
  writes: Record<'unread' | 'read', { single: Usage; batched: Usage }>;
}

export async function measureUpstreamCost(
  feed: Feed,
  progress: (step: string) => void,
): Promise<UpstreamCost[]> {
  const server = await startServer({ kind: 'modern' });
  await fill(server.port, WRITES);
  const writer = await connect(server.port);
  const proxies: ProxyProcess[] = [];
  const readers: Client[] = [];

  const usage = async (): Promise<Usage> => ({
    cpu: cpuMicroseconds(server.pid),
    proxyCpu: proxies.reduce((sum, { pid }) => sum + cpuMicroseconds(pid), 0),
    bytesSent: await infoNumber(writer, 'total_net_output_bytes'),
    commands: await infoNumber(writer, 'total_commands_processed'),
  });

  async function costOf(work: () => Promise<unknown>, units: number): Promise<Usage> {
    const before = await usage();
    await work();
    const after = await usage();
    return usageFrom((field) => (after[field] - before[field]) / units);
  }

  async function costPerWrite(batch: number, isRead: boolean): Promise<Usage> {
    const rounds: Usage[] = [];
    while (rounds.length < ROUNDS) {
      if (isRead) for (const reader of readers) await forEachKey(reader, get, WRITES);
      const write = async () => {
        for (let at = 0; at < WRITES; at += batch)
          await writer.pipeline(keyNames(batch, at).map(set));
      };
      rounds.push(await costOf(write, WRITES));
    }
    return usageFrom((field) => median(rounds.map((round) => round[field])));
  }

  const costsPerWrite = async (isRead: boolean) => ({
    single: await costPerWrite(1, isRead),
    batched: await costPerWrite(BATCH, isRead),
  });

  const costs: UpstreamCost[] = [];
  for (const count of PROXY_COUNTS) {
    progress(`${count} proxies`);
    while (proxies.length < count) {
      const proxy = await startTrackside(server, ['--feed', feed]);
      proxies.push(proxy);
      readers.push(await connect(proxy.port));
    }
    const read = await costsPerWrite(true);
    const writes = { read, unread: await costsPerWrite(false) };
    const idle = await costOf(() => sleep(IDLE_SECONDS * 1000), IDLE_SECONDS);
    const connections = (await infoNumber(writer, 'connected_clients')) - 1;
    costs.push({ feed, proxies: count, connections, idle, writes });
  }
  for (const proxy of proxies) {
    const events = await metric(proxy, 'trackside_feed_events_total');
    if (events < 2 * ROUNDS * WRITES) throw new Error(`A proxy heard of only ${events} writes`);
  }
  return costs;
}

const usageFrom = (value: (field: keyof Usage) => number): Usage => ({
  cpu: value('cpu'),
  proxyCpu: value('proxyCpu'),
  bytesSent: value('bytesSent'),
  commands: value('commands'),
});
