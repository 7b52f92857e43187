// The commands that clients send. A value names its key, and a token after # makes it unique.
import type { Random } from '../support/random.js';
import { SCRIPTS } from './model/data-commands.js';
import { GUEST } from './model/server-commands.js';
import type { Stage } from './stage.js';

const READS = ['get', 'mget', 'absent', 'exists', 'lrange'];
/** These change a connection or hold it up, so they are drawn seldom. */
const RARE = { block: 0.1, select: 0.2, auth: 0.2, hello: 0.2, flush: 0.05, watch: 0.4 };
const IN_TRANSACTION = ['get', 'mget', 'set', 'incr', 'del', 'queue'];

const FASHION_MS = 100;

export const CHANNEL = 'news';
export const keyName = (number: number) => `${number % 2 ? 'b' : 'a'}:${number}`;

export class Workload {
  private recent = 'a:0';

  constructor(
    private readonly stage: Stage,
    private readonly random: Random,
    /** The kinds of command that this client never sends. */
    private readonly leftOut: string[],
    private readonly writeShare = stage.plan.writeShare,
  ) {}

  pipeline(before: () => string[][]): string[][] {
    const { random, stage } = this;
    const isOnlyReads = random.chance(0.3) && this.writeShare < 1;
    return Array.from({ length: random.between(1, stage.plan.depth) }).flatMap(() => {
      const wantsRead = isOnlyReads || !random.chance(this.writeShare);
      const kinds = [...stage.plan.commands, 'set'].filter(
        (kind) => READS.includes(kind) === wantsRead && !this.leftOut.includes(kind),
      );
      const kind = random.pick(kinds);
      return [...before(), ...this.commands(random.chance(RARE[kind] ?? 1) ? kind : 'get')];
    });
  }

  /** Nobody holds the key of the `unread` writes, so their replies need not wait at the fence. */
  handOver(): Record<'read' | 'change' | 'unread', string[][]> {
    const key = this.key();
    const set = (name: string) => ['SET', name, this.value(name)];
    const unread = Array.from({ length: this.random.between(1, 8) }, () => set('a:unread'));
    return {
      read: [
        ['GET', key],
        ['GET', key],
      ],
      change: [set(key)],
      unread,
    };
  }

  /** Keys repeat, those with low numbers are hot, and for a while all clients want the same one. */
  private key(): string {
    const { random } = this;
    const { plan, time } = this.stage;
    const number = random.chance(plan.crowding)
      ? Math.floor(time.now / FASHION_MS) % plan.keys
      : Math.floor(random.next() ** 2 * plan.keys);
    if (!random.chance(0.25)) this.recent = keyName(number);
    return this.recent;
  }

  private value(key: string): string {
    const padding = this.random.chance(0.02) ? '.'.repeat(300) : '';
    return `${key}#${this.stage.newToken()}${padding}`;
  }

  private commands(kind: string): string[][] {
    const { random, stage } = this;
    const [key, other] = [this.key(), this.key()];
    const list = random.pick(['a:list', 'b:list']);
    const counter = random.pick(['a:count', 'b:count']);
    const life = String(random.pick([5, 80, 600, 2500]));
    const one = (...choices: string[][]) => [random.pick(choices)];
    switch (kind) {
      case 'get':
        return [
          ['GET', stage.plan.commands.includes('incr') && random.chance(0.2) ? counter : key],
        ];
      case 'mget':
        return [['MGET', key, other]];
      case 'absent':
        return [['GET', `a:none${random.below(30)}`]];
      case 'exists':
        return [['EXISTS', key]];
      case 'lrange':
        return [['LRANGE', list, '0', '-1']];
      case 'set':
        return [['SET', key, this.value(key), ...(random.chance(0.15) ? ['NX'] : [])]];
      case 'expiring':
        return one(['SET', key, this.value(key), 'PX', life], ['PEXPIRE', key, life]);
      case 'mset':
        return [['MSET', key, this.value(key), other, this.value(other)]];
      case 'del':
        return one(['DEL', key], ['DEL', key, other]);
      case 'incr':
        return [['INCRBY', counter, String(stage.newToken())]];
      case 'queue':
        return one(['RPUSH', list, this.value(list)], ['LPOP', list]);
      case 'block':
        return [['BLPOP', list, '1']];
      case 'transaction':
        return this.transaction();
      case 'watch':
        return [['WATCH', key], ['GET', key], ...this.transaction()];
      case 'script':
        return one(
          ['EVAL', SCRIPTS.get, '1', key],
          ['EVAL', SCRIPTS.set, '1', key, this.value(key)],
        );
      case 'publish':
        return [['PUBLISH', CHANNEL, this.value(CHANNEL)]];
      case 'select':
        return [['SELECT', random.pick(['0', '1'])]];
      case 'auth':
        return one(['AUTH', GUEST.name, GUEST.password], ['AUTH', 'default', 'any']);
      case 'hello':
        return [['HELLO', random.pick(['2', '3'])]];
      case 'flush':
        return [['FLUSHALL']];
      case 'unblock':
        return [['CLIENT', 'UNBLOCK', String(random.between(1, 20))]];
      default:
        return [['PING', this.value('ping')]];
    }
  }

  private transaction(): string[][] {
    const { random } = this;
    const body = Array.from({ length: random.between(1, 4) }, () => random.pick(IN_TRANSACTION));
    const end = random.chance(0.9) ? 'EXEC' : 'DISCARD';
    return [['MULTI'], ...body.flatMap((kind) => this.commands(kind)), [end]];
  }
}
