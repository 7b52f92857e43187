import { expect, it } from 'vitest';
import { judgeCoherence, judgeHealth } from '../../src/admin/verdicts.js';

const cluster = (...nodes) => ({
  ready: true,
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
  ['Own writes only', 'reach n1 ', cluster({}, unfed)],
  ['No feed yet', 'for n1.', cluster({}, { ...down, feed: undefined })],
  ['No feed yet', 'the upstream', cluster()],
])('judges coherence by the worst node: %s, %s', (headline, detail, snapshot) => {
  expect(judgeCoherence(snapshot)).toMatchObject({
    headline,
    detail: expect.stringContaining(detail),
  });
});
