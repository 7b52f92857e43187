// Subscribes to the events of every key but its eviction, on the channels named after the events.
import type { Bytes } from '../../resp/encode.js';
import type { FeedLink } from '../link/link.js';

export const EVERY_EVENT = '__keyevent@*__:*';
const ALL_BUT_EVICTED = ['__keyevent@*__:[^e]*', '__keyevent@*__:e[^v]*'];

/** What Redis up to 8 and Valkey call their events. Only a pattern can hear a module's. */
const EVENT_NAMES = `append ardel ardelrange arinsert armset arring arseek arset
  copy_to decrby del expire expired hdel hexpire hexpired hincrby
  hincrbyfloat hpersist hset incrby incrbyfloat linsert lpop lpush lrem lset ltrim move_from move_to
  persist pfadd rename_from rename_to restore rpop rpush sadd sdiffstore set setbit setrange
  sinterstore sortstore spop srem sunionstore xadd xdel xgroup-create xgroup-createconsumer
  xgroup-delconsumer xgroup-destroy xgroup-setid xsetid xtrim zadd zdiffstore zincr zinterstore
  zpopmax zpopmin zrangestore zrem zrembylex zrembyrank zrembyscore zremrangebylex zremrangebyrank
  zremrangebyscore zunionstore georadiusstore geosearchstore`.split(/\s+/);

/** An ACL allows a pattern only by its exact text, so the channels may have to be named one by one. */
export class AllEvents {
  private byName: Map<number, Promise<unknown>> | undefined;
  private readonly heard = new Set<number>();

  constructor(private readonly link: FeedLink) {}

  get patterns(): number {
    return this.byName ? 0 : ALL_BUT_EVICTED.length;
  }

  async subscribe(): Promise<void> {
    if (await this.link.tolerate(['PSUBSCRIBE', ...ALL_BUT_EVICTED], 2)) return;
    this.byName = new Map();
    await this.add([0]);
  }

  async unsubscribe(): Promise<void> {
    const channels = [...(this.byName?.keys() ?? [])].flatMap(channelsOf);
    if (this.byName) await this.link.call(['UNSUBSCRIBE', ...channels], channels.length);
    else await this.link.call(['PUNSUBSCRIBE', ...ALL_BUT_EVICTED], 2);
  }

  hears(database: number): boolean {
    return !this.byName || this.heard.has(database);
  }

  /** Resolves once these databases are heard too. */
  async add(databases: readonly number[]): Promise<void> {
    const { byName } = this;
    if (!byName) return;
    for (const database of databases.filter((one) => !byName.has(one))) {
      const subscribed = this.link.call(['SUBSCRIBE', ...channelsOf(database)], EVENT_NAMES.length);
      const onRefused = (thrown: unknown): never => {
        byName.delete(database);
        throw thrown;
      };
      byName.set(
        database,
        subscribed.then(() => this.heard.add(database), onRefused),
      );
    }
    await Promise.all(databases.map((database) => byName.get(database)!));
  }
}

const channelsOf = (database: number): Bytes[] =>
  EVENT_NAMES.map((name) => `__keyevent@${database}__:${name}`);
