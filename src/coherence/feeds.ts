// The feeds of all nodes, as one: whether hits may be served, and which changes they report.
import type { Command } from '../commands/command.js';
import { isOfArrays } from '../commands/table.js';
import type { ConfigError } from '../config/error.js';
import type { Settings } from '../config/settings.js';
import { newMarkerChannel } from '../feeds/feed.js';
import { FeedKeeper } from '../feeds/keeper.js';
import { countFeedPatterns } from '../feeds/budget/subscribers.js';
import { clock } from '../io/clock.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Source, UpstreamNode } from '../upstream/exchange.js';
import type { Topology } from '../upstream/routing.js';
import type { Changes } from './changes.js';
import type { Fences } from './fences.js';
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
  /** The notification flags that a client last set through this proxy. */
  clientsFlags = '';
  all: readonly FeedKeeper[] = [];
  private readonly keepers = new Map<UpstreamNode | undefined, FeedKeeper>();
  // These follow from the keepers' states, and are kept because the data path reads them.
  /** Every node has a feed that reports its ordinary writes. */
  reportWrites = false;
  private late: FeedKeeper[] = [];
  private hasAnyFeed = false;
  private trustedUntil = Infinity;
  private hasHadFeed = false;
  /** Nothing in the cache is from a node whose feed was already late at this time. */
  private restartedAt = -Infinity;

  constructor(
    private readonly changes: Changes,
    private readonly topology: Topology,
    private readonly settings: Settings,
    private readonly fences: Fences,
  ) {}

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
      onProof: (source, proof) => this.fences.fenceFor(source).noteProof(source, proof),
    });
    node.onSharedSend = (link, work) => this.fences.noteSend(keeper, link, work);
    this.keepers.set(node, keeper);
    this.recount();
    node.on('reset', () => this.changes.reset('gap'));
    node.once('closed', () => {
      this.keepers.delete(node);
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

  /** Those of the nodes that a reply may have come from. */
  behind({ node }: Source): readonly (FeedKeeper | undefined)[] {
    return node ? [this.of(node)] : this.all;
  }

  mayCache(read: ReadInFlight, source: Source): boolean {
    const keepers = this.behind(source);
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
        (feed.hearsArrays === true && isOfArrays(command)) ||
        ((facts?.release ?? 0) >= 700 && NOTIFIED_FROM_7.has(command.name)));
    const keeper = this.keepers.get(node);
    return keeper ? reports(keeper) : this.all.every(reports);
  }

  /** Resolves once every feed is awake, and has reported all that has happened so far. */
  async catchUp(): Promise<void> {
    await Promise.all(this.all.map((keeper) => keeper.wake()));
    await this.fences.catchUp();
  }

  async followPrefixes(): Promise<void> {
    await Promise.all(this.all.map((keeper) => keeper.followPrefixes()));
  }

  /** Whether the events on this kind of channel may be the application's wish, and not a feed's. */
  areEventsWanted(flag: 'K' | 'E'): boolean {
    if (!this.settings.configureKeyspace || this.clientsFlags.includes(flag)) return true;
    return this.all.every(({ kind }) => kind === 'tracking' || kind === 'none');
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

  private recount(): void {
    const all = (this.all = [...this.keepers.values()]);
    const hasStarted = ({ trust }: FeedKeeper): boolean => trust.state !== 'gap';
    this.haveStarted ||=
      all.every((one) => !one.node.contact || hasStarted(one)) && all.some(hasStarted);
    this.fences.follow(this.keepers);
    this.reportWrites = all.every(({ feed }) => feed !== undefined);
    this.late = all.filter(
      ({ trust }) => trust.holdsHitsBack && trust.suspendedAt > this.restartedAt,
    );
    this.hasAnyFeed = all.some(({ trust }) => trust.isHealthy || trust.holdsHitsBack);
    this.hasHadFeed ||= this.hasAnyFeed;
    this.trustedUntil = Math.min(...all.map(({ trust }) => trust.trustedUntil));
  }
}
