// Finds evictions where the feed may not listen to them. A DEL of an evicted key gives no event
// either, so whenever the server's count of evictions moves, every held key is asked after.
import { clock } from '../../io/clock.js';
import { type Bytes, integer, isError } from '../../resp/encode.js';
import { type FeedSetup, NO_SUCH_KEY } from '../feed.js';
import type { FollowedKey, FollowedKeys } from './followed-keys.js';
import { FeedLink } from '../link/link.js';

/** How many keys the whole fleet may check in each heartbeat: with EXISTS, or a PTTL for each. */
const MOST_KEYS = { batched: 20_000, singly: 2000 };
const LEAST_KEYS = 200;
const BATCH = 100;
/** The limit on keys is lifted once the server has evicted nothing for this long. */
const CALM_MS = 60_000;

export class EvictionCheck {
  private seenCount = '0';
  private wereHeard = true;
  private movedAt = -Infinity;
  private link: FeedLink | undefined;
  /** A cluster takes no EXISTS across slots, Redis 4 to 6.0 count it as a use, and ACLs deny it. */
  private mayBatch: boolean;
  private isClosed = false;

  constructor(
    private readonly setup: FeedSetup,
    private readonly keys: FollowedKeys,
    private readonly onGone: (followed: FollowedKey) => void,
  ) {
    const { info, release } = setup.contact.facts;
    this.mayBatch = info.get('cluster_enabled') !== '1' && (release >= 602 || release === 302);
  }

  /**
   * Calls `respond` if the server may have evicted a key unheard. The count is taken as seen only
   * once that has succeeded, since a busy server can refuse any step and the feed lives on.
   */
  async poll(areHeard: boolean, respond: () => Promise<void> | void): Promise<void> {
    if (areHeard) this.keys.mostKeys = Infinity;
    else this.wereHeard = false;
    if (this.wereHeard) return;
    const { control, facts } = this.setup.contact;
    const stats = facts.info.size > 0 ? await control.info('stats') : undefined;
    const count = stats?.get('evicted_keys');
    const haveHappened = count !== this.seenCount;
    if (haveHappened) this.movedAt = clock.now;
    const fleetLimit = this.mayBatch ? MOST_KEYS.batched : MOST_KEYS.singly;
    const limit = Math.max(fleetLimit / this.setup.budget.proxies, LEAST_KEYS);
    this.keys.mostKeys = clock.now - this.movedAt < CALM_MS ? limit : Infinity;
    if (haveHappened) await respond();
    this.seenCount = count ?? this.seenCount;
    this.wereHeard = areHeard;
  }

  /** Reports each held key that no longer exists. */
  async findEvicted(): Promise<void> {
    const { keys, setup } = this;
    const held: FollowedKey[] = [];
    await keys.forEachThatMayExist((followed) => {
      if (setup.listener.lastUseOf(followed.key, true) === undefined) return;
      if (held.length + 1 <= keys.mostKeys) held.push(followed);
      else keys.release(followed);
    });
    if (held.length === 0) return;
    setup.listener.noteCost(this.mayBatch ? held.length / BATCH : held.length);
    const link = await this.connect();
    const batches: FollowedKey[][] = [];
    for (const followed of held.sort((a, b) => a.database - b.database)) {
      const last = batches.at(-1);
      if (last?.[0]?.database === followed.database && last.length < BATCH) last.push(followed);
      else batches.push([followed]);
    }
    await Promise.all(batches.map((batch) => this.check(link, batch)));
    setup.listener.onBatchEnd();
  }

  close(): void {
    this.isClosed = true;
    this.link?.close(false);
  }

  private async connect(): Promise<FeedLink> {
    if (this.isClosed) throw new Error('the feed was closed');
    if (this.link) return this.link;
    const link = (this.link = new FeedLink(this.setup));
    const forget = (): void => {
      if (this.link === link) this.link = undefined;
    };
    void link.closed.then(forget);
    await link.logIn().catch((thrown: unknown) => {
      forget();
      link.close(false);
      throw thrown;
    });
    return link;
  }

  private async check(link: FeedLink, batch: FollowedKey[]): Promise<void> {
    const ask = (args: Bytes[]): Promise<Bytes> =>
      link.ask((onReply) => link.sendIn(batch[0]!.database, args, onReply));
    if (this.mayBatch) {
      const reply = await ask(['EXISTS', ...batch.map(({ key }) => key)]);
      if (reply === integer(batch.length)) return;
      if (/^-(NOPERM|ERR unknown)/.test(reply)) this.mayBatch = false;
    }
    const checkOne = async (followed: FollowedKey): Promise<void> => {
      const reply = await ask(['PTTL', followed.key]);
      if (isError(reply)) this.keys.release(followed);
      else if (reply === integer(NO_SUCH_KEY)) this.onGone(followed);
    };
    await Promise.all(batch.map(checkOne));
  }
}
