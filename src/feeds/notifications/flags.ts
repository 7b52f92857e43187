// The server's notify-keyspace-events setting, which it shares with every other subscriber.
//
// Unread events count toward maxmemory, so a subscriber that hears every eviction makes the server
// evict more, until no key is left. The rule here is that no flag that the proxy adds may bring
// `evicted` events to anyone else's pattern.
import { Refusal } from '../../upstream/health/control.js';
import { hasArrays } from '../../upstream/health/features.js';
import { FeedRefused, type FeedSetup } from '../feed.js';
import { FLEET_CHANNEL, listSubscribers } from '../budget/subscribers.js';

export const FLAGS = 'notify-keyspace-events';

export const NO_NOTIFICATIONS = 'the upstream has no keyspace notifications';

/** K has events published on a channel for each key, and E on one for each kind of event. */
type ChannelFlag = 'K' | 'E';

/** The flag that a feed needs would bring `evicted` events to the application's subscribers. */
export class FlagUnsafe extends FeedRefused {}

const without = (flags: string, others: string): string =>
  [...flags].filter((flag) => !others.includes(flag)).join('');

export class NotificationFlags {
  /** Patterns that this feed is known to hold. If there are no more, nobody need be listed. */
  ownPatterns = 0;
  /** Missing where CONFIG is refused, and the operator vouches for the flags. */
  private current: string | undefined;
  /** The classes of event that this server has, but for evictions. */
  private readonly classes: string;
  /** Classes that are added with the others, but that the feed can do without. */
  private readonly optional: string;
  private checkedPatterns = 0;

  constructor(private readonly setup: FeedSetup) {
    const { release, canUnblock } = setup.contact.facts;
    const hasStreams = release >= 500 || (release === 0 && canUnblock);
    this.classes = `g$lshzx${hasStreams ? 't' : ''}${release >= 602 ? 'd' : ''}`;
    this.optional = hasArrays(setup.contact.facts) ? 'a' : '';
  }

  /** The classes that the feed needs, where it cannot read the flags. Only modules raise `d`. */
  get unreadClasses(): string {
    return this.current === undefined ? this.classes.replace('d', '') : '';
  }

  /** Nothing where the flags cannot be read. A server writes A for all the classes together. */
  has(flag: string): boolean | undefined {
    const { current } = this;
    if (current === undefined) return undefined;
    return current.includes(flag) || (current.includes('A') && !'KE'.includes(flag));
  }

  /** Adds what is lacking, if the proxy may. Rejects with `FeedRefused` if something still is. */
  async require(channels: ChannelFlag): Promise<void> {
    await this.read();
    const lacking = this.lacking(channels);
    if (lacking && this.setup.node.context.settings.configureKeyspace) {
      const optional = this.optional && !this.has(this.optional) ? this.optional : '';
      await this.add(lacking + optional + ((await this.mayAddEvictions()) ? 'e' : ''));
    }
    this.check(channels);
  }

  async verify(channels: string): Promise<void> {
    const heardArrays = this.optional && this.has(this.optional);
    await this.read();
    if (heardArrays && !this.has(this.optional)) this.setup.listener.onGap();
    this.check(channels);
    await this.withdrawEvictions();
  }

  private lacking(channels: string): string {
    return [...(channels + this.classes)].filter((flag) => this.has(flag) === false).join('');
  }

  private check(channels: string): void {
    const lacking = this.lacking(channels);
    if (lacking) throw new FeedRefused(`${FLAGS} is "${this.current}", which lacks ${lacking}`);
  }

  private async read(): Promise<void> {
    const { contact, node } = this.setup;
    if (contact.facts.configRefusal) return;
    this.current = await contact.control.setting(FLAGS);
    if (this.current !== undefined) return;
    // A server that answers CONFIG GET and does not list the setting lacks it, or else hides it.
    const { feed, feedCanaryKey } = node.context.settings;
    if (feed === 'auto' || !feedCanaryKey)
      throw new FeedRefused(`${NO_NOTIFICATIONS}: CONFIG GET does not show ${FLAGS}`);
  }

  /** Whoever set K or E has subscribers, though they may not be connected just now. */
  private async mayAddEvictions(): Promise<boolean> {
    if (this.has('K') || this.has('E') || this.has('e')) return false;
    return !(await this.othersUsePatterns());
  }

  private async othersUsePatterns(): Promise<boolean> {
    const { contact } = this.setup;
    const patterns = (await contact.control.info('stats'))?.get('pubsub_patterns');
    if (patterns === String(this.ownPatterns)) return false;
    const subscribers = await listSubscribers(contact);
    return subscribers?.some(({ isFeed, patterns }) => !isFeed && patterns > 0) ?? true;
  }

  private async add(added: string): Promise<void> {
    const { budget, dryRun } = this.setup;
    const mayReachOthers = /[KE]/.test(added) && this.has('e') && budget.hasMaxMemory;
    if (mayReachOthers && (await this.othersUsePatterns())) {
      throw new FlagUnsafe(
        `adding ${added} to ${FLAGS} could bring evictions to other clients' patterns`,
      );
    }
    const [from, to] = [this.current ?? '', `${this.current}${added}`];
    this.current = to;
    if (dryRun) return dryRun(from, to);
    const steps = [
      ['CONFIG', 'SET', FLAGS, to],
      ['PUBLISH', FLEET_CHANNEL, added],
    ];
    // In one transaction, or another proxy could find the flags in order and miss the gap.
    let refusal = await this.firstRefusal([['MULTI'], ...steps, ['EXEC']]);
    // A full server queues nothing, but runs both commands by themselves.
    if (refusal?.message.startsWith('OOM')) refusal = await this.firstRefusal(steps);
    if (refusal) {
      this.current = from;
      throw new FeedRefused(`${FLAGS} cannot be set: ${refusal.message}`);
    }
    this.logChange(from, to);
    if (!added.includes('e')) return;
    budget.hasAddedEvictedEvents = true;
    // Only this shows what A stands for on a server that has classes which the proxy does not know.
    const shown = (await this.setup.contact.control.setting(FLAGS)) ?? '';
    budget.spellingOfA = shown.includes('A') ? without(to, shown) : undefined;
  }

  /** Takes back the proxy's own `e` once a client that came later could be hearing it. */
  private async withdrawEvictions(): Promise<void> {
    const { budget, contact } = this.setup;
    const { patterns = 0, hasMaxMemory, hasAddedEvictedEvents } = budget;
    if (!hasAddedEvictedEvents || !hasMaxMemory || patterns === this.checkedPatterns) return;
    const isHeard = patterns > 0 && (await this.othersUsePatterns());
    this.checkedPatterns = patterns;
    if (!isHeard || !this.current) return;
    const from = this.current;
    // Someone else has set A since, and spelling it out could lose a class of theirs.
    if (from.includes('A') && !budget.spellingOfA) return;
    const to = without(
      from.replace('A', () => budget.spellingOfA!),
      'e',
    );
    if ((await contact.control.ask('CONFIG', 'SET', FLAGS, to)) instanceof Refusal) return;
    budget.hasAddedEvictedEvents = false;
    this.current = to;
    this.logChange(from, to);
  }

  private async firstRefusal(steps: readonly string[][]): Promise<Refusal | undefined> {
    const { control } = this.setup.contact;
    const answers = await Promise.all(steps.map((step) => control.ask(...step)));
    return answers.find((answer) => answer instanceof Refusal);
  }

  private logChange(from: string, to: string): void {
    const { name, context } = this.setup.node;
    context.log.warn({ upstream: name, from, to }, `Changed ${FLAGS}`);
  }
}
