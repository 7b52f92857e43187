// Judges one connection's replies as they arrive. Each must fit a moment of the server's history
// that is no earlier than the reply before it, or than anything that its proxy had revealed.
import { isDeepStrictEqual } from 'node:util';
import { Decoder, ReplyError, type Value } from '../../support/wire.js';
import { SCRIPTS } from '../model/data-commands.js';
import { GUEST } from '../model/server-commands.js';
import type { Stage } from '../stage.js';
import type { Gateway } from './gateway.js';
import { type Execution, type Sighting, signatureOf } from './history.js';
import { describe, type OwnCache } from './own-cache.js';

export interface Sent {
  readonly args: string[];
  readonly sentAt: number;
  /** The moments that its proxy had revealed, and that the server had reached, by then. */
  readonly revealed: number;
  readonly reached: number;
}

export const isRead = ([name, script]: string[]) =>
  /^(GET|MGET|EXISTS|LRANGE)$/.test(name) || script === SCRIPTS.get;
export const isWrite = (args: string[]) =>
  /^(M?SET|DEL|INCRBY|PEXPIRE|RPUSH|B?LPOP|FLUSHALL|PUBLISH|EVAL)$/.test(args[0]) && !isRead(args);

function keysOf([name, ...args]: string[]): string[] {
  if (/^(MGET|DEL|WATCH)$/.test(name)) return args;
  if (name === 'MSET') return args.filter((_, at) => at % 2 === 0);
  if (name === 'EVAL') return [args[2]];
  return /^(GET|EXISTS|LRANGE|SET|INCRBY|PEXPIRE|RPUSH|B?LPOP)$/.test(name) ? [args[0]] : [];
}

function decode(reply: string): Value {
  let decoded: Value;
  new Decoder(({ value }) => (decoded = value)).feed(reply);
  return decoded;
}

export class ReplyJudge {
  user = 'default';
  database = 0;
  protocol = 2;
  id: number | undefined;
  /** The words after CLIENT TRACKING, once that has been accepted. */
  tracking: string[] = [];
  /** An error has left the connection in a state that a client could not know. */
  isLost = false;
  private moment = 0;
  private caching: string | undefined;
  private queued: Sent[] | undefined;
  private watched: { database: number; key: string; at: number }[] = [];

  constructor(
    private readonly stage: Stage,
    private readonly who: string,
    private readonly gateway: Gateway,
    private readonly cache: OwnCache,
  ) {}

  get isOnOwnLink(): boolean {
    return this.queued !== undefined || this.watched.length > 0;
  }

  judge(sent: Sent, value: Value, raw: string): void {
    const { args } = sent;
    this.cache.checkAcknowledged(this.gateway, sent.sentAt);
    const isOtherProtocol = this.protocol === 3 ? /^[$*]-1\r/m : /^[_%>]/m;
    if (args[0] !== 'HELLO' && isOtherProtocol.test(raw)) this.wrong(sent, raw);
    if (value instanceof ReplyError) this.judgeError(sent, value.message);
    else if (this.isDenied(args)) this.fail('No new access', sent, 'was not refused');
    else if (args[0] === 'EXEC') this.judgeTransaction(sent, value);
    else if (this.queued && args[0] !== 'DISCARD') this.judgeQueued(sent, value);
    else this.judgeResult(sent, value);
    if (!this.queued && args[0] !== 'CLIENT') this.caching = undefined;
  }

  private isDenied(args: string[]): boolean {
    return this.user === GUEST.name && keysOf(args).some((key) => !key.startsWith(GUEST.prefix));
  }

  private judgeError(sent: Sent, message: string): void {
    const { args, sentAt } = sent;
    const isOfFault = /Trackside|BUSY/.test(message) && !this.stage.wasCalmSince(sentAt);
    const isExpected =
      (message.startsWith('NOPERM') && this.isDenied(args)) ||
      /--max-leased-links|^EXECABORT|without MULTI/.test(message);
    if (!isOfFault && !isExpected) this.wrong(sent, message);
    const mayHaveRun = message.includes('outcome of the command is unknown');
    const isEnd = /^(EXEC|DISCARD)$/.test(args[0]);
    const unrun = mayHaveRun ? [] : isEnd ? (this.queued ?? []) : [sent];
    for (const one of unrun) this.stage.noteRefused(one.args);
    if (isEnd) this.endTransaction();
    const isAboutState = isEnd || /^(MULTI|(UN)?WATCH)$/.test(args[0]);
    // A client is closed behind a WATCH or MULTI that was never sent, or the rest would run unguarded.
    this.isLost ||= isAboutState && (!isExpected || message.includes('--max-leased-links'));
    if (isWrite(args) || isEnd) this.dropOwnWrite(null);
  }

  private judgeQueued(sent: Sent, value: Value): void {
    if (value !== 'QUEUED') this.wrong(sent, value);
    this.queued.push(sent);
  }

  private judgeTransaction(exec: Sent, value: Value): void {
    const { queued, watched } = this;
    this.endTransaction();
    if (value === null && watched.length > 0 && queued) {
      return queued.forEach(({ args }) => this.stage.noteRefused(args));
    }
    if (!Array.isArray(value) || value.length !== queued?.length) return this.wrong(exec, value);
    const writes = queued.flatMap((sent, at) => this.judgeResult(sent, value[at]) ?? []);
    const unique = writes.filter(({ isUnique }) => isUnique);
    if (unique.some(({ step }) => step !== unique[0].step)) {
      this.fail('Transparent', exec, 'was not atomic');
    }
    for (const { database, key, at } of writes.length > 0 ? watched : []) {
      if (!this.stage.history.wasWritten(database, key, at, writes[0].moment)) continue;
      this.fail('Transparent', exec, `ran although ${key} had changed`);
    }
  }

  private judgeResult(sent: Sent, value: Value) {
    if (isWrite(sent.args)) return this.judgeWrite(sent, value);
    if (isRead(sent.args)) this.judgeRead(sent, value);
    else if (!this.takeState(sent.args, value)) this.wrong(sent, value);
    return undefined;
  }

  private judgeRead(sent: Sent, value: Value): void {
    const { args, sentAt } = sent;
    const { history } = this.stage;
    const sightings = sightingsIn(args, value, this.database);
    if (!sightings) return this.wrong(sent, value);
    const isUnder = (prefix: string) => keysOf(args).some((key) => key.startsWith(prefix));
    const isConfirmed = this.gateway.confirms.some((one) => one === '*' || isUnder(one));
    const floors = {
      'Bounded staleness': 0,
      'the order of its pipeline': this.moment,
      Causal: Math.max(this.moment, sent.revealed),
      ...(isConfirmed && { Confirmed: Math.max(this.moment, sent.reached) }),
    };
    for (const [guarantee, floor] of Object.entries(floors)) {
      // All of its keys must fit one moment.
      let [moment, before] = [floor, -1];
      while (moment !== before) {
        before = moment;
        for (const seen of sightings) {
          const certain = floor && this.gateway.acknowledgedBy(sentAt, seen.database, seen.key);
          moment = history.firstSeen(seen, moment, certain, sentAt);
          if (moment !== undefined) continue;
          return this.fail(guarantee, sent, `showed ${describe(seen)}`, seen.key);
        }
      }
      if (guarantee === 'Causal') this.advance(moment);
    }
    for (const seen of sightings) if (this.isTracked(seen)) this.cache.store(seen, sentAt);
  }

  private judgeWrite(sent: Sent, value: Value): (Execution & { isUnique: boolean }) | undefined {
    const { args, sentAt } = sent;
    if (args[0] === 'BLPOP' && value === null) return undefined;
    const all = this.stage.history.executions.get(signatureOf(args)) ?? [];
    const fitting = all.filter(
      ({ at, user, database, reply }) =>
        at >= sentAt &&
        user === this.user &&
        database === this.database &&
        isDeepStrictEqual(decode(reply), value),
    );
    const execution = fitting.find(({ moment }) => moment > this.moment);
    const fault =
      fitting.length > 0 ? 'ran too early' : 'did not run so, as its user in its database';
    if (!execution) return void this.fail('Transparent', sent, `gave ${show(value)}, but ${fault}`);
    this.advance(execution.moment);
    const isUnique = fitting.length === 1;
    if (isUnique) this.gateway.acknowledge(execution, this.stage.time.now);
    for (const key of args[0] === 'FLUSHALL' ? [null] : keysOf(args)) this.dropOwnWrite(key);
    return { ...execution, isUnique };
  }

  /** False if the reply does not fit the command. */
  private takeState([name, ...args]: string[], value: Value): boolean {
    const { database } = this;
    if (name === 'PING') return value === args[0];
    if (name === 'HELLO') this.protocol = Number(args[0]);
    if (name === 'HELLO') return Array.isArray(value) === (this.protocol === 2);
    if (args[0] === 'ID') this.id = value as number;
    if (args[0] === 'ID' || args[0] === 'UNBLOCK') return typeof value === 'number';
    if (name === 'SELECT') this.database = Number(args[0]);
    else if (name === 'AUTH') this.user = args[0];
    else if (name === 'MULTI') this.queued = [];
    else if (name === 'WATCH')
      this.watched.push({ database, key: args[0], at: this.stage.time.now });
    else if (name === 'DISCARD' || name === 'UNWATCH') this.endTransaction();
    else if (args[0] === 'TRACKING') this.tracking = args;
    else if (args[0] === 'CACHING') this.caching = args[1];
    return value === 'OK';
  }

  private isTracked({ key }: Sighting): boolean {
    const { tracking, caching } = this;
    if (tracking.includes('PREFIX'))
      return key.startsWith(tracking[tracking.indexOf('PREFIX') + 1]);
    if (tracking.includes('OPTIN')) return caching === 'YES';
    return tracking.length > 0 && caching !== 'NO';
  }

  /** Under NOLOOP a client is not told of its own writes. */
  private dropOwnWrite(key: string | null): void {
    if (this.tracking.includes('NOLOOP')) this.cache.drop(key);
  }

  private endTransaction(): void {
    this.queued = undefined;
    this.watched = [];
  }

  private advance(moment: number): void {
    this.moment = moment;
    this.gateway.reveal(moment);
  }

  private wrong(sent: Sent, value: Value): void {
    this.fail('Transparent', sent, `got ${show(value)}`);
  }

  private fail(guarantee: string, { args, sentAt }: Sent, what: string, key?: string): void {
    const request = `${args.join(' ')}, sent at ${sentAt.toFixed(2)} ms,`;
    this.stage.trace.fail(guarantee, this.who, `${request} ${what}`, key);
  }
}

const show = (value: Value) => JSON.stringify(value);

/** Nothing if the reply has the wrong shape. */
function sightingsIn(args: string[], value: Value, database: number): Sighting[] | undefined {
  const keys = keysOf(args);
  const values = args[0] === 'MGET' ? value : [value];
  if (!Array.isArray(values) || values.length !== keys.length) return undefined;
  const sightings = values.map((one, at) => {
    const seen = { database, key: keys[at] };
    if (args[0] === 'EXISTS')
      return (one === 0 || one === 1) && { ...seen, value: one ? true : undefined };
    if (args[0] === 'LRANGE')
      return Array.isArray(one) && { ...seen, value: one.join() || undefined };
    return (one === null || typeof one === 'string') && { ...seen, value: one ?? undefined };
  });
  return sightings.includes(false) ? undefined : (sightings as Sighting[]);
}
