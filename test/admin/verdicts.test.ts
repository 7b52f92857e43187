import { expect, it } from 'vitest';
import { createFormat } from '../../src/admin/page/format.js';
import { judgeSaving } from '../../src/admin/page/saving.js';
import { judgeCoherence, judgeHealth } from '../../src/admin/verdicts.js';

const cluster = (...nodes) => ({
  ready: true,
  cache: { confirms: 'none' },
  nodes: nodes.map((node, index) => ({
    address: `n${index}`,
    up: true,
    feed: 'tracking',
    feedHealthy: true,
    feedLagMs: index,
    ...node,
  })),
});
const down = { up: false, feedHealthy: false };
const unfed = { feed: 'none', feedHealthy: false };

it.each([
  ['Healthy', 'all 2 nodes', cluster({}, {})],
  ['Degraded', 'reach n1.', cluster({}, down)],
  ['Degraded', 'n1, n2, n3 and 2 more', cluster({}, down, down, down, down, down)],
  ['Upstream down', 'n0, n1', cluster(down, down)],
  ['Not ready', 'shutting down', { ...cluster({}), ready: false, reason: 'shutting down' }],
  ['Not logged in', 'NOAUTH', cluster({}, { loginRefusal: 'NOAUTH' })],
  ['Upstream down', 'any server', cluster()],
])('judges health by every node: %s, %s', (headline, detail, snapshot) => {
  expect(judgeHealth(snapshot)).toMatchObject({
    headline,
    detail: expect.stringContaining(detail),
  });
});

it.each([
  ['Coherent', 'lag of 2.0 ms', cluster({}, {}, {})],
  ['Feed lost', 'from n2.', cluster({}, unfed, down)],
  ['Feed lost', 'The cause: NOPERM', cluster({ feedHealthy: false, feedTrouble: 'NOPERM' })],
  ['Feed late', 'from n1 ', cluster({}, { feedHealthy: false, feedLate: true })],
  ['Own writes only', 'reach n1 ', cluster({}, unfed)],
  ['No feed yet', 'for n1.', cluster({}, { ...down, feed: undefined })],
  ['No feed yet', 'the upstream', cluster()],
])('judges coherence by the worst node: %s, %s', (headline, detail, snapshot) => {
  expect(judgeCoherence(snapshot, { matched: 0, explained: 0, stale: 0 })).toMatchObject({
    headline,
    detail: expect.stringContaining(detail),
  });
});

it.each([
  ['Coherent', 'None of 1,200 audited', 0],
  ['Stale hits', '3 of 1,203 audited', 3],
])('lets the audit overrule a live feed: %s', (headline, detail, stale) => {
  expect(judgeCoherence(cluster({}), { matched: 1000, explained: 200, stale })).toMatchObject({
    headline,
    detail: expect.stringContaining(detail),
  });
});

it.each([
  ['good', 'Saves 70%', { cacheHits: 80, cacheMisses: 20, commandsAdded: 10 }],
  ['warning', 'Adds 30%', { cacheHits: 60, cacheMisses: 40, commandsAdded: 90 }],
  ['good', 'Would save 70%', { shadowHits: 80, cacheMisses: 20, commandsAdded: 10 }],
  ['neutral', 'No recent reads', {}],
])('judges the cache by its net saving over the period: %s, %s', (level, headline, recent) => {
  const before = { commands: 900, cacheHits: 900, shadowHits: 0, cacheMisses: 0, commandsAdded: 0 };
  const totals = { ...before, commands: 1000 };
  for (const [name, count] of Object.entries(recent)) totals[name] += count;
  const cache = {
    enabled: true,
    paying: true,
    shadow: 'shadowHits' in recent,
    bytes: 1,
    maxBytes: 2,
  };
  expect(
    judgeSaving({ cache, totals, nodes: [] }, { totals: before }, createFormat()),
  ).toMatchObject({
    level,
    headline,
  });
});

it('says why the whole cache has stood down, and how to overrule that', () => {
  expect(
    judgeSaving({ cache: { enabled: true, paying: false } }, undefined, createFormat()),
  ).toMatchObject({
    headline: 'Stood down',
    detail: expect.stringContaining('--cache-always'),
  });
});
