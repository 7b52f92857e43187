import { elements, stringOf } from '../../resp/decode.js';
import { type Bytes, isError, lineOf } from '../../resp/encode.js';
import { reasonOf } from '../../io/reason.js';
import { CONFIRMING_PING, INVALIDATIONS } from '../../upstream/links/feed-names.js';
import {
  type Audience,
  type EventLink,
  type Feed,
  FeedRefused,
  type FeedSetup,
  type FollowResult,
  type Interest,
  NO_SUCH_KEY,
} from '../feed.js';
import { FeedLink } from '../link/link.js';
import type { Payload } from '../link/message.js';
import { TableShare } from './table-share.js';
import { FLEET_CHANNEL } from '../budget/subscribers.js';

/** Redis 6.0.0 to 6.0.5 report a flush as a change of this key. */
const FLUSH_KEY = '\0';

/**
 * Changes from the server's own CLIENT TRACKING. One link asks for the PTTL of each key that is to
 * be held, which has the server track it, and a second link hears the invalidations. A third hears
 * the prefixes of BCAST clients. The links that carry clients' commands track nothing.
 */
export class TrackingFeed implements Feed {
  readonly kind = 'tracking';
  readonly broken: Promise<string>;
  readonly followed: TableShare;
  /** From a middle tier's latest PONG. A server's PONG names no time. */
  vouchedMs: number | undefined;
  hearsMarkers = false;
  private readonly link: FeedLink;
  /** The server forgets to report the keys that were read on it once it closes. */
  private readonly keyLink: FeedLink;
  /** Two while one is taking over from the other. */
  private readonly prefixLinks = new Set<FeedLink>();
  private readonly openingLinks = new Set<FeedLink>();
  private prefixes: readonly Bytes[] = [];
  private following = Promise.resolve();
  private break: (reason: string) => void = () => undefined;
  private isClosed = false;
  private authorId = 0;
  /** A flush is reported once for each link that redirects here, all in a row. */
  private hasJustFlushed = false;
  private readonly flushesByKey: boolean;

  constructor(private readonly setup: FeedSetup) {
    this.broken = new Promise((resolve) => (this.break = resolve));
    this.followed = new TableShare(setup);
    this.flushesByKey = /^6\.0\.[0-5]$/.test(setup.contact.facts.version ?? '');
    this.link = this.connect('readers');
    this.keyLink = new FeedLink(setup);
    for (const { closed } of [this.link, this.keyLink]) void closed.then(this.break);
  }

  get onlyLink(): EventLink | undefined {
    return this.prefixLinks.size + this.openingLinks.size === 0 ? this.link : undefined;
  }

  get isRelayed(): boolean {
    return this.vouchedMs !== undefined || this.setup.contact.facts.isTrackside;
  }

  /** A middle tier's own feed may be one that does. */
  get missesEvictions(): boolean {
    return this.isRelayed;
  }

  get isOutgrown(): boolean {
    return this.followed.isClogged && !this.isRelayed;
  }

  async open(): Promise<void> {
    const [clientId] = await Promise.all([logIn(this.link), this.keyLink.logIn()]);
    await this.keyLink.call(['CLIENT', 'TRACKING', 'ON', 'REDIRECT', clientId]);
    await this.link.call(['SUBSCRIBE', INVALIDATIONS]);
    const own = [FLEET_CHANNEL, this.setup.markerChannel];
    // Markers and the early fence need events in the server's own order, which no middle tier keeps.
    this.hearsMarkers =
      !this.isRelayed && !!(await this.link.tolerate(['SUBSCRIBE', ...own], own.length));
    // In turn with the changes that clients ask for meanwhile.
    const first = this.following.then(() => this.replacePrefixLink());
    this.following = first.catch(() => undefined);
    await first;
  }

  follow(interest: Interest, done: (result: FollowResult) => void): void {
    // A middle tier can warn of a key that it cannot follow only if it knows that the key is held.
    const isNamedAnyway = interest.holder === 'prefix' && this.isRelayed;
    const result = isNamedAnyway ? undefined : this.followed.resultWithoutTracking(interest);
    if (result) return done(result);
    const { key, database, holder } = interest;
    const isNew = this.followed.add(key);
    this.keyLink.sendIn(database, ['PTTL', key], (reply) => {
      if (isError(reply)) return done('unavailable');
      const ttl = Number(lineOf(reply));
      if (ttl === NO_SUCH_KEY && isNew && holder !== 'tracker') this.followed.noteAbsent(key);
      done(ttl);
    });
  }

  /** A BCAST client would cost the server's table nothing directly, so it keeps to the budget. */
  redirectFor(holder: 'tracker' | 'prefix'): number | undefined {
    if (this.isRelayed) return undefined;
    return holder === 'tracker' || this.followed.hasRoom ? this.link.clientId : undefined;
  }

  watchSlotOf(key: Bytes): void {
    this.link.slots.watch(key);
  }

  notePresence(): void {
    // The server reports evictions to this feed, so it need not know which keys exist.
  }

  catchUp(done: () => void, isConfirming = false): void {
    let left = 1 + this.prefixLinks.size;
    const onPong = (): void => {
      if (--left === 0) done();
    };
    for (const link of this.prefixLinks) link.ping(onPong);
    this.link.send(isConfirming && this.isRelayed ? CONFIRMING_PING : ['PING'], (reply) => {
      const vouched = stringOf(elements(reply)?.[1] ?? '');
      if (vouched) this.vouchedMs = Number(vouched) || 0;
      this.authorId = 0;
      this.hasJustFlushed = false;
      onPong();
    });
  }

  async verify(): Promise<void> {
    await this.keyLink.ask((onReply) => this.keyLink.send(['PING'], onReply));
  }

  followPrefixes(): Promise<void> {
    this.following = this.following
      .then(() => this.replacePrefixLink())
      .catch((thrown: unknown) => this.break(reasonOf(thrown)));
    return this.following;
  }

  close(kill: boolean): void {
    this.isClosed = true;
    const links = [this.link, this.keyLink, ...this.prefixLinks, ...this.openingLinks];
    for (const link of links) link.close(kill);
  }

  private connect(audience: Audience): FeedLink {
    const onMessage = (channel: Bytes, payload: Payload) => this.report(audience, channel, payload);
    return new FeedLink(this.setup, onMessage, () => {
      this.hasJustFlushed = false;
      this.setup.listener.onBatchEnd();
    });
  }

  private report(audience: Audience, channel: Bytes, payload: Payload): void {
    const { listener, markerChannel } = this.setup;
    if (typeof payload === 'string') {
      if (channel === markerChannel) this.authorId = Number(payload) || 0;
    } else if (payload === null || (this.flushesByKey && payload[0] === FLUSH_KEY)) {
      // A middle tier also sends a null that is meant for BCAST clients alone.
      if (audience === 'prefixes' && this.isRelayed) listener.onBroadcastGap();
      if (audience !== 'readers' || this.hasJustFlushed) return;
      this.hasJustFlushed = true;
      this.followed.clear();
      // A middle tier sends the same null after a gap.
      listener.onFlush(!this.isRelayed);
    } else if (audience === 'prefixes') {
      // The server holds BCAST invalidations back past any marker, so their author is unknown.
      for (const key of payload) listener.onChange(key, audience, 0);
    } else {
      for (const key of payload) {
        this.followed.remove(key);
        listener.onChange(key, audience, this.authorId);
      }
    }
  }

  /** A server cannot drop one prefix, or take another while subscribed, so the link is replaced. */
  private async replacePrefixLink(): Promise<void> {
    const wanted = this.setup.listener.prefixes();
    const { prefixes } = this;
    const isSame = wanted.length === prefixes.length && wanted.every((p, i) => p === prefixes[i]);
    if (isSame || this.isClosed) return;
    const old = [...this.prefixLinks];
    if (wanted.length > 0) {
      const link = this.connect('prefixes');
      this.openingLinks.add(link);
      const options = ['BCAST', ...wanted.flatMap((prefix) => ['PREFIX', prefix])];
      await link.call(['CLIENT', 'TRACKING', 'ON', 'REDIRECT', await logIn(link), ...options]);
      await link.call(['SUBSCRIBE', INVALIDATIONS]);
      this.openingLinks.delete(link);
      this.prefixLinks.add(link);
      void link.closed.then((reason) => this.prefixLinks.has(link) && this.break(reason));
    }
    this.prefixes = wanted;
    for (const link of old) {
      // It may still hold changes from before the new link listened, and fences may be waiting.
      await link.call(['PING']);
      this.prefixLinks.delete(link);
      await link.call(['PING']).finally(() => link.close(false));
    }
  }
}

/** Gives the link's client ID. */
async function logIn(link: FeedLink): Promise<Bytes> {
  await link.logIn();
  if (link.clientId === undefined) throw new FeedRefused('CLIENT ID is refused');
  return String(link.clientId);
}
