// How the per-key feed hears every key under the BCAST prefixes without hearing every eviction.
import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import { AllEvents } from './all-events.js';
import { FeedRefused, type FeedSetup } from '../feed.js';
import { FLAGS, type NotificationFlags } from './flags.js';
import type { FeedLink } from '../link/link.js';

const EVERY_KEY = '__keyspace@*__:*';
/** The server tries each pattern on each write, so one for every key is cheaper than many. */
const MOST_PATTERNS = 16;
/** Where nothing safe can be subscribed to, BCAST clients are told to forget everything this often. */
const DEAF_NOTICE_MS = 500;

type Listening =
  /** Patterns on the keys' own channels, which would also bring their `evicted` events. */
  | { readonly kind: 'by key'; readonly patterns: readonly Bytes[] }
  /** The channels of every other event, which need the flag E. */
  | { readonly kind: 'by event'; readonly events: AllEvents }
  | { readonly kind: 'deaf' };

const NOTHING: Listening = { kind: 'by key', patterns: [] };

const patternOf = (prefix: Bytes): Bytes =>
  `__keyspace@*__:${prefix.replace(/[*?[\]\\]/g, '\\$&')}*`;

export class PrefixEvents {
  private listening: Listening = NOTHING;
  /** The way of listening before this one, until the server has let go of it. */
  private old: Listening | undefined;
  /** The prefixes and conditions for which `listening` was chosen. */
  private chosenFor: string | undefined;
  private choosing = Promise.resolve();
  private noticeAt = -Infinity;

  constructor(
    private readonly setup: FeedSetup,
    private readonly link: FeedLink,
    private readonly flags: NotificationFlags,
  ) {}

  get needsEventChannels(): boolean {
    return this.listening.kind === 'by event';
  }

  follow(): Promise<void> {
    const chosen = this.choosing.then(() => this.choose());
    this.choosing = chosen.catch(() => undefined);
    return chosen;
  }

  /** For each heartbeat: the server's memory limit and flags may have changed. */
  async verify(): Promise<void> {
    await this.follow();
    const { listening, setup } = this;
    if (listening.kind === 'by event') await listening.events.add(setup.budget.databases);
    if (listening.kind !== 'deaf' || clock.now - this.noticeAt < DEAF_NOTICE_MS) return;
    this.noticeAt = clock.now;
    setup.listener.onBroadcastGap();
  }

  private async choose(): Promise<void> {
    const { budget, listener } = this.setup;
    await this.leaveOld();
    const prefixes = listener.prefixes();
    // Under `noeviction` too, since a full server's policy is what its operator changes first.
    const wouldHearEvictions = budget.hasMaxMemory && this.flags.has('e') !== false;
    const conditions = JSON.stringify([prefixes, wouldHearEvictions, this.flags.has('E')]);
    if (conditions === this.chosenFor) return;
    const old = this.listening;
    if (prefixes.length === 0) this.listening = NOTHING;
    else if (!wouldHearEvictions) this.listening = await this.listenByKey(prefixes);
    else if (old.kind !== 'by event') this.listening = await this.listenByEvent();
    this.chosenFor = conditions;
    this.old = old;
    await this.leaveOld();
  }

  /** A busy server may refuse this, and the next heartbeat then tries again. */
  private async leaveOld(): Promise<void> {
    if (this.old) await this.leave(this.old);
    this.old = undefined;
  }

  private async listenByKey(prefixes: readonly Bytes[]): Promise<Listening> {
    // An ACL allows a pattern only by its exact text, so a named user has at most the general one.
    const isNamedUser = (this.setup.node.context.dialer.ownAuth()?.length ?? 0) > 2;
    const choices = isNamedUser || prefixes.length > MOST_PATTERNS ? [] : [prefixes.map(patternOf)];
    for (const patterns of [...choices, [EVERY_KEY]]) {
      const isAllowed = await this.link.tolerate(['PSUBSCRIBE', ...patterns], patterns.length);
      if (isAllowed) return { kind: 'by key', patterns };
    }
    return this.goDeaf(`the proxy's user may not PSUBSCRIBE to ${EVERY_KEY}`);
  }

  private async listenByEvent(): Promise<Listening> {
    try {
      await this.flags.require('E');
      const events = new AllEvents(this.link);
      await events.subscribe();
      return { kind: 'by event', events };
    } catch (thrown) {
      if (!(thrown instanceof FeedRefused)) throw thrown;
      return this.goDeaf(`${thrown.message}. Add E to ${FLAGS}, or remove the class e`);
    }
  }

  private goDeaf(reason: string): Listening {
    const { name, context } = this.setup.node;
    const message =
      'BCAST prefixes cannot be followed, so their clients keep being told to start over';
    context.log.warn({ upstream: name, reason }, message);
    return { kind: 'deaf' };
  }

  /** Called once the new way is in place, so that no event falls between the two. */
  private async leave(old: Listening): Promise<void> {
    const now = this.listening;
    if (old === now) return;
    if (old.kind === 'deaf') return this.setup.listener.onBroadcastGap();
    if (old.kind === 'by event') return old.events.unsubscribe();
    const unused = old.patterns.filter(
      (one) => now.kind !== 'by key' || !now.patterns.includes(one),
    );
    if (unused.length > 0) await this.link.call(['PUNSUBSCRIBE', ...unused], unused.length);
  }
}
