import { ConfigError } from '../config/error.js';
import { clock } from '../io/clock.js';
import type { FeedKind } from '../telemetry/view.js';
import { Backoff, pause } from '../upstream/backoff.js';
import { reasonOf } from '../upstream/failure.js';
import type { Contact, UpstreamNode } from '../upstream/node.js';
import type { Source } from '../upstream/routing.js';
import { BLIND_SPOTS, candidates, FIXES, obstacle } from './feed-choice.js';
import { type Feed, FeedRefused, type FeedSetup } from './feed.js';
import { headroomWarning } from './headroom.js';
import { KeyspaceFeed } from './keyspace-feed.js';
import { SilentCommands } from './silent-commands.js';
import { TrackingFeed } from './tracking-feed.js';

/** How long a heartbeat vouches for the feed from when it was sent. G5 allows a second. */
const TRUST_MS = 900;
/** How long the feed may stay silent after the server has answered on another connection. */
const PATIENCE_MS = 300;
const NO_FEED_RETRY_MS = 30_000;

type State =
  /** Changes may be going unseen. */
  | { readonly kind: 'gap' }
  | { readonly kind: 'live'; readonly feed: Feed; readonly silent: SilentCommands }
  /** Interception is all there is, and the operator has been told. */
  | { readonly kind: 'none' };

export type KeeperSetup = Omit<FeedSetup, 'node' | 'contact'> & { onTrustChange(): void };

/** Chooses one node's feed, proves that it is alive, and replaces it when it is not. */
export class FeedKeeper {
  state: State = { kind: 'gap' };
  /** Missing until one has been chosen. */
  kind: FeedKind | undefined;
  /** Meaningful while it is live. */
  trustedUntil = 0;
  lagMs = 0;
  /** Resolves when the first choice has been made, or with why a named feed cannot work. */
  readonly firstChoice: Promise<ConfigError | undefined>;
  private chosen: (fault?: ConfigError) => void = () => undefined;
  private feed: Feed | undefined;
  private readonly fences = new Set<() => void>();
  private lapse: NodeJS.Timeout | undefined;

  constructor(
    readonly node: UpstreamNode,
    private readonly setup: KeeperSetup,
  ) {
    this.firstChoice = new Promise((resolve) => (this.chosen = resolve));
    let keeping = Promise.resolve();
    node.on('contact', (contact) => {
      keeping = keeping.then(() => this.keep(contact));
    });
  }

  get isLive(): boolean {
    return this.state.kind === 'live';
  }

  /** Whether a change to a key that was read there would be known. */
  covers(source: Source): boolean {
    return this.state.kind === 'live' ? this.state.feed.covers(source) : this.state.kind === 'none';
  }

  /** Calls back once the feed has caught up, or has been given up. */
  fence(done: () => void): void {
    if (this.state.kind !== 'live') return done();
    const once = (): void => {
      if (this.fences.delete(once)) done();
    };
    this.fences.add(once);
    this.state.feed.catchUp(once);
  }

  /** Resolves once the feed reports the current prefixes, or has been given up. */
  followPrefixes(): Promise<void> {
    const following = this.feed?.followPrefixes();
    if (!this.isLive) return Promise.resolve();
    return new Promise((resolve) => {
      const once = (): void => void (this.fences.delete(once), resolve());
      this.fences.add(once);
      void following?.then(once);
    });
  }

  /** Also called before a hit, since a timer fires too late in a process that was paused. */
  checkTrust(): void {
    if (this.isLive && clock.now >= this.trustedUntil) this.enterGap('the feed is silent');
  }

  private async keep(contact: Contact): Promise<void> {
    const gone = new AbortController();
    const ended = contact.control.ended.finally(() => gone.abort());
    const backoff = new Backoff();
    while (contact.control.isOpen) {
      let reason: string;
      try {
        const feed = await Promise.race([this.choose(contact), ended.then(() => undefined)]);
        if (!feed) {
          await pause(NO_FEED_RETRY_MS, gone.signal);
          continue;
        }
        backoff.reset();
        reason = await Promise.race([this.beat(feed, contact, gone.signal), feed.broken, ended]);
      } catch (thrown) {
        reason = reasonOf(thrown);
      }
      this.closeFeed(false);
      this.enterGap(reason);
      if (contact.control.isOpen) this.warn('The feed is down; reads are not cached', reason);
      await pause(backoff.next(), gone.signal);
    }
    this.closeFeed(false);
    this.enterGap('the upstream was lost');
  }

  private async choose(contact: Contact): Promise<Feed | undefined> {
    const { settings } = this.node.context;
    const passedOver: string[] = [];
    for (const kind of candidates(settings)) {
      try {
        const known = obstacle(kind, contact.facts, settings);
        if (known) throw new FeedRefused(known);
        const setup = { ...this.setup, node: this.node, contact };
        const feed = kind === 'tracking' ? new TrackingFeed(setup) : new KeyspaceFeed(setup);
        this.feed = feed;
        await this.unlessStalled(Promise.race([feed.open(), rejection(feed.broken)]), contact);
        this.announce(kind, passedOver, contact);
        return feed;
      } catch (thrown) {
        if (!(thrown instanceof FeedRefused)) throw thrown;
        this.closeFeed(false);
        passedOver.push(`${kind}: ${thrown.message}`);
        if (settings.feed === 'auto') continue;
        const fault = `--feed ${kind} cannot work on ${this.node.name}: ${thrown.message}. ${FIXES[kind]}`;
        this.chosen(new ConfigError(fault));
        throw new Error(fault, { cause: thrown });
      }
    }
    // Clients that could rely on a feed are not quietly left without one.
    if (this.kind && this.kind !== 'none') throw new Error(passedOver.join('; '));
    this.announce('none', passedOver, contact);
    if (this.state.kind !== 'none') this.leaveGap({ kind: 'none' });
    return undefined;
  }

  private announce(kind: FeedKind, passedOver: string[], { control }: Contact): void {
    if (kind === this.kind) return;
    this.kind = kind;
    const { settings, log } = this.node.context;
    const automatic = passedOver.join('; ') || 'it is the first that works';
    const why = settings.feed === 'auto' ? automatic : 'it was asked for';
    const fields = { upstream: this.node.name, feed: kind, why, cannotSee: BLIND_SPOTS[kind] };
    if (kind === 'none') {
      const cache = settings.soleWriter ? 'on, as --sole-writer allows' : 'off';
      const message = 'NO FEED: trackers are not told of writes that bypass this proxy';
      return log.warn({ ...fields, cache, fix: FIXES.keyspace }, message);
    }
    log.info(fields, `Using the ${kind} feed`);
    headroomWarning(control, settings.expectedProxies).then(
      (warning) => warning && this.warn('A stalled feed could fill the upstream', warning),
      () => undefined,
    );
  }

  /** Ends only by rejecting, or when the feed has been replaced. */
  private async beat(feed: Feed, contact: Contact, signal: AbortSignal): Promise<string> {
    const silent = new SilentCommands(contact, feed.kind);
    const { settings } = this.node.context;
    while (this.feed === feed) {
      const sentAt = clock.tick();
      const caughtUp = new Promise<void>((resolve) => feed.catchUp(resolve));
      const [haveRun] = await Promise.all([
        silent.haveRun(),
        feed.verify(),
        this.unlessStalled(caughtUp, contact).then(() => (this.lagMs = clock.tick() - sentAt)),
      ]);
      if (this.feed !== feed) break;
      if (haveRun && this.isLive) this.setup.listener.onFlush();
      this.node.shared.retireSilent(sentAt - TRUST_MS + settings.heartbeatInterval);
      this.trust(Math.min(sentAt, this.node.shared.provenAt) + TRUST_MS, {
        kind: 'live',
        feed,
        silent,
      });
      await pause(sentAt + settings.heartbeatInterval - clock.tick(), signal);
    }
    return 'the feed was replaced';
  }

  /** A slow script looks just like a dead feed, until the server answers someone else. */
  private async unlessStalled(work: Promise<void>, { control }: Contact): Promise<void> {
    const { feed } = this;
    const finished = new AbortController();
    const watchdog = async (): Promise<void> => {
      await pause(TRUST_MS, finished.signal);
      if (!finished.signal.aborted) await control.ask('PING');
      await pause(PATIENCE_MS, finished.signal);
      if (finished.signal.aborted || this.feed !== feed) return work;
      this.closeFeed(true);
      throw new Error('the feed is silent while the upstream answers');
    };
    await Promise.race([work, watchdog()]).finally(() => finished.abort());
  }

  private trust(until: number, live: State): void {
    this.checkTrust();
    if (until <= clock.tick()) return;
    this.trustedUntil = until;
    clearTimeout(this.lapse);
    this.lapse = setTimeout(() => {
      this.trustedUntil = Math.min(this.trustedUntil, clock.tick());
      this.checkTrust();
    }, until - clock.now);
    if (this.isLive) this.setup.onTrustChange();
    else this.leaveGap(live);
  }

  private enterGap(reason: string): void {
    if (this.state.kind === 'gap') return;
    const wasLive = this.isLive;
    this.state = { kind: 'gap' };
    clearTimeout(this.lapse);
    this.setup.onTrustChange();
    if (wasLive && !this.node.signal.aborted) {
      this.node.context.counters.feedGaps++;
      this.warn('Lost the feed; dropped the cache and warned the trackers', reason);
      this.setup.listener.onGap(reason);
    }
    for (const release of this.fences) release();
  }

  /** What was read during the gap goes too, and BCAST clients learn that they missed changes. */
  private leaveGap(state: State): void {
    this.state = state;
    this.setup.onTrustChange();
    this.setup.listener.onGap('the gap has ended');
    this.node.context.log.debug({ upstream: this.node.name, feed: this.kind }, 'The feed is up');
    this.chosen();
  }

  private closeFeed(kill: boolean): void {
    this.feed?.close(kill);
    this.feed = undefined;
  }

  private warn(message: string, reason: string): void {
    this.node.context.log.warn({ upstream: this.node.name, reason }, message);
  }
}

const rejection = (reason: Promise<string>): Promise<never> =>
  reason.then((message) => Promise.reject(new Error(message)));
