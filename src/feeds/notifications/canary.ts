// Proves the notification flags by writing one key, and hearing an event of each class. A whole fleet
// shares the key, so an event that another proxy's write raised is proof too.
import { pause } from '../../io/backoff.js';
import { clock } from '../../io/clock.js';
import { type Bytes, fromText } from '../../resp/encode.js';
import { Refusal } from '../../upstream/health/control.js';
import { FeedRefused, type FeedSetup, NO_SUCH_KEY } from '../feed.js';
import { FLAGS } from './flags.js';

const LIFE_MS = '10000';
/** A class is proven anew once this has passed, so that its loss is found within a second. */
const PROOF_LASTS_MS = 400;
const EXPIRY_WAIT_MS = 3;

/** A write that makes a key of each class. Its event has the command's name. */
const COLLECTIONS: Readonly<Record<string, readonly [name: string, ...args: string[]]>> = {
  l: ['RPUSH', ''],
  s: ['SADD', ''],
  h: ['HSET', '', ''],
  z: ['ZADD', '0', ''],
  t: ['XADD', '*', '', ''],
};
const CLASS_OF_EVENT = new Map<Bytes, string>([
  ['set', '$'],
  ['expire', 'g'],
  ['expired', 'x'],
  ...Object.entries(COLLECTIONS).map(([flag, [name]]) => [name.toLowerCase(), flag] as const),
]);

const isDenied = (answer: unknown): answer is Refusal =>
  answer instanceof Refusal && /^(NOPERM|ERR unknown command)/.test(answer.message);

export class Canary {
  readonly key: Bytes | undefined;
  private readonly name: string | undefined;
  /** By class: how many of its events have come, and when the last did. */
  private readonly heard = new Map<string, { readonly count: number; readonly at: number }>();
  private readonly unprovable = new Set<string>();
  /** Since the key was left to expire, another proxy has deleted it, or the server evicted it. */
  private wasRemovedEarly = false;
  private lastEvent: Bytes = '';

  /** `classes` are those that nothing else can show. `caughtUp` waits for the feed's events. */
  constructor(
    private readonly setup: FeedSetup,
    private readonly classes: () => string,
    private readonly caughtUp: () => Promise<unknown>,
  ) {
    this.name = setup.node.context.settings.feedCanaryKey;
    this.key = this.name && fromText(this.name);
  }

  noteEvent(event: Bytes): void {
    this.wasRemovedEarly ||= this.lastEvent === 'expire' && /^(del|evicted)$/.test(event);
    this.lastEvent = event;
    const flag = CLASS_OF_EVENT.get(event);
    if (flag) this.heard.set(flag, { count: this.countOf(flag) + 1, at: clock.now });
  }

  /** Rejects with `FeedRefused` if a write that has run gave no event. */
  async prove(): Promise<void> {
    const { name } = this;
    if (!name) return this.giveUpOn(this.classes(), 'no --feed-canary-key was given');
    const before = new Map([...this.heard.keys()].map((flag) => [flag, this.countOf(flag)]));
    const due = [...this.classes()].filter((flag) => this.isDue(flag));
    const isExpiring = due.includes('x') && (await this.leaveToExpire(name));
    // These travel together, and the last leaves the key with a TTL.
    const [hasExpired, written, answer] = await Promise.all([
      isExpiring && this.isGone(name),
      this.writeCollections(name, due),
      this.ask('SET', name, '', 'PX', LIFE_MS),
    ]);
    if (answer instanceof Refusal) {
      if (!/^(MOVED|ASK|CLUSTERDOWN) /.test(answer.message))
        throw new FeedRefused(`the canary key cannot be written: ${answer.message}`);
      return this.giveUpOn(this.classes(), 'another node of the cluster has the canary key');
    }
    await this.caughtUp();
    const isUnheard = (flag: string) => this.countOf(flag) === (before.get(flag) ?? 0);
    const unheard = ['$', 'g', ...written].filter(isUnheard);
    if (hasExpired && !this.wasRemovedEarly && isUnheard('x')) {
      if (!this.setup.budget.canEvict) unheard.push('x');
      else this.giveUpOn('x', 'the canary key went without an event, perhaps by eviction');
    }
    if (unheard.length === 0) return;
    throw new FeedRefused(
      `writing the canary key gave no event of the classes ${unheard.join('')}, so ${FLAGS} is not right`,
    );
  }

  private countOf(flag: string): number {
    return this.heard.get(flag)?.count ?? 0;
  }

  private isDue(flag: string): boolean {
    const age = clock.now - (this.heard.get(flag)?.at ?? -Infinity);
    return age >= PROOF_LASTS_MS && !this.unprovable.has(flag);
  }

  /** Gives the classes whose writes ran. One that met another proxy's value is left for later. */
  private async writeCollections(key: string, due: readonly string[]): Promise<string[]> {
    const writes = Object.entries(COLLECTIONS).filter(([flag]) => due.includes(flag));
    const denials = new Map<string, string>();
    const written = await Promise.all(
      writes.map(async ([flag, [name, ...args]]) => {
        const answers = await Promise.all([this.ask('DEL', key), this.ask(name, key, ...args)]);
        const denial = answers.find(isDenied);
        if (denial) denials.set(flag, denial.message);
        return answers[1] instanceof Refusal ? [] : [flag];
      }),
    );
    this.giveUpOn([...denials.keys()].join(''), [...new Set(denials.values())].join('; '));
    return written.flat();
  }

  private async leaveToExpire(key: string): Promise<boolean> {
    this.wasRemovedEarly = false;
    if ((await this.ask('SET', key, '', 'PX', '1')) instanceof Refusal) return false;
    await pause(EXPIRY_WAIT_MS, this.setup.node.signal);
    return true;
  }

  private async isGone(key: string): Promise<boolean> {
    const ttl = await this.ask('PTTL', key);
    if (isDenied(ttl)) this.giveUpOn('x', ttl.message);
    return ttl === NO_SUCH_KEY;
  }

  private ask(...args: string[]): Promise<unknown> {
    return this.setup.contact.control.ask(...args);
  }

  /** The feed stays healthy on the operator's word. Nothing is tried twice, to spare the ACL log. */
  private giveUpOn(flags: string, reason: string): void {
    const classes = [...flags].filter((flag) => !this.unprovable.has(flag));
    if (classes.length === 0) return;
    for (const flag of classes) this.unprovable.add(flag);
    const { name, context } = this.setup.node;
    const message = `Cannot prove ${FLAGS}; changes go unseen unless it has these classes`;
    context.log.warn({ upstream: name, classes: classes.join(''), reason }, message);
  }
}
