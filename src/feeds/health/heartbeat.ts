// Proves again and again that one feed still works, and slows down while nothing rests on it.
import { pause } from '../../io/backoff.js';
import { clock } from '../../io/clock.js';
import { reasonOf } from '../../io/reason.js';
import { STALLED } from '../../upstream/health/liveness.js';
import type { Feed, FeedSetup } from '../feed.js';
import { SilentCommands } from './silent-commands.js';
import { SilentWrites } from './silent-writes.js';
import { type FeedTrust, TRUST_MS } from './trust.js';

/** An idle feed skips all but one in this many heartbeats. */
const IDLE_SLOWDOWN = 20;
const IDLE_AFTER_MS = 2000;
/** Logging in, subscribing and setting flags take about this many. */
const ROUND_TRIPS_OF_SETUP = 10;

/** Rejects, and closes the feed, if the work stays undone while the server answers elsewhere. */
export async function unlessStalled<Result>(
  { node }: FeedSetup,
  feed: Feed,
  work: Promise<Result>,
): Promise<Result> {
  const result = await node.liveness.unlessStalled(work, ROUND_TRIPS_OF_SETUP);
  if (result !== STALLED) return result;
  feed.close(true);
  throw new Error('the feed is silent while the upstream answers');
}

export class Heartbeat {
  readonly silentCommands: SilentCommands;
  readonly silentWrites: SilentWrites;
  /** The round trip of the latest PING, less the time for which the proxy itself could not run. */
  lagMs = 0;
  private neededAt = clock.now;
  private lastReadAt = -Infinity;
  private nap = new AbortController();
  private sleepers: (() => void)[] = [];
  private isStopped = false;

  constructor(
    readonly feed: Feed,
    private readonly setup: FeedSetup,
    private readonly trust: FeedTrust,
  ) {
    this.silentWrites = new SilentWrites(setup, feed);
    this.silentCommands = new SilentCommands(setup.contact, feed.kind, this.silentWrites);
  }

  noteRead(): void {
    this.neededAt = this.lastReadAt = clock.now;
  }

  /** Calls back once the feed is no longer idle. What changed meanwhile is then no news. */
  wake(done: () => void): void {
    this.neededAt = clock.now;
    if (this.trust.state !== 'idle') return done();
    const once = this.trust.unlessLate(done, undefined);
    this.sleepers.push(() => once(undefined));
    this.trust.expectAnswer();
    this.nap.abort();
  }

  stop(): void {
    this.isStopped = true;
    this.nap.abort();
  }

  /** Rejects when the feed has failed. `onProven` is called after each good heartbeat. */
  async run(onProven: () => void): Promise<void> {
    const { heartbeatInterval } = this.setup.node.context.settings;
    // The server's `timeout` would close a link that is quiet for longer.
    const idleLimit = (this.setup.contact.facts.idleTimeoutMs || Infinity) / 2;
    const idleInterval = Math.min(heartbeatInterval * IDLE_SLOWDOWN, idleLimit);
    while (!this.isStopped) {
      const sentAt = clock.tick();
      this.nap = new AbortController();
      this.trust.check();
      this.trust.expectAnswer();
      await this.beat(sentAt).catch((thrown: unknown) => {
        // A server that is busy with a script has lost no events.
        if (!reasonOf(thrown).startsWith('BUSY')) throw thrown;
      });
      if (this.isStopped) return;
      if (this.trust.isHealthy) onProven();
      const interval = this.trust.state === 'idle' ? idleInterval : heartbeatInterval;
      // A heartbeat that was held up proves nothing, so the next follows at once.
      await pause(sentAt + interval - clock.tick(), this.nap.signal);
    }
  }

  private get isNeeded(): boolean {
    const { listener } = this.setup;
    if (this.feed.followed.size > 0 || listener.mayHold(this.lastReadAt)) this.neededAt = clock.now;
    return clock.now - this.neededAt < IDLE_AFTER_MS;
  }

  private async beat(sentAt: number): Promise<void> {
    const { feed, trust, setup } = this;
    const { budget, contact, listener, node } = setup;
    const [stateBefore, isNeeded] = [trust.state, this.isNeeded];
    // The PING leaves first, so that its round trip does not include the server's work on INFO.
    const pinged = this.caughtUp().then(() => {
      const now = clock.tick();
      this.lagMs = now - sentAt - node.context.counters.stalls.between(sentAt, now);
    });
    await new Promise((resolve) => setImmediate(resolve));
    const checks = Promise.all([
      pinged,
      this.silentCommands.haveRun().then((names) => {
        if (names.length === 0 || this.isStopped || trust.state === 'gap') return;
        listener.onFlush(names.every((name) => name.startsWith('flush')));
      }),
      feed.verify(),
      (budget.isDue || stateBefore === 'gap') && budget.refresh(contact),
      isNeeded && node.setHeld(true),
      // The node may have been demoted while it was silent.
      stateBefore === 'suspended' && contact.serverState.read(),
    ]);
    await unlessStalled(setup, feed, checks);
    if (this.isStopped) return;
    clock.tick();
    trust.check();
    const trustedUntil = sentAt + Math.min(feed.vouchedMs ?? TRUST_MS, TRUST_MS);
    if (trustedUntil <= clock.now) return;
    if (trust.state === 'suspended') {
      if (stateBefore !== 'suspended') return this.nap.abort();
      trust.enter('resuming', trustedUntil);
      await unlessStalled(setup, feed, this.caughtUp());
      clock.tick();
      trust.check();
      if (this.isStopped || !trust.isFenced) return;
    }
    this.settle(isNeeded, trustedUntil);
  }

  private settle(wasNeeded: boolean, trustedUntil: number): void {
    const { trust } = this;
    if (!this.isNeeded) {
      trust.enter('idle', Infinity);
      void this.setup.node.setHeld(false);
    } else if (wasNeeded) {
      trust.enter('live', trustedUntil);
      for (const wake of this.sleepers.splice(0)) wake();
    } else this.nap.abort();
  }

  private caughtUp(): Promise<void> {
    return new Promise((resolve) => this.feed.catchUp(resolve));
  }
}
