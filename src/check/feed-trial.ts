// Opens the real feeds in the order that start-up does, and leaves out the steps that write.
import type { Budget } from '../feeds/budget/budget.js';
import { candidates, chooseFeed } from '../feeds/choice.js';
import { type Feed, type FeedListener, FeedRefused, newMarkerChannel } from '../feeds/feed.js';
import { FLAGS } from '../feeds/notifications/flags.js';
import type { Settings } from '../config/settings.js';
import { Control, Refusal } from '../upstream/health/control.js';
import type { Contact, UpstreamNode } from '../upstream/node.js';
import type { NodeReport } from './report.js';
import { FLEET_CHANNEL } from '../feeds/budget/subscribers.js';

const ON_ANOTHER_NODE = /^(MOVED|ASK|CLUSTERDOWN) /;

type FeedTrial = Pick<NodeReport, 'feed' | 'passedOver' | 'changes'>;

const ignore = (): void => undefined;

/** Nothing is held during a trial. */
const NO_LISTENER: FeedListener = {
  onChange: ignore,
  onRelease: ignore,
  onBatchEnd: ignore,
  onFlush: ignore,
  onGap: ignore,
  onDelay: ignore,
  noteCost: ignore,
  onLossAfterDelay: ignore,
  onBroadcastGap: ignore,
  lastUseOf: () => undefined,
  prefixes: () => [],
  heldKeys: 0,
  mayHold: () => false,
};

/** `settings` are the operator's own, which say what the feed would be allowed to write. */
export async function tryFeeds(
  node: UpstreamNode,
  contact: Contact,
  budget: Budget,
  settings: Settings,
): Promise<FeedTrial> {
  let changes: string[] = [];
  const dryRun = async (from: string, to: string): Promise<void> => {
    const steps = [
      ['CONFIG', 'SET', FLAGS, from],
      ['PUBLISH', FLEET_CHANNEL, ''],
    ];
    // A full server queues nothing, but a start then sends these two outside a transaction.
    await requireAllowed(node, steps, `${FLAGS} cannot be set`, /^OOM /);
    changes.push(`sets ${FLAGS} from "${from}" to "${to}"`);
  };
  const open = async (feed: Feed): Promise<void> => {
    changes = [];
    const close = () => feed.close(false);
    node.once('closed', close);
    await feed.open().finally(close);
    const canary = settings.feedCanaryKey;
    if (!canary || feed.kind === 'tracking') return;
    await requireAllowed(
      node,
      [['SET', canary, '', 'PX', '1']],
      'the canary key cannot be written',
      ON_ANOTHER_NODE,
    );
    changes.push(`writes the key "${canary}" on every heartbeat`);
  };
  const markerChannel = newMarkerChannel();
  const setup = { node, contact, budget, listener: NO_LISTENER, markerChannel, dryRun };
  const { feed, passedOver } = await chooseFeed(candidates(settings), setup, open);
  if (feed) return { feed: feed.kind, passedOver, changes };
  const wasNamed = settings.feed !== 'auto' && settings.feed !== 'none';
  return { feed: wasNamed ? null : 'none', passedOver, changes: [] };
}

/** A server checks permissions as it queues a command, so a transaction never run is a dry run. */
async function requireAllowed(
  node: UpstreamNode,
  steps: string[][],
  what: string,
  harmless: RegExp,
): Promise<void> {
  const control = await Control.open(node.context.dialer, node.address, node.signal);
  try {
    // MULTI is answered before any step is sent, since behind a refused one a step would really run.
    const opened = await control.ask('MULTI');
    if (opened instanceof Refusal) throw new FeedRefused(`${what}: ${opened.message}`);
    for (const step of steps) {
      const answer = await control.ask(...step);
      if (!(answer instanceof Refusal) || harmless.test(answer.message)) continue;
      throw new FeedRefused(`${what}: ${answer.message}`);
    }
  } finally {
    control.close();
  }
}
