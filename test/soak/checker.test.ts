import { expect, test } from 'vitest';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { FEEDS } from '../support/feeds.js';
import { startServer } from '../support/servers.js';
import { runChecker } from './checker.js';
import { standalone } from './standalone.js';

test.each(FEEDS)(
  'no read is stale and no invalidation is lost while links fail, on the %s feed',
  { timeout: 120_000 },
  async (feed) => {
    const report = await runChecker({
      ...(await standalone(feed)),
      proxyOptions: { feed },
      seed: 1,
      rounds: 14,
      operationsPerRound: 4000,
    });
    expect(report.violations).toEqual([]);
    expect(Object.keys(report.faults)).toHaveLength(9);
    for (const proof of ['cacheHits', 'invalidations', 'heldChecked', 'messages', 'feedGaps']) {
      expect(report[proof], proof).toBeGreaterThan(0);
    }
  },
);

test(
  'nor with the server full and evicting, and far enough for the early fence',
  { timeout: 120_000 },
  async () => {
    const report = await runChecker({
      ...(await standalone('per-key', { evict: true, far: true })),
      seed: 1,
      rounds: 7,
      operationsPerRound: 4000,
    });
    expect(report.violations).toEqual([]);
    for (const proof of ['cacheHits', 'earlyFences', 'evictions'])
      expect(report[proof], proof).toBeGreaterThan(0);
  },
);

test('nor with a budget that most keys do not fit into', { timeout: 120_000 }, async () => {
  const report = await runChecker({
    ...(await standalone('tracking')),
    proxyOptions: { upstreamMemoryBudget: '16kb' },
    seed: 1,
    rounds: 5,
    operationsPerRound: 4000,
  });
  expect(report.violations).toEqual([]);
  expect(report.faults['write pauses']).toBe(1);
  expect(report.cacheHits).toBeGreaterThan(0);
});

test('the checker catches proxies that cache while blind to other writers', async () => {
  const server = await startServer({ kind: 'legacy' });
  const { violations } = await runChecker({
    upstream: server.url,
    direct: await connect(server.port),
    proxyOptions: { feed: 'none', soleWriter: true },
    seed: 1,
    operations: 20_000,
  });
  expect(violations).not.toEqual([]);
});
