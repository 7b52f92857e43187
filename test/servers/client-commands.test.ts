import '../support/auto-cleanup.js';
import { describe, expect, test } from 'vitest';
import { upstreamBinary } from '../support/binaries.js';
import { connect } from '../support/client.js';
import { commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';

const binary = await upstreamBinary();
const isRedis = binary.product !== 'Kvrocks';

/** Each filter, and the names that it picks. ANN and BOB stand for those clients' IDs. */
const PICKS = {
  'TYPE primary': '',
  'NOT-TYPE pubsub': 'ann bob me',
  'ID ANN BOB': 'ann bob',
  'ID ANN BOB NAME bob': 'bob',
  'NOT-ID ANN BOB': 'cat me',
  'NOT-NAME ann SKIPME yes': 'bob cat',
  'LIB-NAME lib': 'ann',
  'LIB-VER 1': 'ann',
  'DB 2': 'bob',
  'NOT-DB 0': 'bob',
  'FLAGS P': 'cat',
  'FLAGS Te': 'bob',
  'CAPA r': 'ann',
  'IP 127.0.0.1 TYPE normal': 'ann bob me',
  'NOT-IP 127.0.0.1': '',
  'USER default MAXAGE 100': '',
  'IDLE 100': '',
  'IDLE x': 'error',
  'NOT-IDLE 1': 'error',
  'FLAGS ?': 'error',
  NAME: 'error',
};

async function expectFilters({ port }: { port: number }) {
  async function open(name: string, ...lines: string[]) {
    const client = await connect(port);
    const id = String(await client.must('CLIENT', 'ID'));
    for (const line of [`CLIENT SETNAME ${name}`, ...lines]) await client.must(...line.split(' '));
    return { client, id };
  }
  const labels = ['CLIENT SETINFO LIB-NAME lib', 'CLIENT SETINFO LIB-VER 1'];
  const ann = await open('ann', ...labels, 'CLIENT CAPA redirect other');
  const bob = await open('bob', 'CLIENT NO-TOUCH ON', 'CLIENT NO-EVICT ON', 'SELECT 2');
  const [cat, { client }] = [await open('cat', 'SUBSCRIBE news'), await open('me')];
  const picks = {};
  for (const filter of Object.keys(PICKS)) {
    const words = filter.replace('ANN', ann.id).replace('BOB', bob.id).split(' ');
    const list = await client.call('CLIENT', 'LIST', ...words);
    const names = String(list).match(/(?<= name=)\w+/g) ?? [];
    picks[filter] = list instanceof Error ? 'error' : names.sort().join(' ');
  }
  expect(picks).toEqual(PICKS);
  expect(await client.must('CLIENT', 'KILL', 'TYPE', 'primary')).toBe(0);
  expect(await client.must('CLIENT', 'KILL', 'ID', ann.id, bob.id, 'NOT-DB', 2)).toBe(1);
  expect(await client.must('CLIENT', 'KILL', 'NOT-NAME', 'bob')).toBe(1);
  await Promise.all([ann.client.closed, cat.client.closed]);
  expect(await bob.client.must('PING')).toBe('PONG');
}

describe("Valkey's filters of CLIENT LIST and KILL", () => {
  test("pick among the proxy's clients", async () => {
    await expectFilters(await startTestProxy(await startServer({ kind: 'stock' })));
  });

  test.runIf(binary.product === 'Valkey' && binary.major >= 9)(
    'pick the same on Valkey',
    async () => {
      await expectFilters(await startServer({ kind: 'stock' }));
    },
  );
});

test.runIf(isRedis && binary.commands.has('client|no-touch'))(
  "under CLIENT NO-TOUCH, neither a miss nor a hit moves a key's clock",
  async () => {
    const args = [
      '--maxmemory',
      '100mb',
      '--maxmemory-policy',
      'allkeys-lfu',
      '--lfu-log-factor',
      0,
    ];
    const server = await startServer({ kind: 'stock', args });
    const [direct, proxy] = [await connect(server.port), await startTestProxy(server)];
    const client = await connect(proxy.port);
    await direct.must('SET', 'k', 'v');
    const uses = () => direct.must('OBJECT', 'FREQ', 'k') as Promise<number>;
    const before = await uses();
    await client.must('CLIENT', 'NO-TOUCH', 'ON');
    const hits = () => metric(proxy, 'trackside_cache_hits_total');
    await until(async () => (await client.must('GET', 'k')) && (await hits()) > 8, { interval: 1 });
    await sleep(600);
    expect(await uses()).toBeLessThanOrEqual(before);
    expect(await commandCalls(direct, 'touch')).toBe(0);
    await client.must('CLIENT', 'NO-TOUCH', 'OFF');
    for (let n = 0; n < 3; n++) await client.must('DUMP', 'k');
    expect(await uses()).toBeGreaterThan(before);
  },
);

test('RESET ends NO-TOUCH, and IMPORT-SOURCE is sent to a direct connection', async () => {
  const client = await connect((await startTestProxy(await startServer({ kind: 'stock' }))).port);
  await client.must('CLIENT', 'NO-TOUCH', 'ON');
  expect(await client.must('CLIENT', 'INFO')).toContain(' flags=T ');
  await client.must('RESET');
  expect(await client.must('CLIENT', 'INFO')).toContain(' flags=N ');
  expect(await client.raw('CLIENT', 'NO-TOUCH', 'maybe')).toBe('-ERR syntax error\r\n');
  expect(await client.raw('CLIENT', 'IMPORT-SOURCE', 'ON')).toMatch(/needs a direct connection/);
});
