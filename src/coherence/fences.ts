// Decides who waits for the feeds. Between a reply and any later hit there must be one PING, and it
// stands before whichever is rarer: replies wait at the fence, or leave a debt for hits to pay.
import type { Settings } from '../config/settings.js';
import { TRUST_MS } from '../feeds/health/trust.js';
import type { FeedKeeper } from '../feeds/keeper.js';
import { clock } from '../io/clock.js';
import type { Counters } from '../telemetry/counters.js';
import type { Exchange, Sender, Source, UpstreamNode } from '../upstream/exchange.js';
import type { Changes } from './changes.js';
import { Fence, type FenceOwner, type Waiter } from './fence.js';

/** How far hits or replies can be ahead, and so how soon a change of load is followed. */
const MOST_LEAD = 64;
/** Far from the server an early fence adds no time to a reply, while a hit that waits loses all. */
const FAR_HIT_WEIGHT = 4;

export class Fences implements FenceOwner {
  /** Commands of clients that hear invalidations. Like hits, they wait for the debt. */
  trackerCommands = 0;
  /** These wait for a PING whether or not there is a debt, so they do not count as hits here. */
  confirmedHits = 0;
  /** The feeds that replies are fenced on. */
  private fenced: readonly FeedKeeper[] = [];
  private readonly whole = new Fence(() => this.fenced, this);
  /** For the replies of one shard under `--fence shard`, and for its confirmed hits. */
  private readonly byNode = new Map<UpstreamNode | undefined, Fence>();
  /** Those that can be in debt. */
  private debtors = [this.whole];
  /** By how many the hits have outnumbered the replies of late. */
  private hitsLead = 0;
  private hitsCounted = 0;
  private repliesSinceRound = 0;

  constructor(
    private readonly changes: Changes,
    private readonly settings: Settings,
    private readonly counters: Counters,
  ) {}

  /** Releases once the feeds have caught up with a reply, or at once if nothing depends on them. */
  wait(waiter: Waiter, source?: Source): void {
    this.repliesSinceRound++;
    if (this.isNeeded) this.fenceFor(source).wait(waiter, source);
    else waiter.release();
  }

  /** The same for replies that nothing held is waiting for. They go at once while hits are rarer. */
  waitOrOwe(waiter: Waiter, source: Source | undefined, replies: number): void {
    this.repliesSinceRound += replies;
    if (!this.isNeeded) return waiter.release();
    const fence = this.fenceFor(source);
    if (this.areRepliesRarer(replies)) return fence.wait(waiter, source);
    fence.owe();
    waiter.release();
  }

  /** Whether the feeds have caught up with every reply that had left by that time. */
  isPaid(time: number): boolean {
    for (const fence of this.debtors) if (!fence.isPaid(time)) return false;
    return true;
  }

  whenPaid(time: number, waiter: Waiter): void {
    const unpaid = this.debtors.filter((fence) => !fence.isPaid(time));
    let left = unpaid.length;
    const part = { release: () => void (--left === 0 && waiter.release()) };
    if (left === 0) waiter.release();
    for (const fence of unpaid) fence.pay(time, part);
  }

  /** Releases once this node's feed, or else every feed, has reported all that was done by now. */
  confirm(waiter: Waiter, node?: UpstreamNode): void {
    ((this.byNode.size > 1 && this.byNode.get(node)) || this.whole).confirm(waiter);
  }

  catchUp(): Promise<void> {
    return new Promise((release) => this.whole.wait({ release }));
  }

  /** Call it whenever a node has come or gone, or its feed's state has changed. */
  follow(keepers: ReadonlyMap<UpstreamNode | undefined, FeedKeeper>): void {
    const { byNode } = this;
    for (const node of byNode.keys()) if (!keepers.has(node)) byNode.delete(node);
    for (const [node, keeper] of keepers) {
      if (!byNode.has(node)) byNode.set(node, new Fence(() => [keeper], this));
    }
    this.debtors = [this.whole, ...(this.settings.fence === 'shard' ? byNode.values() : [])];
    this.fenced = [...keepers.values()].filter(({ trust }) => trust.isFenced);
    if (this.fenced.some(({ trust }) => trust.state !== 'live')) return;
    const trustedUntil = Math.min(...this.fenced.map(({ trust }) => trust.trustedUntil));
    for (const fence of this.debtors) fence.noteHeartbeat(trustedUntil - TRUST_MS);
  }

  /** Begins an early fence beside a command whose reply is going to wait. */
  noteSend(keeper: FeedKeeper, link: Sender, work: Pick<Exchange, 'isFenceLikely'>): void {
    const { settings } = this;
    // Most of a shadow's commands would have been hits, and need no fence.
    if (!keeper.isFar || !keeper.trust.isFenced || !this.isNeeded || settings.shadow) return;
    if (this.fenced.length > 1 && settings.fence !== 'shard') return;
    if (this.areRepliesRarer(0) || work.isFenceLikely !== false) keeper.noteSend(link);
  }

  fenceFor(source: Source | undefined): Fence {
    return (this.settings.fence === 'shard' && this.byNode.get(source?.node)) || this.whole;
  }

  /** A round counts against the cache, unless tracking clients need it anyway. */
  onRound(isEarly: boolean): void {
    const { cache, tracking } = this.changes;
    if (isEarly) this.counters.earlyFences++;
    if (this.fenced.length > 0 && tracking.clientCount === 0 && !this.settings.cacheAlways) {
      cache.payoff.noteFence(Math.max(this.repliesSinceRound, 1), clock.now);
    }
    this.repliesSinceRound = 0;
  }

  beforeRelease(waitedMs: number): void {
    this.counters.fenceWait.observe(waitedMs);
    this.changes.tracking.sendBroadcasts('write');
  }

  /** Even without a feed, waiting out the turn gives BCAST clients one push for all its writes. */
  private get isNeeded(): boolean {
    const { changes } = this;
    return this.fenced.length > 0 ? changes.isAnythingHeld : changes.tracking.prefixes.size > 0;
  }

  private areRepliesRarer(replies: number): boolean {
    const hits =
      this.counters.cacheHits +
      this.counters.shadowHits +
      this.trackerCommands -
      this.confirmedHits;
    const weight = this.fenced[0]?.isFar ? FAR_HIT_WEIGHT : 1;
    const lead = this.hitsLead + (hits - this.hitsCounted) * weight - replies;
    this.hitsLead = Math.max(Math.min(lead, MOST_LEAD), -MOST_LEAD);
    this.hitsCounted = hits;
    return this.hitsLead > 0;
  }
}
