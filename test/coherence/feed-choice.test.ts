import { expect, test } from 'vitest';
import { connect } from '../support/client.js';
import { startServerFor } from '../support/feeds.js';
import { adminGet, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { feedHealth, FEEDS, notificationFlags, openTracker, startRig, told } from './rig.js';

const uses = async (proxy, mode) => (await metric(proxy, 'trackside_feed_mode', { mode })) === 1;

test.each([
  ['modern', 'tracking', /SWAPDB/],
  ['legacy', 'per-key', /PERSIST/],
  ['managed', 'none', /every write/],
] as const)(
  'on a %s server, auto picks %s and logs why and what it cannot see',
  async (kind, feed, blindSpot) => {
    const server = await startServer({ kind });
    const proxy = await spawnProxy(['--upstream', server.url, '--log-format', 'json']);
    expect(await uses(proxy, feed)).toBe(true);
    const line = await until(() => proxy.logs().find((entry) => entry.feed === feed));
    expect(line.why).toMatch(/\w+ \w+/);
    expect(line.cannotSee).toMatch(blindSpot);
    expect(line.level).toBe(feed === 'none' ? 'warn' : 'info');
  },
);

test('the log says when a feed that was lost is back', async () => {
  const server = await startServer({ kind: 'legacy' });
  const proxy = await spawnProxy(['--upstream', server.url]);
  const messages = () => proxy.logs().map(({ msg }) => msg);
  await until(() => messages().includes('Listening'));
  expect(messages()).not.toContain('The feed is back');
  await (await connect(server.port)).must('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await until(() => messages().at(-1) === 'The feed is back');
  expect(messages()).toContainEqual(expect.stringMatching(/^Lost the feed/));
});

test('a server without CLIENT gets the per-key feed', async () => {
  const proxy = await startTestProxy(await startServer({ kind: 'no-client' }));
  expect(await uses(proxy, 'per-key')).toBe(true);
});

test.each([
  ['tracking', 'legacy', {}, /--feed keyspace/],
  ['per-key', 'legacy', { configureKeyspace: false }, /notify-keyspace-events/],
  ['keyspace', 'legacy', { configureKeyspace: false }, /notify-keyspace-events/],
] as const)(
  '--feed %s on a %s server with %j is an error that names the fix',
  async (feed, kind, options, fix) => {
    const server = await startServer({ kind });
    await expect(startTestProxy(server, { feed, ...options })).rejects.toThrow(fix);
    expect(await notificationFlags(await connect(server.port))).toBe('');
  },
);

test('without CONFIG, --feed keyspace uses the flags that the operator set', async () => {
  const server = await startServer({ kind: 'managed', args: ['--notify-keyspace-events', 'EA'] });
  const tracker = await openTracker(await startTestProxy(server, { feed: 'keyspace' }));
  await tracker.must('GET', 'k');
  await (await connect(server.port)).must('SET', 'k', 'v');
  expect(await told(tracker)).toEqual(['k']);
});

test('the keyspace feed adds the flags it needs and removes none', async () => {
  const { direct } = await startRig('keyspace', {}, ['--notify-keyspace-events', 'Kx']);
  expect([...(await notificationFlags(direct))]).toEqual(expect.arrayContaining([...'g$lshzxKE']));
});

test.each(['tracking', 'none'] as const)('--feed %s leaves the flags alone', async (feed) => {
  expect(await notificationFlags((await startRig(feed)).direct)).toBe('');
});

test.each(FEEDS)('/readyz waits for the %s feed at first start only', async (feed) => {
  const relay = await startRelay(await startServerFor(feed));
  relay.stall('feed');
  const proxy = await startTestProxy(relay, { feed, connectTimeout: 200 });
  const readiness = async () => (await adminGet(proxy, '/readyz')).status;
  expect(await readiness()).toBe(503);
  relay.resume();
  await until(async () => (await readiness()) === 200);

  relay.stall('feed');
  relay.cut('feed');
  await feedHealth(proxy, 0);
  expect(await readiness()).toBe(200);
  expect(await (await connect(proxy.port)).call('SET', 'k', 'v')).toBe('OK');
});
