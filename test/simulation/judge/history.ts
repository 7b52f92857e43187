// All that the server did, in order. A moment is a place in that order.
import type { Cause, Stored } from '../model/keyspace.js';
import type { Client, Observer } from '../model/server.js';
import type { Trace } from '../trace.js';
import type { Time } from '../world/time.js';

/** Others' writes may take effect this late. */
export const STALE_MS = 1000;

interface Version {
  /** A list's elements are joined. */
  readonly value: string | undefined;
  readonly deadline: number;
  readonly moment: number;
  readonly at: number;
  /** No feed need have heard of it, so only the bound on time applies. */
  readonly isUnheard: boolean;
  /** A read that is sent after this time must show it. */
  readonly dueAt: number;
}

/** One key as a reply showed it. `true` stands for any value. */
export interface Sighting {
  readonly database: number;
  readonly key: string;
  readonly value: string | undefined | true;
}

export interface Execution {
  readonly moment: number;
  readonly at: number;
  readonly step: number;
  readonly user: string;
  readonly database: number;
  readonly reply: string;
  /** The database and key of each change that it made. */
  readonly changed: string[];
}

const NEVER_WRITTEN: Version[] = [
  { value: undefined, deadline: Infinity, moment: 0, at: 0, isUnheard: false, dueAt: 0 },
];

/** The proxy may change the timeout of a blocking pop, and the case of a name. */
export const signatureOf = ([name, ...args]: string[]) =>
  [name.toLowerCase(), ...(/^blpop$/i.test(name) ? args.slice(0, 1) : args)].join(' ');

export class History implements Observer {
  moment = 0;
  /** Until this time, a fault may keep any change from the feeds. */
  unheardUntil = 0;
  readonly executions = new Map<string, Execution[]>();
  private readonly sent = new Map<string, number>();
  private readonly versions = new Map<string, Version[]>();
  private changed: string[] = [];

  constructor(
    private readonly time: Time,
    private readonly trace: Trace,
    private readonly isHeard: (cause: Cause) => boolean,
    private readonly dueAt: (cause: Cause) => number,
  ) {}

  noteSent(args: string[]): void {
    const signature = signatureOf(args);
    this.sent.set(signature, (this.sent.get(signature) ?? 0) + 1);
  }

  onChange(database: number, key: string, stored: Stored | undefined, cause: Cause): void {
    const name = `${database} ${key}`;
    const isByCommand = cause === 'write' || cause === 'flush';
    const version = {
      value: stored && String(stored.value),
      deadline: stored?.deadline ?? Infinity,
      moment: isByCommand ? this.moment + 1 : ++this.moment,
      at: this.time.now,
      isUnheard: !this.isHeard(cause) || this.time.now < this.unheardUntil,
      dueAt: this.dueAt(cause),
    };
    if (!this.versions.has(name)) this.versions.set(name, [...NEVER_WRITTEN]);
    this.versions.get(name).push(version);
    if (isByCommand) this.changed.push(name);
    this.trace.note('server', `${cause} in db${database}: ${key} is ${version.value ?? 'absent'}`);
  }

  onWrite({ user, database, server }: Client, args: string[], reply: string): void {
    const { changed, time } = this;
    const signature = signatureOf(args);
    this.changed = [];
    this.moment++;
    if (signature.includes('__trackside__')) return;
    if (!this.executions.has(signature)) this.executions.set(signature, []);
    const { moment } = this;
    const execution = { moment, at: time.now, step: server.step, user, database, reply, changed };
    const runs = this.executions.get(signature).push(execution);
    const isRead = args[0] === 'eval' && args.length === 4;
    if (!isRead && runs > (this.sent.get(signature) ?? 0)) {
      this.trace.fail('Transparent', 'server', `${signature} ran more often than sent`, args[1]);
    }
  }

  /** The server forgets to report what was tracked on a link that has closed. */
  onClose({ tracking }: Client): void {
    if (tracking) this.unheardUntil = Math.max(this.unheardUntil, this.time.now + STALE_MS);
  }

  /**
   * The first moment from `floor` on at which a read that was sent at that time could see this.
   * Changes up to `certain` count even if no feed heard them.
   */
  firstSeen(seen: Sighting, floor: number, certain: number, sentAt: number): number | undefined {
    const versions = this.versionsOf(seen);
    let first: number | undefined;
    for (let at = versions.length - 1; at >= 0; at--) {
      const version = versions[at];
      if (this.shows(version, seen, sentAt)) first = Math.max(floor, version.moment);
      const isKnown = version.moment <= (version.isUnheard ? certain : Math.max(floor, certain));
      if (isKnown || version.dueAt < sentAt) break;
    }
    return first;
  }

  /** When the key last stopped being as it was seen. Nothing if it still is. */
  endOf(seen: Sighting): { moment: number; dueAt: number; isUnheard?: boolean } | undefined {
    const versions = this.versionsOf(seen);
    const last = versions.findLastIndex((version) => this.shows(version, seen, 0));
    const [{ deadline }, next] = [versions[last], versions[last + 1]];
    const hasExpired = seen.value !== undefined && deadline < (next?.at ?? this.time.now);
    return hasExpired ? { moment: next?.moment ?? Infinity, dueAt: deadline + STALE_MS } : next;
  }

  wasWritten(database: number, key: string, afterTime: number, beforeMoment: number): boolean {
    return this.versionsOf({ database, key }).some(
      ({ at, moment, value }) => at > afterTime && moment < beforeMoment && value !== undefined,
    );
  }

  private versionsOf({ database, key }: Omit<Sighting, 'value'>): Version[] {
    return this.versions.get(`${database} ${key}`) ?? NEVER_WRITTEN;
  }

  private shows({ value, deadline }: Version, seen: Sighting, sentAt: number): boolean {
    if (seen.value === undefined) return value === undefined || this.time.now > deadline;
    const isSame = seen.value === true ? value !== undefined : value === seen.value;
    return isSame && sentAt < deadline + 1;
  }
}
