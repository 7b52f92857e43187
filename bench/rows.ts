// The throughput rows: for each, what is started, how it is loaded, and what it is compared with.
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import http from 'node:http';
import { join } from 'node:path';
import { connect } from '../test/support/client.js';
import { type Feed, FEEDS } from '../test/support/feeds.js';
import { metric, type ProxyProcess } from '../test/support/proxy.js';
import { startServer } from '../test/support/servers.js';
import { sleep } from '../test/support/wait.js';
import { startCluster, type TestCluster } from '../test/topology/cluster.js';
import {
  besideTracker,
  cacheEveryKey,
  caching,
  counted,
  fencing,
  filledServer,
  named,
  otherProxies,
} from './contenders.js';
import type { Contender, Contest } from './contest.js';
import { connectTracker, fill, get, KEY_COUNT, keyName } from './data.js';
import { driver, uniformReads, uniformWrites, zipf } from './driver.js';
import type { Shape } from './load.js';
import { startDistance, startTlsServers, startTrackside, startTwemproxy } from './processes.js';
import { type Data, redisBenchmark } from './redis-benchmark.js';

export interface Row {
  id: string;
  title: string;
  /** Multiplies the rounds, where a small difference has to show through the noise. */
  repeats?: number;
  start(): Promise<Contest>;
}

const PIPELINED = { connections: 50, pipeline: 16 };
const UNPIPELINED = { connections: 50, pipeline: 1 };
const ALONE = { connections: 1, pipeline: 1 };
const FORWARD_ONLY = ['--no-cache', '--feed', 'none'];
const TRACKING = [
  ['HELLO', '3'],
  ['CLIENT', 'TRACKING', 'ON'],
];
const SCRAPE_MS = 1000;

const label = ({ connections, pipeline }: Shape): string => `${connections}×${pipeline}`;
const suffix = (shape: Shape): string => label(shape).replace('×', 'x');

/** The load goes through a proxy with the default settings, and through other proxies. */
const byDefault = (
  id: string,
  title: string,
  command: 'get' | 'set',
  shape: Shape,
  data: Data = {},
  asContender: (name: string, proxy: ProxyProcess) => Contender | Promise<Contender> = named,
): Row => ({
  id: `default-${id}-${suffix(shape)}`,
  title: `${title}, ${label(shape)}`,
  async start() {
    // The proxy may switch notifications on, so the rivals have a server of their own.
    const [ours, theirs] = [await filledServer(data.keys), await filledServer(data.keys)];
    const subject = await counted(await asContender('Trackside', await startTrackside(ours)), ours);
    return {
      // The rivals speak only RESP2.
      load: redisBenchmark(command, shape, { ...data, protocol: 2 }),
      subject: { ...subject, load: redisBenchmark(command, shape, data) },
      ...(await otherProxies(theirs, shape)),
    };
  },
});

const forwarding = (command: 'get' | 'set', shape: Shape): Row => ({
  id: `forward-${command}-${suffix(shape)}`,
  title: `${command.toUpperCase()} with --no-cache, ${label(shape)}`,
  async start() {
    const server = await filledServer();
    const { rival, others } = await otherProxies(server, shape);
    return {
      load: redisBenchmark(command, shape),
      subject: named('Trackside', await startTrackside(server, ['--no-cache'])),
      rival,
      others: [...others, named('bare server', server)],
    };
  },
});

/** With one request at a time, the ratio is the inverse of the ratio of latencies. */
const distantWrites: Row = {
  id: 'default-distant-set',
  title: 'SET with a tracker and a cache in use, 2 ms away, 1×1',
  async start() {
    const [ours, theirs] = [await filledServer(), await filledServer()];
    const proxy = await startTrackside(await startDistance(ours, 2));
    const [tracker, reader] = [await connectTracker(proxy.port), await connect(proxy.port)];
    await tracker.must('GET', 'tracked');
    async function whileHit(round: () => Promise<void>): Promise<void> {
      const timer = setInterval(() => void reader.call('GET', 'cached'), 5);
      await round().finally(() => clearInterval(timer));
    }
    return {
      load: driver(zipf(0), ALONE),
      subject: { ...named('Trackside', proxy), around: whileHit },
      rival: { ...named('going direct', theirs), port: (await startDistance(theirs, 2)).port },
    };
  },
};

const trackersOwnWrites: Row = {
  id: 'default-distant-own-set',
  title: "A tracking client's own SET, 2 ms away, 1×1",
  async start() {
    const [ours, theirs] = [await filledServer(), await filledServer()];
    const proxy = await startTrackside(await startDistance(ours, 2));
    const load = driver(zipf(0), ALONE, { greeting: [...TRACKING, get('tracked')] });
    return {
      // An old server has no tracking to switch on.
      load: driver(zipf(0), ALONE),
      subject: { ...(await counted(named('Trackside', proxy), ours)), load },
      rival: { ...named('going direct', theirs), port: (await startDistance(theirs, 2)).port },
    };
  },
};

const emulated: Row = {
  id: 'emulated-getdel',
  title: `GETDEL run as a script, ${label(PIPELINED)}`,
  async start() {
    const server = await startServer({ kind: 'modern' });
    return {
      load: driver((random) => ['GETDEL', keyName(random.below(KEY_COUNT))], PIPELINED),
      subject: named('Trackside', await startTrackside(server, ['--upstream-version', '5.0.14'])),
      rival: named('the native command', await startTrackside(server)),
    };
  },
};

const auditCost: Row = {
  id: 'audit',
  title: `Cached GET with --audit-rate 1%, ${label(PIPELINED)}`,
  repeats: 3,
  async start() {
    const server = await filledServer();
    // One process is on both sides: two alike differ by more than the audit costs.
    const file = join(server.dir, 'trackside.yaml');
    await writeFile(file, 'audit-rate: 0');
    const proxy = await startTrackside(server, ['--config', file]);
    const { around } = await caching('Trackside', proxy);
    const audits = () => metric(proxy, 'trackside_audits_total');
    const atRate = (rate: number) => async (round: () => Promise<void>) => {
      await writeFile(file, `audit-rate: ${rate}`);
      proxy.signal('SIGHUP');
      await sleep(100);
      const before = await audits();
      await around(round);
      if ((await audits()) > before !== rate > 0) throw new Error('The audit rate did not change');
    };
    return {
      load: redisBenchmark('get', PIPELINED),
      subject: { ...named('Trackside', proxy), around: atRate(0.01) },
      rival: { ...named('no audit', proxy), around: atRate(0) },
    };
  },
};

const fencedWrites = (feed: Feed): Row => ({
  id: `fenced-set-${feed}`,
  title: `SET of tracked keys, ${feed} feed, ${label(PIPELINED)}`,
  async start() {
    // A feed slows its server down, so the rival has a server of its own.
    const server = await startServer({ kind: 'modern' });
    await fill(server.port);
    const proxy = await startTrackside(server, ['--feed', feed]);
    return {
      load: redisBenchmark('set', PIPELINED),
      subject: await fencing('Trackside', proxy),
      rival: named('twemproxy', await startTwemproxy(await filledServer())),
    };
  },
});

const hits = (shape: Shape, keys = KEY_COUNT): Row => ({
  id: `hit-${keys === KEY_COUNT ? '' : 'wide-'}${suffix(shape)}`,
  title: `Cached GET over ${keys.toLocaleString('en')} keys, ${label(shape)}`,
  async start() {
    return {
      load: redisBenchmark('get', shape, { keys }),
      subject: await caching('Trackside', await startTrackside(await filledServer(keys)), keys),
      rival: named('bare server', await filledServer(keys)),
    };
  },
});

const distant = (id: string, shape: Shape, flags: string[] = []): Row => ({
  id,
  title: [
    'Zipf, 95% reads, 1 ms away',
    ...(flags.length > 0 ? [flags.join(' ')] : []),
    label(shape),
  ].join(', '),
  async start() {
    const [ours, theirs] = [await filledServer(), await filledServer()];
    const proxy = await startTrackside(await startDistance(ours), flags);
    // Once only: the keys that the load writes have to be read again at its own cost.
    await cacheEveryKey(await connect(proxy.port), proxy);
    return {
      load: driver(zipf(0.95), shape),
      subject: await counted(named('Trackside', proxy), ours),
      rival: { ...named('going direct', theirs), port: (await startDistance(theirs)).port },
    };
  },
});

const tracked: Row = {
  id: 'tracked-get',
  title: `Tracked GET over RESP3, ${label(PIPELINED)}`,
  async start() {
    return {
      load: driver(uniformReads, PIPELINED, { greeting: TRACKING }),
      subject: named('Trackside', await startTrackside(await filledServer())),
      rival: named('native tracking', await filledServer()),
    };
  },
};

async function filledCluster(): Promise<TestCluster> {
  const cluster = await startCluster({ kind: 'modern', replicas: false, nodeTimeout: 15_000 });
  const filler = await startTrackside(cluster, FORWARD_ONLY);
  await fill(filler.port);
  await filler.stop();
  return cluster;
}

/** twemproxy cannot follow a cluster, so it shards over as many plain servers. */
const clusterForwarding: Row = {
  id: 'cluster-get',
  title: `Forwarded GET over 3 shards, ${label(PIPELINED)}`,
  async start() {
    const cluster = await filledCluster();
    const servers = await Promise.all(cluster.primaries.map(() => startServer({ kind: 'modern' })));
    const twemproxy = await startTwemproxy(...servers);
    await fill(twemproxy.port);
    return {
      load: redisBenchmark('get', PIPELINED),
      subject: named('Trackside', await startTrackside(cluster, FORWARD_ONLY)),
      rival: named('twemproxy', twemproxy),
    };
  },
};

const clusterFence = (shape: Shape): Row => ({
  id: `cluster-fence-${suffix(shape)}`,
  title: `SET of tracked keys over 3 shards, ${label(shape)}`,
  async start() {
    const cluster = await filledCluster();
    const fenced = async (fence: string) =>
      fencing(`--fence ${fence}`, await startTrackside(cluster, ['--fence', fence]));
    return {
      load: redisBenchmark('set', shape),
      subject: await fenced('all'),
      rival: await fenced('shard'),
    };
  },
});

/** Lighter than `fetch`, whose own work would be taken from the proxy on a small machine. */
async function scrape({ adminPort }: ProxyProcess): Promise<void> {
  const request = http.get(`http://127.0.0.1:${adminPort}/metrics`);
  const [response] = (await once(request, 'response')) as [http.IncomingMessage];
  if (response.statusCode !== 200) throw new Error(`/metrics answered ${response.statusCode}`);
  await once(response.resume(), 'end');
}

const metricsCost = (path: 'hit' | 'forward'): Row => ({
  id: `metrics-${path}`,
  title: `${path === 'hit' ? 'Cached' : 'Forwarded'} GET, scraped each second`,
  repeats: 4,
  async start() {
    const server = await filledServer();
    const flags = path === 'hit' ? [] : FORWARD_ONLY;
    const preload = `--import=${new URL('histogram-switch.mjs', import.meta.url).href}`;
    // One process is on both sides: two alike differ by more than metrics cost.
    const proxy = await startTrackside(server, flags, { NODE_OPTIONS: preload });
    async function withoutHistograms(round: () => Promise<void>): Promise<void> {
      // The scrape also keeps two signals from merging into one.
      const flipAndCount = () => {
        proxy.signal('SIGUSR2');
        return metric(proxy, 'trackside_command_duration_seconds_count');
      };
      const before = await flipAndCount();
      await round();
      if ((await flipAndCount()) !== before)
        throw new Error('The histograms were not switched off');
    }
    let untilScrape = 0;
    // Only the time under load counts toward the next scrape, so every scrape lands in a round.
    async function whileScraping(round: () => Promise<void>): Promise<void> {
      let dueAt = performance.now() + untilScrape;
      const scrapes: Promise<unknown>[] = [];
      const timer = setInterval(() => {
        if (performance.now() < dueAt) return;
        dueAt += SCRAPE_MS;
        scrapes.push(scrape(proxy));
      }, 10);
      await round().finally(() => clearInterval(timer));
      untilScrape = dueAt - performance.now();
      await Promise.all(scrapes);
    }
    return {
      load: redisBenchmark('get', PIPELINED),
      subject: { ...named('Trackside', proxy), around: whileScraping },
      rival: { ...named('no metrics', proxy), around: withoutHistograms },
    };
  },
});

/** The driver keeps its connections, so no round pays for handshakes. */
const overTls = (path: 'hit' | 'set'): Row => ({
  id: `tls-${path}`,
  title: `${path === 'hit' ? 'Cached GET' : 'SET'} with TLS on both sides, ${label(PIPELINED)}`,
  async start() {
    const { ours, theirs, flags, tls } = await startTlsServers();
    const proxy = await startTrackside(ours, flags);
    const reader = await connect({ port: proxy.port, tls });
    return {
      load: driver(path === 'hit' ? uniformReads : uniformWrites, PIPELINED, { tls }),
      subject:
        path === 'hit'
          ? await caching('Trackside', proxy, KEY_COUNT, reader)
          : named('Trackside', proxy),
      rival: named('bare server with TLS', theirs),
    };
  },
});

const WIDE = { keys: 1_000_000 };

export const ROWS: Row[] = [
  ...[PIPELINED, UNPIPELINED, ALONE].map((shape) => byDefault('set', 'SET', 'set', shape)),
  ...[PIPELINED, UNPIPELINED].map((shape) =>
    byDefault('wide', 'GET over a million keys', 'get', shape, WIDE),
  ),
  byDefault('wide-resp3', 'GET over a million keys in RESP3', 'get', PIPELINED, {
    ...WIDE,
    protocol: 3,
  }),
  ...[PIPELINED, ALONE].map((shape) =>
    byDefault('tracker', 'SET beside a tracking client', 'set', shape, {}, besideTracker),
  ),
  byDefault('large', 'SET of 100 kB', 'set', UNPIPELINED, { keys: 1000, valueBytes: 100_000 }),
  distantWrites,
  trackersOwnWrites,
  hits(PIPELINED),
  hits(PIPELINED, 100_000),
  hits(ALONE),
  distant('zipf', { connections: 4, pipeline: 1 }),
  distant('confirmed', UNPIPELINED, ['--confirm-hits', '*']),
  overTls('hit'),
  overTls('set'),
  tracked,
  forwarding('get', PIPELINED),
  forwarding('set', PIPELINED),
  ...FEEDS.map(fencedWrites),
  emulated,
  clusterForwarding,
  clusterFence(PIPELINED),
  clusterFence(ALONE),
  auditCost,
  metricsCost('hit'),
  metricsCost('forward'),
];
