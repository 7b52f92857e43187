// Memory and time as things grow. Each is measured at a tenth of its size too, in a new proxy.
import { bulks } from '../src/resp/encode.js';
import { type Client, connect } from '../test/support/client.js';
import { metric, type ProxyProcess } from '../test/support/proxy.js';
import { startServer, type TestServer } from '../test/support/servers.js';
import { sleep, until } from '../test/support/wait.js';
import { cpuMicroseconds } from './cpu.js';
import { connectTracker, fill, forEachKey, get, keyName, keyNames, VALUE } from './data.js';
import { Caller } from './driver.js';
import { startBystander, startTrackside } from './processes.js';
import { median } from './statistics.js';

export interface Figure {
  name: string;
  value: number;
  unit: string;
}

export interface Growth {
  id: string;
  /** What `size` counts. */
  items: string;
  size: number;
  /** Whether it runs on the server under test, and not always on a modern one. */
  isOnAnyServer?: boolean;
  measure(size: number, server: TestServer): Promise<Figure[]>;
}

const KIB = 1024;
export const MIB = 1024 * KIB;
const SETTLE_MS = 1000;
const BURST = 20_000;
const REPEATS = 5;
const PATIENCE = { timeout: 30_000 };
/** The bystander's reads must go to the upstream and through the fence. */
const WATCHED = ['--cache-exclude', 'bystander'];
const RAISED_LIMITS = ['--tracking-max-memory', '2gb', '--upstream-memory-budget', '2gb'];

export const figure = (name: string, value: number, unit: string): Figure => ({
  name,
  value,
  unit,
});

export async function settledRss(proxy: ProxyProcess): Promise<number> {
  await sleep(SETTLE_MS);
  return proxy.rss();
}

/** The median of several runs, in milliseconds. */
async function timed(work: () => Promise<unknown>, repeats = REPEATS): Promise<number> {
  const times = [];
  while (times.length < repeats) {
    const began = performance.now();
    await work();
    times.push(performance.now() - began);
  }
  return median(times);
}

function countInvalidations(tracker: Client) {
  const seen = {
    keys: 0,
    flushes: 0,
    async reach(count: number): Promise<void> {
      await until(() => seen.keys >= count || seen.flushes > 0, PATIENCE);
      if (seen.keys === count) return;
      throw new Error(`${count} writes gave ${seen.keys} invalidations and ${seen.flushes} resets`);
    },
  };
  tracker.onFrame = ({ invalidated }) => {
    if (invalidated === null) seen.flushes++;
    else seen.keys += invalidated?.length ?? 0;
  };
  return seen;
}

async function expectMetric(proxy: ProxyProcess, name: string, wanted: number): Promise<void> {
  const value = await metric(proxy, name);
  if (value !== wanted) throw new Error(`${name} is ${value}, not ${wanted}`);
}

async function idleConnections(count: number, server: TestServer): Promise<Figure[]> {
  const proxy = await startTrackside(server);
  const idle = await settledRss(proxy);
  for (let opened = 0; opened < count; opened += 100) {
    const open = async () => (await connect(proxy.port)).must('GET', keyName(0));
    await Promise.all(Array.from({ length: 100 }, open));
  }
  return [
    figure('resident with no client', idle / MIB, 'MiB'),
    figure('more per connection', ((await settledRss(proxy)) - idle) / count / KIB, 'KiB'),
  ];
}

async function trackedKeys(
  count: number,
  server: TestServer,
  flags: string[] = [],
): Promise<Figure[]> {
  const proxy = await startTrackside(server, ['--no-cache', ...flags]);
  const [tracker, writer] = [await connectTracker(proxy.port), await connect(server.port)];
  // The bystander's key would take the server's own table over its limit.
  if (server.major >= 6) await writer.must('CONFIG', 'SET', 'tracking-table-max-keys', 0);
  const seen = countInvalidations(tracker);
  const longestWait = await startBystander(proxy);
  const idle = await settledRss(proxy);
  const track = async () => {
    await forEachKey(tracker, get, count);
    await expectMetric(proxy, 'trackside_tracked_keys', count);
  };
  // The first scrape loads code, which is no part of what is timed here.
  await expectMetric(proxy, 'trackside_tracked_keys', 0);
  const tracking = await longestWait(track);
  const grown = (await settledRss(proxy)) - idle;
  const cpuBefore = cpuMicroseconds(proxy.pid);
  const invalidating = await longestWait(async () => {
    // In bursts: a feed that falls a second behind is given up, and that would be a flush.
    for (let done = 0; done < count; done += BURST) {
      await forEachKey(writer, (key) => ['SET', key, ''], BURST, done);
      await seen.reach(done + BURST);
    }
  });
  const cpu = cpuMicroseconds(proxy.pid) - cpuBefore;
  await track();
  const flushing = await longestWait(async () => {
    await writer.must('FLUSHALL', 'ASYNC');
    await until(() => seen.flushes > 0, PATIENCE);
    await sleep(SETTLE_MS);
  });
  return [
    figure('resident, above idle', grown / MIB, 'MiB'),
    figure('per key', grown / count, 'B'),
    figure('CPU per invalidation', cpu / count, 'µs'),
    figure('longest wait while tracking', tracking, 'ms'),
    figure('longest wait while invalidating', invalidating, 'ms'),
    figure('longest wait while flushing', flushing, 'ms'),
  ];
}

/** Small entries come in the same socket reads as large replies that are not kept. */
async function cacheChurn(mebibytes: number, server: TestServer): Promise<Figure[]> {
  const size = Math.round(mebibytes * MIB);
  const flags = [
    '--cache-size',
    String(size),
    '--cache-always',
    '--upstream-memory-budget',
    '1gb',
    '--cache-exclude',
    'large',
  ];
  const proxy = await startTrackside(server, flags);
  const client = await connect(proxy.port);
  const perPass = Math.ceil(size / 250 / 100) * 100;
  await fill(server.port, 3 * perPass);
  await client.must('SET', 'large', 'x'.repeat(32 * KIB));
  const idle = await settledRss(proxy);
  async function readOneCacheful(pass: number): Promise<void> {
    for (let at = 0; at < perPass; at += 100) {
      const reads = keyNames(100, (pass % 3) * perPass + at).map(get);
      // The cache admits only what it has seen twice.
      await client.pipeline([...reads, get('large'), ...reads, ...reads]);
    }
  }
  const resident = [];
  for (let pass = 0; pass < 6; pass++) {
    await readOneCacheful(pass);
    resident.push(proxy.rss() - idle);
  }
  return [
    figure('counted by the cache', (await metric(proxy, 'trackside_cache_bytes')) / MIB, 'MiB'),
    figure('resident above idle, filled once', resident[0]! / MIB, 'MiB'),
    figure('the most in 3 fillings', Math.max(...resident.slice(0, 3)) / MIB, 'MiB'),
    figure('the most in 6 fillings', Math.max(...resident) / MIB, 'MiB'),
  ];
}

async function fanOut(count: number, server: TestServer): Promise<Figure[]> {
  const proxy = await startTrackside(server, WATCHED);
  const trackers: Client[] = [];
  while (trackers.length < count) trackers.push(await connectTracker(proxy.port));
  const writer = await connect(proxy.port);
  const longestWait = await startBystander(proxy);
  const [times, waits] = [[] as number[], [] as number[]];
  const told = (tracker: Client) =>
    new Promise<void>((resolve) => (tracker.onFrame = (frame) => frame.invalidated && resolve()));
  while (times.length < 4 * REPEATS) {
    await Promise.all(trackers.map((tracker) => tracker.must('GET', 'shared')));
    const write = () => Promise.all([...trackers.map(told), writer.must('SET', 'shared', VALUE)]);
    waits.push(await longestWait(async () => times.push(await timed(write, 1))));
  }
  return [
    figure('until all are told', median(times), 'ms'),
    figure('per tracker', (median(times) * 1000) / count, 'µs'),
    figure('longest wait', Math.max(...waits), 'ms'),
  ];
}

async function prefixes(count: number, server: TestServer): Promise<Figure[]> {
  const writes = BURST;
  const proxy = await startTrackside(server, WATCHED);
  const options = Array.from({ length: count }, (_, index) => ['PREFIX', `${index}:`]).flat();
  const seen = countInvalidations(await connectTracker(proxy.port, 'BCAST', ...options));
  const writer = await connect(server.port);
  const longestWait = await startBystander(proxy);
  let written = 0;
  async function write(): Promise<void> {
    await forEachKey(writer, (key) => ['SET', `${written++ % count}:${key}`, ''], writes);
    await seen.reach(written);
  }
  await write();
  const before = cpuMicroseconds(proxy.pid);
  const wait = await longestWait(write);
  return [
    figure('CPU per matching write', (cpuMicroseconds(proxy.pid) - before) / writes, 'µs'),
    figure('longest wait', wait, 'ms'),
  ];
}

/** Times one request through the proxy and straight to the server. */
async function largeRequests(
  server: TestServer,
  requests: Record<string, string[]>,
  [count, unit]: [number, string],
): Promise<Figure[]> {
  const proxy = await startTrackside(server, WATCHED);
  const [client, direct] = [new Caller(proxy.port), new Caller(server.port)];
  const longestWait = await startBystander(proxy);
  const figures = [];
  for (const [name, args] of Object.entries(requests)) {
    const request = Buffer.from(bulks(args));
    const send = (caller: Caller) => caller.call(request);
    let ms = NaN;
    const wait = await longestWait(async () => (ms = await timed(() => send(client))));
    figures.push(
      figure(name, ms, 'ms'),
      figure(`${name}, per ${unit}`, (ms * 1000) / count, 'µs'),
      figure(`${name}, without the proxy`, await timed(() => send(direct)), 'ms'),
      figure(`${name}, longest wait`, wait, 'ms'),
    );
  }
  return figures;
}

function largeValue(mebibytes: number, server: TestServer): Promise<Figure[]> {
  const SET = ['SET', 'large', 'x'.repeat(Math.round(mebibytes * MIB))];
  return largeRequests(server, { SET, GET: get('large') }, [mebibytes, 'MiB']);
}

async function manyKeys(count: number, server: TestServer): Promise<Figure[]> {
  await fill(server.port, count);
  return largeRequests(server, { MGET: ['MGET', ...keyNames(count)] }, [count, 'key']);
}

export const GROWTHS: Growth[] = [
  { id: 'connections', items: 'idle connections', size: 10_000, measure: idleConnections },
  { id: 'tracked-keys', items: 'tracked keys', size: 1_000_000, measure: trackedKeys },
  {
    id: 'per-key-tracked',
    items: 'tracked keys on the per-key feed',
    size: 1_000_000,
    isOnAnyServer: true,
    measure: (size, server) => trackedKeys(size, server, ['--feed', 'per-key', ...RAISED_LIMITS]),
  },
  { id: 'cache-churn', items: 'MiB of cache under churn', size: 64, measure: cacheChurn },
  { id: 'fan-out', items: 'trackers of one key', size: 1000, measure: fanOut },
  { id: 'prefixes', items: 'BCAST prefixes', size: 1000, measure: prefixes },
  { id: 'large-value', items: 'MiB in one value', size: 64, measure: largeValue },
  { id: 'large-mget', items: 'keys in one MGET', size: 100_000, measure: manyKeys },
];

export const measureGrowth = async (
  { measure, isOnAnyServer }: Growth,
  size: number,
): Promise<Figure[]> =>
  measure(size, await startServer({ kind: isOnAnyServer ? 'stock' : 'modern' }));
