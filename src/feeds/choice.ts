// Which feeds to try on a server, and what to tell the operator about each.
import type { Settings } from '../config/settings.js';
import type { FeedKind } from '../telemetry/view.js';
import type { Facts } from '../upstream/health/probe.js';
import type { Contact } from '../upstream/health/server.js';
import { type Feed, FeedRefused, type FeedSetup, type RealFeed } from './feed.js';
import { FlagUnsafe, NO_NOTIFICATIONS } from './notifications/flags.js';
import { KeyspaceFeed } from './notifications/keyspace-feed.js';
import { PerKeyFeed } from './notifications/per-key-feed.js';
import { TrackingFeed } from './server-tracking/tracking-feed.js';

const FEEDS = { tracking: TrackingFeed, 'per-key': PerKeyFeed, keyspace: KeyspaceFeed };

const NOTIFICATION_HOLES =
  'their XACK is missed, and on old servers PERSIST, XCLAIM, XREADGROUP and a store that deletes ' +
  'its destination; before Redis 5, so is a flush inside MULTI';
const NOTIFICATION_BLIND_SPOTS = `other writers' flushes and swaps are found by polling, within a second; ${NOTIFICATION_HOLES}`;

const BLIND_SPOTS: Readonly<Record<FeedKind, string>> = {
  tracking: "other writers' SWAPDB is found by polling, within a second",
  'per-key': NOTIFICATION_BLIND_SPOTS,
  keyspace: NOTIFICATION_BLIND_SPOTS,
  none: 'every write that does not pass through this proxy, evictions, and keys that scripts do not declare',
};

/** What the feed cannot see on this server. Polling needs INFO to count commands. */
export function blindSpotsOf(feed: FeedKind, { countsCommands, isTrackside }: Facts): string {
  if (countsCommands || isTrackside || feed === 'none') return BLIND_SPOTS[feed];
  const unpolled = "INFO does not count commands, so other writers'";
  return feed === 'tracking'
    ? `${unpolled} swaps may be missed`
    : `${unpolled} flushes and swaps may be missed; ${NOTIFICATION_HOLES}`;
}

export const FIXES: Readonly<Record<RealFeed, string>> = {
  tracking:
    'Use Redis 6 or later and give the proxy a user that may run CLIENT ID, CLIENT TRACKING and ' +
    'SUBSCRIBE __redis__:invalidate, or choose --feed per-key or --feed keyspace.',
  'per-key':
    'Set notify-keyspace-events to include KEA (on a managed service, in its parameter group), ' +
    "let the proxy's user run SUBSCRIBE and UNSUBSCRIBE, and choose --feed per-key.",
  keyspace:
    'Set notify-keyspace-events to include EA (on a managed service, in its parameter group), ' +
    "let the proxy's user run PSUBSCRIBE and SUBSCRIBE, and choose --feed keyspace.",
};

const DENIED_FIX = "Give the proxy's user the rules for its feed in docs/permissions.md";
const OTHER_FEEDS = ', or choose --feed per-key or --feed keyspace.';
const CANARY_FIX = ' Add --feed-canary-key, so that the flags are proven, and restart the proxy.';
const NO_FEED_FIX =
  'Use --feed none, and add --sole-writer only if every write goes through this one proxy.';
const LOCKED_OUT_FIX = 'Give the proxy credentials in --upstream or with --upstream-password-file.';

/** The fix for the cause that these reasons name. */
export function fixFor(feed: RealFeed, reasons: string): string {
  if (reasons.includes('not authenticated')) return LOCKED_OUT_FIX;
  if (reasons.includes('NOPERM')) return DENIED_FIX + (feed === 'tracking' ? OTHER_FEEDS : '.');
  if (reasons.includes(NO_NOTIFICATIONS)) return NO_FEED_FIX;
  return FIXES[feed] + (reasons.includes('flags cannot be checked') ? CANARY_FIX : '');
}

export interface Choice {
  /** Missing if every feed was refused. */
  readonly feed: Feed | undefined;
  readonly passedOver: readonly { readonly feed: RealFeed; readonly reason: string }[];
}

/** The feeds to try, in order. */
export const candidates = ({ feed }: Pick<Settings, 'feed'>): RealFeed[] =>
  feed === 'auto' ? ['tracking', 'per-key', 'keyspace'] : feed === 'none' ? [] : [feed];

/** Opens the first of these that the server provides. `open` may watch over each attempt. */
export async function chooseFeed(
  kinds: readonly RealFeed[],
  setup: FeedSetup,
  open: (feed: Feed) => Promise<void>,
): Promise<Choice> {
  const passedOver: Choice['passedOver'][number][] = [];
  const untried = [...kinds];
  for (let kind; (kind = untried.shift());) {
    let feed: Feed | undefined;
    try {
      const known = obstacle(kind, setup.contact, setup.node.context.settings);
      if (known) throw new FeedRefused(known);
      await open((feed = new FEEDS[kind](setup)));
      return { feed, passedOver };
    } catch (thrown) {
      feed?.close(false);
      if (!(thrown instanceof FeedRefused)) throw thrown;
      passedOver.push({ feed: kind, reason: thrown.message });
      // The per-key feed keeps the same guarantees, and does not need the flag that was unsafe.
      if (thrown instanceof FlagUnsafe && kinds.join() === 'keyspace' && kind === 'keyspace') {
        untried.push('per-key');
      }
    }
  }
  return { feed: undefined, passedOver };
}

/** Why a feed is not worth trying, if the probe has shown that already. */
function obstacle(kind: RealFeed, contact: Contact, { feed }: Settings): string | undefined {
  const { facts } = contact;
  if (facts.lockedOut)
    return `the proxy is not authenticated (${facts.lockedOut}). ${LOCKED_OUT_FIX}`;
  if (kind === 'tracking') return facts.trackingRefusal;
  if (facts.isTrackside) return 'the upstream is a Trackside, which gives only the tracking feed';
  if (contact.control.fatalCommands.has('PUBSUB'))
    return `${NO_NOTIFICATIONS}: it closes the connection on PUBSUB`;
  // An operator who asks for a feed by name vouches for flags that the proxy cannot see.
  if (feed !== 'auto' || !facts.configRefusal) return undefined;
  return `the notification flags cannot be checked (${facts.configRefusal})`;
}
