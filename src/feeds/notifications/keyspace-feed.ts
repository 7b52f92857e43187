import { AllEvents, EVERY_EVENT } from './all-events.js';
import type { Feed, FollowResult, Interest } from '../feed.js';
import { NotificationFeed } from './notification-feed.js';

/** Beyond this many proxies, hearing every write costs the server more than subscriptions do. */
const FEW_PROXIES = 4;

/**
 * Hears every change on the server, through keyspace notifications. Where the server has a limit, it
 * leaves `evicted` events out and keeps a record of the held keys, to check them instead.
 */
export class KeyspaceFeed extends NotificationFeed implements Feed {
  readonly kind = 'keyspace';
  /** Present where the server had a `maxmemory` when the feed was opened. */
  private allButEvictions: AllEvents | undefined;

  get isOutgrown(): boolean {
    const { hasMaxMemory, proxies } = this.setup.budget;
    return hasMaxMemory || proxies > FEW_PROXIES;
  }

  protected get hearsEvictions(): boolean {
    return !this.allButEvictions && this.flags.has('e') !== false;
  }

  protected get neededFlags(): string {
    return 'E';
  }

  async open(): Promise<void> {
    await this.joinFleet();
    if (this.setup.budget.hasMaxMemory) this.allButEvictions = new AllEvents(this.link);
    await (this.allButEvictions?.subscribe() ?? this.link.call(['PSUBSCRIBE', EVERY_EVENT]));
    this.flags.ownPatterns = this.allButEvictions?.patterns ?? 1;
    await this.flags.require('E');
    await this.caughtUp();
    await this.canary.prove();
  }

  follow(interest: Interest, done: (result: FollowResult) => void): void {
    const events = this.allButEvictions;
    if (!events) return done('followed');
    if (!events.hears(interest.database)) {
      const retry = () => this.follow(interest, done);
      return void events.add([interest.database]).then(retry, () => done('unavailable'));
    }
    const isFollowed = this.followed.noteRead(interest) || this.followed.add(interest);
    done(isFollowed ? 'followed' : 'over-budget');
  }

  async verify(): Promise<void> {
    const { budget, listener } = this.setup;
    const events = this.allButEvictions;
    if (budget.hasMaxMemory && !events) throw new Error('the upstream now has a memory limit');
    await Promise.all([this.flags.verify('E'), this.canary.prove(), events?.add(budget.databases)]);
    await this.followed.tidy();
    await this.evictions.poll(this.hearsEvictions, () =>
      events ? this.evictions.findEvicted() : listener.onGap(),
    );
  }

  followPrefixes(): Promise<void> {
    return Promise.resolve();
  }
}
