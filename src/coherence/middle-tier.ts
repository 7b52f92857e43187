// What this proxy knows on behalf of the proxies that have it as their upstream.
import { randomBytes } from 'node:crypto';
import type { FeedKeeper } from '../feeds/keeper.js';
import { TRUST_MS } from '../feeds/health/trust.js';
import { clock } from '../io/clock.js';
import type { Tracker } from '../tracking/tracker.js';
import type { TierReport } from '../upstream/health/tier-report.js';
import type { Topology } from '../upstream/routing.js';
import type { Feeds } from './feeds.js';

/** Counting goes through every client, and each sidecar asks several times a second. */
const COUNT_LIFE_MS = 1000;

function budgetOf({ budget, kind }: FeedKeeper, sidecars: number): TierReport['budget'] {
  const hasTable = kind === 'tracking';
  return {
    bytes: kind === 'none' ? 0 : budget.bytes,
    proxies: budget.proxies * sidecars,
    tableBytes: hasTable ? Math.max(budget.tableBytes + budget.addedTableBytes, 0) : 0,
    tableReaders: hasTable ? budget.tableReaders : 0,
    evictsByUse: budget.evictsByUse,
    countsUses: budget.countsUses,
  };
}

export class MiddleTier {
  readonly runId = randomBytes(20).toString('hex');
  /** Rises whenever the upstream's users or passwords may have changed. */
  permissions = 0;
  private counted = { at: -Infinity, sidecars: 1 };

  constructor(
    private readonly topology: Topology,
    private readonly feeds: Feeds,
    private readonly clients: { all(): { readonly tracker: Tracker }[] },
  ) {
    const rise = (): void => void this.permissions++;
    topology.on('node', (node) => node.on('permissions', rise).on('contact', rise));
  }

  /**
   * For how much longer this proxy would itself serve hits. A feed that is late or lost does not
   * count: the sidecars have been told to drop everything, and may keep nothing new from its node.
   */
  get vouchedMs(): number {
    let until = clock.tick() + TRUST_MS;
    for (const { trust } of this.feeds.all) {
      trust.check();
      until = Math.min(until, trust.trustedUntil);
    }
    return Math.max(Math.floor(until - clock.now), 0);
  }

  /** Nothing until the upstream has been reached. */
  report(): TierReport | undefined {
    const { anyNode, nodes } = this.topology;
    const sidecars = this.countSidecars();
    const fullness = ({ tableBytes, bytes }: TierReport['budget']) => (tableBytes + 1) / bytes;
    const budgets = this.feeds.all.map((keeper) => budgetOf(keeper, sidecars));
    const [budget] = budgets.sort((a, b) => fullness(b) - fullness(a));
    if (!budget) return undefined;
    return {
      isPrimary: anyNode?.role !== 'replica',
      permissions: this.permissions,
      seesUsers: nodes.every(({ facts }) => facts?.acl !== 'hidden'),
      budget,
    };
  }

  private countSidecars(): number {
    if (clock.now - this.counted.at >= COUNT_LIFE_MS) {
      const readers = this.clients.all().filter(({ tracker }) => tracker.isSidecarReader);
      this.counted = { at: clock.now, sidecars: Math.max(readers.length, 1) };
    }
    return this.counted.sidecars;
  }
}
