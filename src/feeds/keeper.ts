// Keeps a feed going on one node: chooses it, replaces it when it breaks, and is its face to the
// rest of the proxy.
import { ConfigError } from '../config/error.js';
import { Backoff, pause } from '../io/backoff.js';
import { clock } from '../io/clock.js';
import { reasonOf } from '../io/reason.js';
import type { Bytes } from '../resp/encode.js';
import type { FeedKind } from '../telemetry/view.js';
import type { Contact } from '../upstream/health/server.js';
import type { Sender, Source, UpstreamNode } from '../upstream/exchange.js';
import { Budget } from './budget/budget.js';
import { blindSpotsOf, candidates, type Choice, chooseFeed, fixFor } from './choice.js';
import { EarlyFence, type Proof } from './link/early-fence.js';
import type { Feed, FeedListener, FeedSetup, FollowResult, Interest, RealFeed } from './feed.js';
import { Heartbeat, unlessStalled } from './health/heartbeat.js';
import { FeedTrust, TRUST_MS } from './health/trust.js';

/** An early fence costs more commands than a PING, so it is used from this round trip on. */
const FAR_MS = 0.8;
const NO_FEED_RETRY_MS = 30_000;
/** The wait between attempts to move to the per-key feed doubles from the first to the second. */
const MOVE_RETRY_MS = [2000, 600_000] as const;

interface KeeperSetup {
  readonly listener: FeedListener;
  readonly markerChannel: Bytes;
  /** Another node had a feed before this one joined, as after a failover. */
  readonly isFeedExpected: boolean;
  onStateChange(): void;
  onProof(source: Source, proof: Proof): void;
}

const describe = ({ passedOver }: Choice): string =>
  passedOver.map(({ feed, reason }) => `${feed}: ${reason}`).join('; ');

export class FeedKeeper {
  readonly trust: FeedTrust;
  readonly budget: Budget;
  /** Missing until a feed has been chosen. */
  kind: FeedKind | undefined;
  /** Why there is no feed although there should be one. */
  trouble: string | undefined;
  /** Present while a feed is open. */
  heartbeat: Heartbeat | undefined;
  /** Resolves when the first choice has been made, or with why a named feed cannot work. */
  readonly firstChoice: Promise<ConfigError | undefined>;
  private chosen: (fault?: ConfigError) => void = () => undefined;
  private earlyFence: EarlyFence | undefined;
  private setup: FeedSetup | undefined;
  /** The node has outgrown another feed, so the per-key feed is tried first from now on. */
  private prefersPerKey = false;

  constructor(
    readonly node: UpstreamNode,
    private readonly owner: KeeperSetup,
  ) {
    this.budget = new Budget(node);
    this.trust = new FeedTrust(node, owner.listener, () => owner.onStateChange());
    this.firstChoice = new Promise((resolve) => (this.chosen = resolve));
    let keeping = Promise.resolve();
    node.on('contact', (contact) => {
      keeping = keeping.then(() => this.keep(contact));
    });
  }

  /** Missing unless it can be relied on. */
  get feed(): Feed | undefined {
    return this.trust.isHealthy ? this.heartbeat?.feed : undefined;
  }

  /** Whether an early fence is possible, and worth its commands. */
  get isFar(): boolean {
    return (this.heartbeat?.feed.onlyLink?.quickestMs ?? 0) >= FAR_MS;
  }

  /** Calls back when the key may be read, or as soon as it is clear that the feed will not help. */
  follow(interest: Interest, done: (result: FollowResult) => void): void {
    const { trust, heartbeat } = this;
    if (!trust.isHealthy || !heartbeat) {
      return done(trust.state === 'none' ? 'followed' : 'unavailable');
    }
    if (trust.state === 'idle') return heartbeat.wake(() => this.follow(interest, done));
    heartbeat.noteRead();
    heartbeat.feed.watchSlotOf(interest.key);
    heartbeat.feed.follow(interest, trust.unlessLate<FollowResult>(done, 'unavailable'));
  }

  /** Calls back once the feed has caught up, or is late. A proof can save the PING. */
  fence(done: () => void, proof?: Proof, isConfirming = false): void {
    const feed = this.trust.isFenced ? this.heartbeat?.feed : undefined;
    if (!feed) return done();
    const once = this.trust.unlessLate<void>(done, undefined);
    if (!proof || proof.link !== feed.onlyLink) feed.catchUp(once, isConfirming);
    else proof.whenSettled((isConfirmed) => (isConfirmed ? once() : feed.catchUp(once)));
  }

  /** Call it before a command whose reply will be fenced is written to a shared link. */
  noteSend(link: Sender): void {
    this.earlyFence?.noteSend(link);
  }

  wake(): Promise<void> {
    return new Promise((resolve) => (this.heartbeat ? this.heartbeat.wake(resolve) : resolve()));
  }

  /** Resolves once the feed reports the current prefixes, or is late. */
  followPrefixes(): Promise<void> {
    const { heartbeat, setup, trust } = this;
    if (!heartbeat || !setup) return Promise.resolve();
    const { feed } = heartbeat;
    return new Promise((resolve) => {
      let isLate = !trust.isHealthy;
      const onTime = trust.unlessLate<boolean>((wasLate) => {
        isLate ||= wasLate;
        resolve();
      }, true);
      if (isLate) resolve();
      const onFollowed = (): void => {
        onTime(false);
        // The client was let go before its prefixes were heard.
        if (isLate && this.heartbeat === heartbeat) setup.listener.onBroadcastGap();
      };
      // Closing the feed starts a gap, which lets the client go.
      unlessStalled(setup, feed, feed.followPrefixes()).then(onFollowed, () => feed.close(false));
    });
  }

  private async keep(contact: Contact): Promise<void> {
    const gone = new AbortController();
    void contact.control.ended.then(() => gone.abort());
    const { node, budget, owner } = this;
    const setup = (this.setup = { ...owner, node, contact, budget });
    const backoff = new Backoff();
    let successor: Feed | undefined;
    while (contact.control.isOpen) {
      const began = clock.tick();
      let reason = 'the upstream was lost';
      try {
        const feed = successor ?? (await this.choose(setup, gone.signal));
        successor = undefined;
        if (!feed) {
          await pause(NO_FEED_RETRY_MS, gone.signal);
          continue;
        }
        successor = await this.serve(feed, setup, gone.signal);
        if (successor) reason = 'the proxy is moving to the per-key feed';
      } catch (thrown) {
        if (contact.control.isOpen) reason = reasonOf(thrown);
      }
      const isNews = this.trust.state !== 'gap' || reason !== this.trouble;
      this.trouble = reason;
      this.trust.lose(reason);
      if (successor) continue;
      if (isNews && contact.control.isOpen)
        this.warn('The feed is down; reads are not cached', reason);
      // A feed that fails as soon as it is up warns every tracker each time, so it is held back.
      if (clock.tick() - began > TRUST_MS) backoff.reset();
      await pause(backoff.next(), gone.signal);
    }
    successor?.close(false);
    this.trust.lose('the upstream was lost');
  }

  /** Gives nothing where the node may go without a feed. */
  private async choose(setup: FeedSetup, signal: AbortSignal): Promise<Feed | undefined> {
    const { settings, dialer } = this.node.context;
    const kinds = new Set<RealFeed>(this.prefersPerKey ? ['per-key'] : []);
    for (const kind of candidates(settings)) kinds.add(kind);
    if (kinds.size > 0) await this.budget.measure(setup.contact);
    const choice = await this.open([...kinds], setup, signal);
    if (choice.feed) {
      this.announce(choice.feed.kind, describe(choice), setup.contact);
      return choice.feed;
    }
    const named = settings.feed === 'auto' ? undefined : choice.passedOver[0];
    if (named) {
      const { feed, reason } = named;
      const fault = `--feed ${feed} cannot work on ${this.node.name}: ${reason}. ${fixFor(feed, reason)}`;
      this.chosen(new ConfigError(fault));
      throw new Error(fault);
    }
    // Clients that could rely on a feed are not quietly left without one.
    const isExpected = this.owner.isFeedExpected || (this.kind && this.kind !== 'none');
    // Nor is a proxy whose own password is refused, which may be corrected at any moment.
    const isLockedOut = kinds.size > 0 && setup.contact.facts.lockedOut && dialer.ownAuth();
    if (isLockedOut) this.chosen();
    if (isExpected || isLockedOut) throw new Error(describe(choice));
    this.announce('none', describe(choice), setup.contact);
    this.trouble = undefined;
    this.trust.enter('none', Infinity);
    this.chosen();
    return undefined;
  }

  private open(kinds: readonly RealFeed[], setup: FeedSetup, signal: AbortSignal): Promise<Choice> {
    return chooseFeed(kinds, setup, (feed) =>
      whileWhole(feed, signal, unlessStalled(setup, feed, feed.open())),
    );
  }

  /** Rejects when the feed fails, and resolves if another is ready to take over. */
  private async serve(
    feed: Feed,
    setup: FeedSetup,
    signal: AbortSignal,
  ): Promise<Feed | undefined> {
    if (this.trust.state === 'none') this.trust.lose('a feed was found');
    const heartbeat = (this.heartbeat = new Heartbeat(feed, setup, this.trust));
    this.earlyFence = new EarlyFence(
      feed,
      setup.markerChannel,
      this.node.context.counters,
      (source, proof) => this.owner.onProof(source, proof),
    );
    // A BCAST client may have come after the feed, in opening, had read the prefixes.
    void this.followPrefixes();
    const over = new AbortController();
    const beating = heartbeat.run(() => {
      this.trouble = undefined;
      this.chosen();
    });
    try {
      const work = Promise.race([beating, this.findSuccessor(feed, setup, over.signal)]);
      return (await whileWhole(feed, signal, work)) ?? undefined;
    } finally {
      over.abort();
      heartbeat.stop();
      feed.close(false);
      this.heartbeat = this.earlyFence = undefined;
      this.budget.slotWatchBytes = 0;
    }
  }

  /** The old feed serves on until the per-key feed is open, since that may be refused. */
  private async findSuccessor(old: Feed, setup: FeedSetup, signal: AbortSignal) {
    let wait: number = MOVE_RETRY_MS[0];
    for (await pause(wait, signal); !signal.aborted; await pause(wait, signal)) {
      if (!old.isOutgrown || this.node.context.settings.feed !== 'auto') continue;
      const choice = await this.open(['per-key'], setup, signal).catch(() => undefined);
      wait = Math.min(2 * wait, MOVE_RETRY_MS[1]);
      if (signal.aborted) choice?.feed?.close(false);
      else if (choice?.feed) {
        this.prefersPerKey = true;
        const why = `the ${old.kind} feed costs the upstream too much`;
        this.announce('per-key', why, setup.contact);
        return choice.feed;
      }
    }
    return undefined;
  }

  private announce(kind: FeedKind, reasons: string, { facts }: Contact): void {
    if (kind === this.kind) return;
    this.kind = kind;
    const { settings, log } = this.node.context;
    const why =
      settings.feed === kind ? 'it was asked for' : reasons || 'it is the first that works';
    const fields = {
      upstream: this.node.name,
      feed: kind,
      why,
      cannotSee: blindSpotsOf(kind, facts),
    };
    if (kind === 'none') {
      const cache = settings.soleWriter ? 'on, as --sole-writer allows' : 'off';
      const message = 'NO FEED: writes that bypass this proxy cannot be heard';
      const fix = settings.feed === 'none' ? 'Leave out --feed none.' : fixFor('per-key', reasons);
      return log.warn({ ...fields, cache, fix }, message);
    }
    log.info(fields, `Using the ${kind} feed`);
    if (facts.countsCommands || facts.isTrackside) return;
    const unseen = kind === 'tracking' ? 'SWAPDB goes' : 'flushes and SWAPDB go';
    const reason =
      facts.info.size > 0 ? 'INFO has no commandstats' : "the proxy's user may not run INFO";
    this.warn(`Other writers' ${unseen} unseen`, reason);
  }

  private warn(message: string, reason: string): void {
    this.node.context.log.warn({ upstream: this.node.name, reason }, message);
  }
}

/** Rejects as soon as the feed breaks or the signal is aborted. */
function whileWhole<Result>(
  feed: Feed,
  signal: AbortSignal,
  work: Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const stop = (): void => reject(new Error('the upstream was lost'));
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    const broken = feed.broken.then((reason) => Promise.reject(new Error(reason)));
    // The signal outlives many feeds, and would otherwise collect a listener for each.
    Promise.race([work, broken])
      .finally(() => signal.removeEventListener('abort', stop))
      .then(resolve, reject);
  });
}
