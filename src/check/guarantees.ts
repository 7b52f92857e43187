import type { Settings } from '../config/settings.js';
import type { Budget } from '../feeds/budget/budget.js';
import { blindSpotsOf } from '../feeds/choice.js';
import type { FeedKind } from '../telemetry/view.js';
import { mayHaveFieldTtls } from '../upstream/health/features.js';
import type { Facts } from '../upstream/health/probe.js';
import type { Guarantee } from './report.js';

const KEY_NAMES_SHOW = 'a direct client that may run PUBSUB CHANNELS sees the names of held keys';
const CLIENT_LOGIN = 'whoever can connect has the user of --client-password-file';
const NOT_CACHED = 'with no feed to confirm on, keys under --confirm-hits are not cached';

/** The guarantees of docs/consistency.md, with what each leaves out on this server. */
export function guaranteesOf(
  feed: FeedKind,
  facts: Facts,
  budget: Budget,
  settings: Settings,
): Guarantee[] {
  const fencesOneShard = settings.fence === 'shard' && facts.info.get('cluster_enabled') === '1';
  const unblock = facts.canUnblock
    ? null
    : 'without CLIENT UNBLOCK upstream, blocked clients lose first-come order';
  const ownWrites = feed === 'none' ? 'only for writes through this proxy' : null;
  const restsOnNotifications = feed === 'keyspace' || feed === 'per-key';
  const isPolled = facts.countsCommands || facts.isTrackside;
  const unseen =
    ownWrites ?? (restsOnNotifications || !isPolled ? blindSpotsOf(feed, facts) : null);
  // A change that is polled for, or missed, can be revealed by a reply before the cache knows of it.
  const polled =
    feed === 'tracking' ? "other writers' SWAPDB" : 'changes that are polled for or missed';
  const unordered = `not for ${polled}${fencesOneShard ? ', and only within a shard, under --fence shard' : ''}`;
  const fieldExpiry =
    mayHaveFieldTtls(facts) && facts.info.size > 0
      ? "when a server's first hash fields get TTLs, one can outlive its TTL by 0.1 s"
      : null;
  const hiddenUsers =
    facts.acl === 'hidden' && facts.release >= 600 && facts.release < 700
      ? 'without ACL LIST, a hit can outlive its permission by --cache-max-age'
      : null;
  const access = [
    settings.clientPasswordFile && CLIENT_LOGIN,
    hiddenUsers ?? (feed === 'per-key' && KEY_NAMES_SHOW),
  ];
  const outsideBudget =
    feed !== 'none' && budget.hasMaxMemory
      ? "the budget leaves out each proxy's few connections, and the events for a frozen proxy " +
        'whose keys are still written, which only client-output-buffer-limit bounds'
      : null;
  const limits: [name: string, limit: string | null][] = [
    ['Transparent', unblock],
    ['No lost invalidation', unseen],
    [
      'Acknowledged means invalidated',
      feed === 'none' ? 'not for keys that a script writes without declaring them' : null,
    ],
    ['Causal', ownWrites ?? unordered],
    [
      'Bounded staleness',
      unseen ? 'a change that is missed stays stale until its TTL or a maximum age' : fieldExpiry,
    ],
    ['Quiet', feed === 'none' ? 'a write that may have changed nothing is reported' : null],
    ['No new access', access.filter(Boolean).join('; ') || null],
    ['Harmless', outsideBudget],
  ];
  if (settings.confirmHits.length > 0) {
    limits.push(['Confirmed', feed === 'none' ? NOT_CACHED : `not for ${polled}`]);
  }
  return limits.map(([name, limit], index) => ({ id: `G${index + 1}`, name, limit }));
}
