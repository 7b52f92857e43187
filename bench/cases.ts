// The measurements that are not a rate against a rival's, and have one size.
import { readFile } from 'node:fs/promises';
import { bulks } from '../src/resp/encode.js';
import { connect } from '../test/support/client.js';
import { infoNumber, metric } from '../test/support/proxy.js';
import { startServer } from '../test/support/servers.js';
import { forEachKey, get, keyName, keyNames } from './data.js';
import { Caller } from './driver.js';
import { figure, type Figure, MIB, settledRss } from './growth.js';
import { startTrackside } from './processes.js';

export interface Case {
  id: string;
  title: string;
  measure(options: { trace?: string }): Promise<Figure[]>;
}

const VALUE = 'x'.repeat(273);
/** More than the default cache holds. */
const MANY_KEYS = 200_000;
const BATCH = 500;
/** Enough that caching pays. */
const READS_PER_KEY = 6;
const STALE_TRIES = 3000;

async function serverWith(keys: number) {
  const server = await startServer({ kind: 'stock' });
  const direct = await connect(server.port);
  await forEachKey(direct, (key) => ['SET', key, VALUE], keys);
  return { server, direct };
}

async function capacity(): Promise<Figure[]> {
  const proxy = await startTrackside((await serverWith(MANY_KEYS)).server);
  const reader = await new Caller(proxy.port).greet([]);
  const idle = await settledRss(proxy);
  let most = idle;
  for (let first = 0; first < MANY_KEYS; first += BATCH) {
    const reads = Buffer.from(keyNames(BATCH, first).map(get).map(bulks).join(''));
    for (let left = READS_PER_KEY; left > 0; left--) await reader.call(reads, BATCH);
    most = Math.max(most, proxy.rss());
  }
  return [
    figure('entries', await metric(proxy, 'trackside_cache_entries'), ''),
    figure('counted by the cache', (await metric(proxy, 'trackside_cache_bytes')) / MIB, 'MiB'),
    figure('resident before', idle / MIB, 'MiB'),
    figure('resident, at most', most / MIB, 'MiB'),
  ];
}

/** The file has a big-endian 32-bit number for each request, which stands for its key. */
async function replay({ trace = '' }): Promise<Figure[]> {
  const file = await readFile(trace);
  if (file.length === 0 || file.length % 4 !== 0) {
    throw new Error(`${trace} is not a list of 32-bit numbers: it has ${file.length} bytes`);
  }
  const indexes = new Map<number, number>();
  const keys = Array.from({ length: file.length / 4 }, (_, at) => {
    const object = file.readInt32BE(4 * at);
    if (!indexes.has(object)) indexes.set(object, indexes.size);
    return keyName(indexes.get(object)!);
  });
  const { server, direct } = await serverWith(indexes.size);
  const proxy = await startTrackside(server, ['--cache-size', '1mb']);
  const reader = await new Caller(proxy.port).greet([]);
  const commands = () => infoNumber(direct, 'total_commands_processed');
  const before = await commands();
  for (const key of keys) await reader.call(Buffer.from(bulks(get(key))));
  return [
    figure('requests', keys.length, ''),
    figure('hits', (100 * (await metric(proxy, 'trackside_cache_hits_total'))) / keys.length, '%'),
    figure('entries at the end', await metric(proxy, 'trackside_cache_entries'), ''),
    figure("server's commands per request", ((await commands()) - before) / keys.length, ''),
  ];
}

/** Each try writes a key that one proxy has cached through another, and reads it at once. */
async function staleReads(flags: string[]): Promise<Figure[]> {
  const { server } = await serverWith(1);
  const writing = await startTrackside(server, flags);
  const reading = await startTrackside(server, flags);
  const [writer, reader] = [await connect(writing.port), await connect(reading.port)];
  const hits = () => infoNumber(reader, 'trackside_cache_hits');
  let [stale, tries] = [0, 0];
  for (let version = 0; tries < STALE_TRIES; version++) {
    if (version > 10 * STALE_TRIES) throw new Error('The key was too seldom cached');
    // The hits keep caching worthwhile. A try counts only if the old value was cached.
    for (let left = 3; left > 0; left--) await reader.must('GET', 'shared');
    const before = await hits();
    await reader.pipeline(Array.from({ length: 16 }, () => get('shared')));
    const wasCached = (await hits()) > before;
    await writer.must('SET', 'shared', version);
    if ((await reader.must('GET', 'shared')) !== String(version)) stale++;
    if (wasCached) tries++;
  }
  return [
    figure('tries', tries, ''),
    figure('stale reads', stale, ''),
    figure('their share', (100 * stale) / tries, '%'),
  ];
}

const ACROSS = 'A write through one proxy, and at once a read through another';

export const CASES: Case[] = [
  { id: 'capacity', title: 'Values of 273 bytes in the default cache', measure: capacity },
  { id: 'trace', title: 'A trace, with 273-byte values and --cache-size 1mb', measure: replay },
  { id: 'stale-default', title: ACROSS, measure: () => staleReads([]) },
  {
    id: 'stale-confirmed',
    title: `${ACROSS}, with --confirm-hits '*'`,
    measure: () => staleReads(['--confirm-hits', '*']),
  },
];
