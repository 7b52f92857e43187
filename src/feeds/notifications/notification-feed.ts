// What the two feeds that rest on keyspace notifications have in common: the link, the flags, the
// NOLOOP markers, the canary key, and the search for evictions that give no event.
import type { Bytes } from '../../resp/encode.js';
import { Canary } from './canary.js';
import { EvictionCheck } from './eviction-check.js';
import type { EventLink, FeedSetup, Interest } from '../feed.js';
import { NotificationFlags } from './flags.js';
import { type FollowedKey, FollowedKeys } from './followed-keys.js';
import { FeedLink } from '../link/link.js';
import type { Payload } from '../link/message.js';
import { FLEET_CHANNEL } from '../budget/subscribers.js';

/** Both kinds of channel begin with eleven bytes, then the database, then this. */
const DATABASE_AT = '__keyspace@'.length;
const AFTER_DATABASE = '__:';

export abstract class NotificationFeed {
  readonly broken: Promise<string>;
  readonly followed: FollowedKeys;
  hearsMarkers = false;
  protected readonly link: FeedLink;
  protected readonly flags: NotificationFlags;
  protected readonly evictions: EvictionCheck;
  protected readonly canary: Canary;
  private authorId = 0;

  constructor(
    protected readonly setup: FeedSetup,
    unsubscribe?: (followed: FollowedKey) => void,
  ) {
    this.link = new FeedLink(
      setup,
      (channel, payload) => this.onMessage(channel, payload),
      () => setup.listener.onBatchEnd(),
    );
    this.broken = this.link.closed;
    this.flags = new NotificationFlags(setup);
    this.canary = new Canary(
      setup,
      () => this.flags.unreadClasses,
      () => this.caughtUp(),
    );
    this.followed = new FollowedKeys(setup, unsubscribe);
    this.evictions = new EvictionCheck(setup, this.followed, (followed) => this.onGone(followed));
  }

  get onlyLink(): EventLink {
    return this.link;
  }

  get hearsArrays(): boolean {
    return this.flags.has('a') === true;
  }

  get missesEvictions(): boolean {
    return this.setup.budget.canEvict && !this.hearsEvictions;
  }

  watchSlotOf(key: Bytes): void {
    this.link.slots.watch(key);
  }

  notePresence(interest: Interest, isPresent: boolean): void {
    const wasEvicted = !isPresent && !this.hearsEvictions && this.followed.isPresent(interest);
    if (wasEvicted) this.onGone(interest);
    else this.followed.notePresence(interest, isPresent);
  }

  catchUp(done: () => void): void {
    this.link.ping(() => {
      // Markers pair up inside one EXEC, so one that is still open here was not ours.
      this.authorId = 0;
      done();
    });
  }

  close(kill: boolean): void {
    this.link.close(kill);
    this.followed.close();
    this.evictions.close();
  }

  protected abstract get hearsEvictions(): boolean;

  /** Which of K and E the feed relies on. */
  protected abstract get neededFlags(): string;

  protected async joinFleet(): Promise<void> {
    await this.link.logIn();
    await this.link.call(['SUBSCRIBE', FLEET_CHANNEL, this.setup.markerChannel], 2);
    this.hearsMarkers = true;
  }

  /** Resolves once a message that this proxy has just published has come back to it. */
  protected caughtUp(): Promise<unknown> {
    return this.link.ask((onReply) => this.catchUp(() => onReply('')));
  }

  /** A proxy has added these flags, so their events were missing. An older proxy names none. */
  private onFlagsAdded(added: Bytes): void {
    const isUnused = (added === 'K' || added === 'E') && !this.neededFlags.includes(added);
    if (!isUnused) this.setup.listener.onGap();
  }

  private onGone(followed: FollowedKey): void {
    if (!this.followed.mayExist(followed)) return;
    this.followed.noteEvent(followed);
    this.setup.listener.onChange(followed.key, 'all', 0);
  }

  private onMessage(channel: Bytes, text: Payload): void {
    if (typeof text !== 'string') return;
    if (channel === this.setup.markerChannel) this.authorId = Number(text) || 0;
    else if (channel === FLEET_CHANNEL) this.onFlagsAdded(text);
    else if (channel.startsWith('__key')) {
      const end = channel.indexOf(AFTER_DATABASE, DATABASE_AT);
      const name = channel.slice(end + AFTER_DATABASE.length);
      const isByKey = channel.startsWith('__keyspace');
      const [key, event] = isByKey ? [name, text] : [text, name];
      // Someone else may have asked for these two, and neither is a change of its own.
      if (event === 'keymiss' || event === 'new') return;
      if (key === this.canary.key) this.canary.noteEvent(event);
      // The client whose write made the server evict a key did not ask for that.
      this.setup.listener.onChange(key, 'all', event === 'evicted' ? 0 : this.authorId);
      if (this.followed.size === 0) return;
      this.followed.noteEvent({ key, database: Number(channel.slice(DATABASE_AT, end)) });
    }
  }
}
