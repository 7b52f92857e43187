// How much of one server's memory the proxies may take between them, and this proxy's share.
// Nothing is agreed between proxies: each reads the same figures, and counts the others.
import { clock } from '../../io/clock.js';
import type { Contact } from '../../upstream/health/server.js';
import { readTierReport } from '../../upstream/health/tier-report.js';
import type { UpstreamNode } from '../../upstream/exchange.js';
import { FLEET_CHANNEL, listSubscribers } from './subscribers.js';

const MIB = 1024 * 1024;
/** A server without `maxmemory` is taken to have at least this much, so that 5% is 64 MiB. */
const LEAST_UNLIMITED_SERVER = 1280 * MIB;
/** A server that refuses INFO may be a small one. 5% of this is 8 MiB. */
const UNKNOWN_SERVER = 160 * MIB;
/** A key in the server's tracking table takes this beside its name, and each reader as much. */
const TABLE_KEY_BYTES = 60;
const TABLE_READER_BYTES = 50;
/** A subscription and the one event that an eviction queues for it, beside the key's name. */
const SUBSCRIPTION_BYTES = 320;
const REFRESH_MS = 1000;
const LIMITED_FOR_MS = 10_000;
/** About this many proxies look for swollen feed links each time, however large the fleet is. */
const INSPECTORS = 4;
/** Before Redis 5, CLIENT LIST names every client, and its reply would itself evict keys. */
const MOST_CLIENTS_TO_LIST = 500;
/** A live proxy reads its feed at once, and pings it more often than the second of these. */
const UNREAD_SECONDS = 2;
const FROZEN_SECONDS = 12;
const LEAST_SWOLLEN_BYTES = 64 * 1024;

export const subscriptionBytes = (keyLength: number): number => SUBSCRIPTION_BYTES + 2 * keyLength;
export const tableEntryBytes = (keyLength: number): number =>
  TABLE_KEY_BYTES + TABLE_READER_BYTES + keyLength;

export class Budget {
  /** For the whole fleet. */
  bytes = 0;
  proxies = 1;
  /** These three are also true where the server's limit and policy cannot be read. */
  hasMaxMemory = true;
  canEvict = true;
  evictsByUse = true;
  /** LFU counts each use of a key, where LRU minds only the last. */
  countsUses = false;
  /** The server's tracking table, whoever filled it. */
  tableBytes = 0;
  tableReaders = 0;
  /** What this proxy has added to that table since it was measured. */
  addedTableBytes = 0;
  /** What this proxy's subscriptions take. */
  subscribedBytes = 0;
  /** What those that watch a cluster's slots take, beside them. */
  slotWatchBytes = 0;
  typicalKeyLength = 32;
  /** The databases that have keys. */
  databases: readonly number[] = [];
  /** The server's pattern subscriptions. Missing where INFO is refused. */
  patterns: number | undefined;
  /** Kept here because it outlasts a feed: this proxy switched the server's `evicted` events on. */
  hasAddedEvictedEvents = false;
  /** The flags that it set then, and that the server has since shown as A. */
  spellingOfA: string | undefined;
  private clients = 0;
  private isFull = false;
  private refreshedAt = -Infinity;
  private limitedAt = -Infinity;
  /** A contact is asked for what it has refused only once, to spare the server's ACL log. */
  private readonly cannotCount = new WeakSet<Contact>();
  private readonly cannotList = new WeakSet<Contact>();

  constructor(private readonly node: UpstreamNode) {}

  /** What this proxy may spend on subscriptions. The tracking table cannot take all of it away. */
  get subscriptionShare(): number {
    const share = Math.max(this.bytes - this.tableBytes, this.bytes / 2) / this.proxies;
    return Math.max(share - this.slotWatchBytes, share / 2);
  }

  /** The budget has lately kept a key from being held. */
  get isLimiting(): boolean {
    return clock.now - this.limitedAt < LIMITED_FOR_MS;
  }

  /** Where the server cannot evict, its writers fail as soon as it fills, so it is asked often. */
  get isDue(): boolean {
    return clock.now - this.refreshedAt >= REFRESH_MS || (this.isFull && this.subscribedBytes > 0);
  }

  noteLimit(): void {
    this.limitedAt = clock.now;
  }

  /** Measures the server, and now and then looks for frozen proxies on it. */
  async refresh(contact: Contact): Promise<void> {
    await this.measure(contact);
    if (contact.facts.isTrackside) return;
    const isCostly = contact.facts.release < 500 && this.clients > MOST_CLIENTS_TO_LIST;
    const isOwnTurn = this.proxies > 1 && Math.random() * this.proxies < INSPECTORS;
    if (this.hasMaxMemory && isOwnTurn && !isCostly) await this.closeSwollenFeeds(contact);
  }

  async measure(contact: Contact): Promise<void> {
    this.refreshedAt = clock.now;
    const added = this.addedTableBytes;
    if (contact.facts.hasTierReport) {
      const report = await readTierReport(contact.control);
      if (report) Object.assign(this, report.budget).addedTableBytes -= added;
      return;
    }
    const [info, proxies] = await Promise.all([
      contact.facts.info.size > 0 ? contact.control.info() : undefined,
      this.countProxies(contact),
    ]);
    // Each proxy on the tracking feed is one of the server's tracking clients.
    const { expectedProxies } = this.node.context.settings;
    this.proxies = proxies ?? Math.max(expectedProxies, Number(info?.get('tracking_clients') ?? 0));
    if (info) this.addedTableBytes -= added;
    this.takeFigures(info ?? new Map<string, string>());
    // TOUCH goes on clients' links, which such an upstream might close for it.
    if (contact.facts.hangsUp) this.evictsByUse = false;
  }

  private takeFigures(info: ReadonlyMap<string, string>): void {
    const figure = (name: string): number => Number(info.get(name) ?? 0);
    const policy = info.get('maxmemory_policy') ?? 'allkeys-lru';
    const [limit, used] = [figure('maxmemory'), figure('used_memory')];
    const isKnown = info.has('maxmemory');
    this.hasMaxMemory = limit > 0 || !isKnown;
    this.canEvict = this.hasMaxMemory && policy !== 'noeviction';
    this.evictsByUse = this.canEvict && /lru|lfu/.test(policy);
    this.countsUses = policy.includes('lfu');
    this.patterns = info.has('pubsub_patterns') ? figure('pubsub_patterns') : undefined;
    this.clients = figure('connected_clients');
    this.tableReaders = figure('tracking_total_items');
    this.tableBytes =
      figure('tracking_total_keys') * (TABLE_KEY_BYTES + this.typicalKeyLength) +
      this.tableReaders * TABLE_READER_BYTES;

    const counts = keyCounts(info);
    this.databases = counts.map(({ database }) => database);
    const whole = isKnown ? limit || Math.max(used, LEAST_UNLIMITED_SERVER) : UNKNOWN_SERVER;
    const setting = this.node.context.settings.upstreamMemoryBudget;
    const wanted = 'share' in setting ? whole * setting.share : setting.bytes;
    const room = limit > 0 ? limit - used + used * evictableShare(policy, counts) : Infinity;
    this.isFull = room < 4 * wanted;
    this.bytes = Math.floor(Math.max(Math.min(wanted, room / 2), 0));
    // Another Trackside answers from a table of its own, which has its own limits.
    if (info.has('trackside_version')) this.tableBytes = this.tableReaders = 0;
  }

  private async countProxies(contact: Contact): Promise<number | undefined> {
    const answer = this.cannotCount.has(contact)
      ? undefined
      : await contact.control.ask('PUBSUB', 'NUMSUB', FLEET_CHANNEL);
    if (Array.isArray(answer)) return Math.max(Number(answer[1]) || 0, 1);
    this.cannotCount.add(contact);
    return undefined;
  }

  /** A frozen proxy can neither read its events nor give subscriptions up, so a live one ends it. */
  private async closeSwollenFeeds(contact: Contact): Promise<void> {
    const subscribers = this.cannotList.has(contact) ? undefined : await listSubscribers(contact);
    if (!subscribers) this.cannotList.add(contact);
    const share = Math.max(this.bytes / this.proxies, LEAST_SWOLLEN_BYTES);
    for (const { id, isFeed, channels, idleSeconds, unreadBytes } of subscribers ?? []) {
      const subscribed = idleSeconds >= FROZEN_SECONDS ? channels * SUBSCRIPTION_BYTES : 0;
      const bytes = unreadBytes + subscribed;
      if (!isFeed || idleSeconds < UNREAD_SECONDS || bytes <= share) continue;
      if ((await contact.control.ask('CLIENT', 'KILL', 'ID', String(id))) !== 1) continue;
      const fields = { upstream: this.node.name, client: id, bytes };
      this.node.context.log.warn(fields, "Closed a frozen proxy's feed, which was over its share");
    }
  }
}

interface KeyCount {
  readonly database: number;
  readonly keys: number;
  readonly volatile: number;
}

function keyCounts(info: ReadonlyMap<string, string>): KeyCount[] {
  return [...info].flatMap(([name, value]) => {
    const [, database, keys, volatile] =
      /^db(\d+):keys=(\d+),expires=(\d+)/.exec(`${name}:${value}`) ?? [];
    if (database === undefined) return [];
    return { database: Number(database), keys: Number(keys), volatile: Number(volatile) };
  });
}

/** The share of its keys that the server may evict to make room. */
function evictableShare(policy: string, counts: readonly KeyCount[]): number {
  if (!policy.startsWith('volatile')) return policy === 'noeviction' ? 0 : 1;
  const total = (of: 'keys' | 'volatile') => counts.reduce((sum, count) => sum + count[of], 0);
  return total('volatile') / Math.max(total('keys'), 1);
}
