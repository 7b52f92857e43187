// Makes sure that a read's keys cannot change unseen: has the feed follow each before the read is
// sent, and learns when each expires.
import type { FollowResult, Interest } from '../feeds/feed.js';
import { NO_SUCH_KEY } from '../feeds/feed.js';
import { type Bytes, bulk } from '../resp/encode.js';
import { Request } from '../resp/request.js';
import type { Counters } from '../telemetry/counters.js';
import { OWN, type Scope, scopeOf } from '../upstream/access/scope.js';
import type { Sender, Source } from '../upstream/exchange.js';
import type { Topology } from '../upstream/routing.js';
import type { Feeds } from './feeds.js';
import type { ReadInFlight } from './read-in-flight.js';

const PTTL = `*2\r\n${bulk('PTTL')}`;
const INTEGER = 0x3a; // :

type Holder = Interest['holder'];

export class Coverage {
  private deniedPttl = new WeakSet<Scope>();

  constructor(
    private readonly feeds: Feeds,
    private readonly topology: Topology,
    private readonly counters: Counters,
  ) {}

  forgetDenials(): void {
    this.deniedPttl = new WeakSet();
  }

  /** `fallback` is who still needs the keys if the budget has no room for the cache. */
  follow(read: ReadInFlight, scope: Scope, holder: Holder, fallback?: Holder): void {
    read.holder = holder;
    read.keys.forEach(({ key }, index) => {
      const keeper = this.feeds.of(this.topology.nodeOf(key));
      const attempt = (interest: Interest): void => {
        if (keeper) keeper.follow(interest, (result) => onResult(interest, result));
        else onResult(interest, 'unavailable');
      };
      const onResult = (interest: Interest, result: FollowResult): void => {
        if (result === 'if-present') {
          return this.askTtl(key, scope, this.topology.sharedSender(scope), (ttl) => {
            if (ttl === undefined || ttl === NO_SUCH_KEY) onResult(interest, 'unavailable');
            else attempt({ ...interest, isPresent: true });
          });
        }
        const isRefused = result === 'over-budget' || result === 'unavailable';
        read.isOverBudget ||= result === 'over-budget' || interest.holder === fallback;
        if (isRefused && fallback && interest.holder !== fallback) {
          return attempt({ ...interest, holder: fallback });
        }
        if (isRefused) read.isCovered = false;
        // A tracked key's deadline holds even where no feed follows the key.
        const isTracked = interest.holder === 'tracker' || interest.holder === 'prefix';
        if (typeof result === 'number') read.learn(index, result);
        else if (isRefused && !isTracked) read.learn(index, undefined);
        else read.unaskedTtls.push(index);
        read.noteFollowed();
      };
      attempt({ key, database: scope.database, holder, isPresent: false });
    });
  }

  /** For keys whose TTLs no client's read is waiting behind. */
  followAlone(read: ReadInFlight, scope: Scope, holder: Holder): void {
    this.follow(read, scope, holder);
    read.whenFollowed(() => this.askTtls(read, scope, this.topology.sharedSender(scope)));
  }

  /** Asks for the TTLs that the feed did not give, on a shared link and ahead of the read. */
  askTtls(read: ReadInFlight, scope: Scope, shared: Sender): void {
    const { holder } = read;
    for (const index of read.unaskedTtls.splice(0)) {
      const { key } = read.keys[index]!;
      const node = this.topology.nodeOf(key);
      this.askTtl(key, scope, shared, (ttl, source) => {
        const isCovered = ttl !== undefined && source.node === node && this.feeds.covers(source);
        const interest = { key, database: scope.database, holder, isPresent: false };
        if (isCovered) this.feeds.of(node)?.feed?.notePresence(interest, ttl !== NO_SUCH_KEY);
        else read.isCovered = false;
        read.learn(index, ttl);
      });
    }
  }

  /** A client's user may be denied PTTL. The proxy's own user then asks. */
  private askTtl(
    key: Bytes,
    scope: Scope,
    shared: Sender,
    done: (ttl: number | undefined, source: Source) => void,
  ): void {
    const request = new Request(PTTL + bulk(key), 'PTTL', 2, ['PTTL', key]);
    const onReply = (reply: Bytes, source: Source): void =>
      done(reply.charCodeAt(0) === INTEGER ? Number(reply.slice(1, -2)) : undefined, source);
    const askAsProxy = (): void =>
      this.topology.sharedSender(scopeOf(OWN, scope.database, 2)).send({ request, onReply });
    this.counters.upstreamCommandsAdded++;
    if (this.deniedPttl.has(scope)) return askAsProxy();
    shared.send({
      request,
      onReply: (reply, source) => {
        if (!reply.startsWith('-NOPERM')) return onReply(reply, source);
        this.deniedPttl.add(scope);
        askAsProxy();
      },
    });
  }
}
