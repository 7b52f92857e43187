// --confirm-hits. A hit on such a key is served only after a PING, sent after its request came, has
// come back on the feed. Every write that was acknowledged earlier ran before that PING.
import type { Settings } from '../config/settings.js';
import type { FeedKeeper } from '../feeds/keeper.js';
import { type Bytes, fromText } from '../resp/encode.js';
import type { Log } from '../telemetry/log.js';
import type { Feeds } from './feeds.js';

const NO_FEED =
  'Keys under --confirm-hits are not cached, since there is no feed to confirm hits on';
const OLDER_TIER =
  'Keys under --confirm-hits are not cached here, and may still be read stale: the Trackside upstream cannot confirm hits';

const isTier = ({ feed, node }: FeedKeeper): boolean =>
  !!(feed?.isRelayed || node.facts?.isTrackside);
const isOlderTier = (keeper: FeedKeeper): boolean =>
  isTier(keeper) && keeper.node.facts?.info.get('trackside_confirms_hits') !== '1';

export class Confirmation {
  private written: readonly string[] = [];
  private prefixes: readonly Bytes[] = [];
  private logged: string | undefined;

  constructor(
    private readonly feeds: Feeds,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  /** The upstream is another Trackside, which may answer a read from its own cache. */
  get isBehindTier(): boolean {
    return this.feeds.all.some(isTier);
  }

  get isBehindOlderTier(): boolean {
    return this.feeds.all.some(isOlderTier);
  }

  /** Whether a middle tier must be told to confirm some of the reads that it is sent. */
  get mustTellTier(): boolean {
    return this.settings.confirmHits.length > 0 && this.isBehindTier;
  }

  isNeededFor(keys: readonly Bytes[]): boolean {
    const { confirmHits } = this.settings;
    if (confirmHits !== this.written) this.prefixes = (this.written = confirmHits).map(fromText);
    return this.prefixes.some((prefix) => keys.some((key) => key.startsWith(prefix)));
  }

  /** False if hits on these keys would have to be confirmed, and could not be. */
  allowsCaching(keys: readonly Bytes[]): boolean {
    return !this.isNeededFor(keys) || this.obstacle === undefined;
  }

  logObstacle(): void {
    const obstacle = this.settings.confirmHits.length > 0 ? this.obstacle : undefined;
    if (obstacle && obstacle !== this.logged) this.log.warn({}, obstacle);
    this.logged = obstacle;
  }

  private get obstacle(): string | undefined {
    if (this.isBehindOlderTier) return OLDER_TIER;
    return this.feeds.all.some(({ kind }) => kind === 'none') ? NO_FEED : undefined;
  }
}
