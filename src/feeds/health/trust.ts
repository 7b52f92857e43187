// How far one node's feed can be relied on just now, and who is waiting for it. The one rule: a hit
// is served only while a heartbeat that was sent less than a second ago has come back.
import { clock } from '../../io/clock.js';
import type { UpstreamNode } from '../../upstream/exchange.js';
import type { FeedListener } from '../feed.js';

/** How long a heartbeat vouches for the feed from when it was sent. Staleness is under a second. */
export const TRUST_MS = 900;

export type FeedState =
  /** There is no feed at the moment, and nothing from this node is held. */
  | 'gap'
  /** The node has no feed to give, and the operator has been told. */
  | 'none'
  /** The feed works, but nothing is held, so heartbeats are rare and replies are not fenced. */
  | 'idle'
  | 'live'
  /** The feed is late. Cached replies are kept but not served, and replies are not fenced. */
  | 'suspended'
  /** Replies are fenced again. Hits resume once the feed has caught up with those that were not. */
  | 'resuming';

export class FeedTrust {
  state: FeedState = 'gap';
  /** When the feed is suspended, unless a heartbeat comes back first. */
  trustedUntil = Infinity;
  suspendedAt = 0;
  private readonly waiters = new Set<() => void>();
  private hasReportedFault = false;
  private lapse: NodeJS.Timeout | undefined;

  constructor(
    private readonly node: UpstreamNode,
    private readonly listener: FeedListener,
    private readonly onChange: () => void,
  ) {}

  get isHealthy(): boolean {
    return this.state === 'live' || this.state === 'idle';
  }

  get isFenced(): boolean {
    return this.state === 'live' || this.state === 'resuming';
  }

  get holdsHitsBack(): boolean {
    return this.state === 'suspended' || this.state === 'resuming';
  }

  /** Wraps a callback so that it runs once: when the feed calls it, or when the feed is late. */
  unlessLate<Result>(done: (result: Result) => void, ifLate: Result): (result: Result) => void {
    const giveUp = (): void => done(ifLate);
    this.waiters.add(giveUp);
    return (result) => {
      if (this.waiters.delete(giveUp)) done(result);
    };
  }

  /** An idle feed has no deadline until it is asked something. */
  expectAnswer(): void {
    if (this.state === 'idle' && this.trustedUntil === Infinity) {
      this.enter('idle', clock.tick() + TRUST_MS);
    }
  }

  /** Also called before each hit, since a timer fires too late in a process that was paused. */
  check(): void {
    if (clock.now < this.trustedUntil) return;
    const wasHealthy = this.isHealthy;
    if (wasHealthy) this.suspendedAt = clock.now;
    this.enter('suspended', Infinity);
    if (wasHealthy) {
      this.report('The feed is late; hits are suspended and trackers were warned', 'it is silent');
      this.listener.onDelay();
    }
    this.releaseWaiters();
  }

  enter(state: FeedState, trustedUntil: number): void {
    const before = this.state;
    this.state = state;
    this.trustedUntil = trustedUntil;
    clearTimeout(this.lapse);
    if (trustedUntil < Infinity) {
      this.lapse = setTimeout(() => {
        this.trustedUntil = Math.min(this.trustedUntil, clock.tick());
        this.check();
      }, trustedUntil - clock.now);
    }
    if (this.isHealthy) this.reportRecovery();
    this.onChange();
    // What was read without a feed goes, and BCAST clients learn that they have missed changes.
    if (before === 'gap' && state !== 'gap') this.listener.onGap();
    else if (before === 'resuming' && this.isHealthy) this.listener.onDelay();
  }

  lose(reason: string): void {
    if (this.state === 'gap') return;
    const { isHealthy, holdsHitsBack } = this;
    this.enter('gap', Infinity);
    if (holdsHitsBack) this.listener.onLossAfterDelay();
    else if (isHealthy && !this.node.signal.aborted) {
      this.report('Lost the feed; dropped the cache and warned the trackers', reason);
      this.listener.onGap();
    }
    this.releaseWaiters();
  }

  private report(message: string, reason: string): void {
    const { name, context } = this.node;
    context.counters.feedGaps++;
    context.log.warn({ upstream: name, reason }, message);
    this.hasReportedFault = true;
  }

  /** Without this, the log's last word on a healthy feed would be its fault. */
  private reportRecovery(): void {
    if (!this.hasReportedFault) return;
    this.hasReportedFault = false;
    this.node.context.log.info({ upstream: this.node.name }, 'The feed is back');
  }

  private releaseWaiters(): void {
    const waiters = [...this.waiters];
    this.waiters.clear();
    for (const giveUp of waiters) giveUp();
  }
}
