// The feeds of all nodes, as one: whether hits may be served, and the fence across them.
import type { Command } from '../commands/command.js';
import type { ConfigError } from '../config/error.js';
import type { Settings } from '../config/settings.js';
import { newMarkerChannel } from '../feeds/feed.js';
import { FeedKeeper } from '../feeds/keeper.js';
import { countFeedPatterns } from '../feeds/budget/subscribers.js';
import { clock } from '../io/clock.js';
import type { Counters } from '../telemetry/counters.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Source, Topology, UpstreamNode } from '../upstream/routing.js';
import type { Changes } from './changes.js';
import { Fence, type Held } from './fence.js';
import type { ReadInFlight } from './read-in-flight.js';

/** Of the commands that keyspace notifications miss, those that Redis 7 reports. */
const NOTIFIED_FROM_7 = new Set(
  'move persist restore restore-asking migrate sinterstore'.split(' '),
);
/** One late shard suspends every hit. After this long the cache starts again without that shard. */
const LONGEST_SUSPENSION_MS = 3000;

export class Feeds {
  readonly markerChannel = newMarkerChannel();
  /** At some time, every node had its feed or was known to have none. */
  haveStarted = false;
  all: readonly FeedKeeper[] = [];
  private readonly keepers = new Map<UpstreamNode | undefined, FeedKeeper>();
  private readonly fence: Fence;
  /** Filled only for `--fence shard`. */
  private readonly shardFences = new Map<UpstreamNode | undefined, Fence>();
  // These follow from the keepers' states, and are kept because the data path reads them.
  private fenced: FeedKeeper[] = [];
  private late: FeedKeeper[] = [];
  private hasAnyFeed = false;
  private trustedUntil = Infinity;
  private hasHadFeed = false;
  /** Nothing in the cache is from a node whose feed was already late at this time. */
  private restartedAt = -Infinity;
  /** The replies of the current socket read, which would share one fence. */
  private batch = { at: 0, replies: 0 };

  constructor(
    private readonly changes: Changes,
    private readonly topology: Topology,
    private readonly settings: Settings,
    private readonly counters: Counters,
  ) {
    this.fence = this.createFence(() => this.fenced);
  }

  /** Whether some node's replies could be cached. */
  get allowCaching(): boolean {
    return this.hasAnyFeed || this.settings.soleWriter;
  }

  /** A cluster would spread markers to every node. */
  get mayUseMarkers(): boolean {
    return this.topology.kind !== 'cluster' && this.all[0]?.kind !== 'none';
  }

  get hearMarkers(): boolean {
    return this.all[0]?.feed?.hearsMarkers ?? false;
  }

  /** The client ID to which a NOLOOP client's lease may redirect its tracking, if there is one. */
  redirectFor({ mode }: Tracker): number | undefined {
    return this.all[0]?.feed?.redirectFor?.(mode === 'bcast' ? 'prefix' : 'tracker');
  }

  /** What the feeds' records of single keys take in this process. */
  get ownBytes(): number {
    return this.all.reduce(
      (sum, { heartbeat }) => sum + (heartbeat?.feed.followed.ownBytes ?? 0),
      0,
    );
  }

  of(node: UpstreamNode | undefined): FeedKeeper | undefined {
    return this.keepers.get(node);
  }

  add(node: UpstreamNode): void {
    const keeper = new FeedKeeper(node, {
      listener: this.changes,
      markerChannel: this.markerChannel,
      isFeedExpected: this.hasHadFeed,
      onStateChange: () => this.recount(),
      onProof: (source, proof) => this.fenceFor(source).noteProof(source, proof),
    });
    // Most of a shadow's commands would have been hits, and need no fence.
    if (!this.settings.shadow)
      node.onSharedSend = (link) => {
        const isFencedAlone = this.fenced.length === 1 || this.settings.fence === 'shard';
        if (isFencedAlone && keeper.trust.isFenced && this.changes.isAnythingHeld)
          keeper.noteSend(link);
      };
    this.keepers.set(node, keeper);
    if (this.settings.fence === 'shard') {
      this.shardFences.set(
        node,
        this.createFence(() => [keeper]),
      );
    }
    this.recount();
    node.on('reset', () => this.changes.reset('gap'));
    node.once('closed', () => {
      this.keepers.delete(node);
      this.shardFences.delete(node);
      this.recount();
      this.changes.reset('gap');
    });
  }

  /** Resolves when each node that was reached has its feed, or with why a named one cannot work. */
  async firstChoices(): Promise<ConfigError | undefined> {
    const reached = this.all.filter(({ node }) => node.contact);
    return (await Promise.all(reached.map(({ firstChoice }) => firstChoice))).find(Boolean);
  }

  /** False while a feed that cached replies may depend on is late. */
  allowHits(): boolean {
    if (clock.now >= this.trustedUntil) for (const { trust } of this.all) trust.check();
    return this.late.length === 0;
  }

  /** Whether a change to a followed key that was read there would be known. */
  covers({ node, runId }: Source): boolean {
    const trust = this.keepers.get(node)?.trust;
    if (!node?.isSameServer(runId)) return false;
    return trust?.state === 'live' || trust?.state === 'none';
  }

  mayCache(read: ReadInFlight, { node }: Source): boolean {
    const keepers = node ? [this.of(node)] : this.all;
    // An absent key is followed on its slot's owner, but is created on the target if the slot moves.
    const mayAppearElsewhere = read.hasAbsentKey && this.topology.kind === 'cluster';
    if (
      mayAppearElsewhere &&
      keepers.some((one) => one?.kind !== 'keyspace' && one?.kind !== 'none')
    ) {
      return false;
    }
    return read.isCovered && (this.settings.soleWriter || keepers.every((one) => one?.feed));
  }

  /** Whether this command's changes are sure to be reported, on that node or else on any. */
  willReport(command: Command, node?: UpstreamNode): boolean {
    const reports = ({ feed, node: { facts } }: FeedKeeper): boolean =>
      feed !== undefined &&
      (!command.unnotified ||
        (feed.kind === 'tracking' && !feed.isRelayed) ||
        ((facts?.release ?? 0) >= 700 && NOTIFIED_FROM_7.has(command.name)));
    const keeper = this.keepers.get(node);
    return keeper ? reports(keeper) : this.all.every(reports);
  }

  /** Releases at once if there is nothing to wait for. */
  hold(held: Held, source?: Source): void {
    const { changes } = this;
    const isHeld = changes.isAnythingHeld;
    if (isHeld || !changes.cache.payoff.isPaying) this.countReply();
    // Even without a feed, waiting out the turn gives BCAST clients one push for all its writes.
    const mustWait = this.fenced.length > 0 ? isHeld : changes.tracking.prefixes.size > 0;
    if (!mustWait) held.release();
    else this.fenceFor(source).hold(held, source);
  }

  /** Resolves once every feed is awake, and has reported all that has happened so far. */
  async catchUp(): Promise<void> {
    await Promise.all(this.all.map((keeper) => keeper.wake()));
    await new Promise<void>((release) => this.fence.hold({ release }));
  }

  async followPrefixes(): Promise<void> {
    await Promise.all(this.all.map((keeper) => keeper.followPrefixes()));
  }

  /** How many of the patterns that PUBSUB NUMPAT counts on the node are those of proxies' feeds. */
  async countPatterns(node: UpstreamNode | undefined): Promise<number> {
    const keeper = this.of(node);
    if (!node?.contact || !keeper?.feed || keeper.kind === 'tracking') return 0;
    const counted = await countFeedPatterns(node.contact).catch(() => undefined);
    return counted ?? Number(keeper.kind === 'keyspace');
  }

  tidy(): void {
    const isOverdue = ({ trust }: FeedKeeper) =>
      clock.now - trust.suspendedAt > LONGEST_SUSPENSION_MS;
    if (this.all.length === 1 || !this.late.some(isOverdue)) return;
    this.changes.cache.clear();
    this.restartedAt = clock.now;
    this.recount();
  }

  /** The fence counts against the cache, unless tracking clients need it anyway. */
  private countReply(): void {
    const { batch, changes } = this;
    if (batch.at !== clock.now) {
      const isForCache = this.hasAnyFeed && changes.tracking.clientCount === 0;
      if (isForCache && !this.settings.cacheAlways) {
        changes.cache.payoff.noteFence(Math.max(batch.replies, 1), clock.now);
      }
      batch.at = clock.now;
      batch.replies = 0;
    }
    batch.replies++;
  }

  private fenceFor(source: Source | undefined): Fence {
    return (this.shardFences.size > 0 && this.shardFences.get(source?.node)) || this.fence;
  }

  private createFence(keepers: () => readonly FeedKeeper[]): Fence {
    const sendBroadcasts = () => this.changes.tracking.sendBroadcasts('write');
    return new Fence(keepers, sendBroadcasts, this.counters);
  }

  private recount(): void {
    const all = (this.all = [...this.keepers.values()]);
    const hasStarted = ({ trust }: FeedKeeper): boolean => trust.state !== 'gap';
    this.haveStarted ||=
      all.every((one) => !one.node.contact || hasStarted(one)) && all.some(hasStarted);
    this.fenced = all.filter(({ trust }) => trust.isFenced);
    this.late = all.filter(
      ({ trust }) => trust.holdsHitsBack && trust.suspendedAt > this.restartedAt,
    );
    this.hasAnyFeed = all.some(({ trust }) => trust.isHealthy || trust.holdsHitsBack);
    this.hasHadFeed ||= this.hasAnyFeed;
    this.trustedUntil = Math.min(...all.map(({ trust }) => trust.trustedUntil));
  }
}
