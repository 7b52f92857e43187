import { OWN_CHANNELS } from '../../upstream/links/blocking.js';
import type { Feed, FeedSetup, FollowResult, Interest } from '../feed.js';
import { channelOf } from './followed-keys.js';
import { NotificationFeed } from './notification-feed.js';
import { PrefixEvents } from './prefix-events.js';
import { Subscriptions } from './subscriptions.js';

/** Subscribed to once and left again, to learn whether the proxy's user may do both. */
const TRIAL_CHANNEL = channelOf(0, `${OWN_CHANNELS}trial`);

/**
 * Subscribes to the keyspace channel of each key that is cached or tracked. A write to any other
 * key costs the server nothing more, and evictions queue at most one event for each subscription.
 */
export class PerKeyFeed extends NotificationFeed implements Feed {
  readonly kind = 'per-key';
  readonly isOutgrown = false;
  private readonly subscriptions = new Subscriptions(this.link, this.followed, this.canary.key);
  private readonly prefixEvents: PrefixEvents;
  private couldEvict = this.setup.budget.canEvict;

  constructor(setup: FeedSetup) {
    super(setup, (followed) => this.subscriptions.remove(followed));
    this.prefixEvents = new PrefixEvents(setup, this.link, this.flags);
  }

  protected get hearsEvictions(): boolean {
    return this.flags.has('e') ?? !this.setup.budget.canEvict;
  }

  protected get neededFlags(): string {
    return this.prefixEvents.needsEventChannels ? 'KE' : 'K';
  }

  async open(): Promise<void> {
    await this.joinFleet();
    await this.link.call(['SUBSCRIBE', TRIAL_CHANNEL]);
    await this.link.call(['UNSUBSCRIBE', TRIAL_CHANNEL]);
    if (this.canary.key) await this.link.call(['SUBSCRIBE', channelOf(0, this.canary.key)]);
    await this.flags.require('K');
    await this.followPrefixes();
    await this.caughtUp();
    await this.canary.prove();
  }

  follow(interest: Interest, done: (result: FollowResult) => void): void {
    if (interest.holder === 'prefix' && !this.setup.budget.canEvict) return done('followed');
    if (this.followed.noteRead(interest)) this.subscriptions.whenConfirmed(interest, done);
    else if (this.followed.add(interest)) this.subscriptions.add(interest, done);
    else done('over-budget');
  }

  async verify(): Promise<void> {
    await Promise.all([this.flags.verify(this.neededFlags), this.canary.prove()]);
    await this.prefixEvents.verify();
    await this.followed.tidy();
    this.subscriptions.schedule();
    const { budget, listener } = this.setup;
    // What BCAST clients read while the server had no limit was not followed key by key.
    if (!this.couldEvict && budget.canEvict) listener.onBroadcastGap();
    this.couldEvict = budget.canEvict;
    await this.evictions.poll(this.hearsEvictions, () => {
      if (!this.couldEvict) listener.onBroadcastGap();
      return this.evictions.findEvicted();
    });
  }

  followPrefixes(): Promise<void> {
    return this.prefixEvents.follow();
  }
}
