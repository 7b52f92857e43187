// The consistency checker on two sidecars behind one middle tier, with faults on either hop.
import { expect, test } from 'vitest';
import '../support/auto-cleanup.js';
import { runChecker } from '../soak/checker.js';
import { FAULT_NAMES, relayFaults } from '../soak/faults.js';
import { connect } from '../support/client.js';
import { startServerFor } from '../support/feeds.js';
import { startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';

test.each([
  ['tracking', 'the server'],
  ['per-key', 'the server'],
  ['tracking', 'the sidecars'],
] as const)(
  'the guarantees hold across two tiers on the %s feed, while links to %s fail',
  { timeout: 120_000 },
  async (feed, hop) => {
    const server = await startServerFor(feed);
    const direct = await connect({ port: server.port, record: false });
    const far = await startRelay(server);
    const middle = await startTestProxy(far, { feed });
    const near = [await startRelay(middle), await startRelay(middle)] as const;
    const report = await runChecker({
      upstream: [near[0].url, near[1].url],
      direct,
      injectFault: relayFaults(hop === 'the server' ? [far] : near, direct),
      seed: 1,
      rounds: 10,
      operationsPerRound: 3000,
    });
    expect(report.violations).toEqual([]);
    expect(Object.keys(report.faults)).toEqual(FAULT_NAMES);
    for (const proof of ['cacheHits', 'invalidations', 'heldChecked', 'messages'] as const) {
      expect(report[proof], proof).toBeGreaterThan(0);
    }
  },
);
