// The checker's keys. Every value says how new it is, so any reply can be judged on its own.
import type { Argument, Value } from '../support/client.js';
import type { Random } from '../support/random.js';

export type Command = readonly Argument[];

/**
 * A register is set, deleted or given a TTL by one writer at a time, who numbers the change.
 * The other kinds count their own changes, so any number of writers may race on them.
 */
export type Kind = 'register' | 'counter' | 'hash' | 'zset' | 'list';

export interface Key {
  readonly index: number;
  readonly name: string;
  readonly kind: Kind;
  /** Keys of one group share a hash tag, so one command may name several, even on Cluster. */
  readonly group: number;
}

/** The version of a register that does not exist. */
export const ABSENT = -1;
export const GROUPS = 8;

const KINDS: readonly Kind[] = ['register', 'counter', 'register', 'hash', 'zset', 'list'];

export const groupPrefix = (group: number) => `{g${group}}:`;

export const KEYS: readonly Key[] = Array.from(
  { length: GROUPS * KINDS.length * 4 },
  (_, index) => {
    const group = index % GROUPS;
    const kind = KINDS[Math.floor(index / GROUPS) % KINDS.length]!;
    return { index, name: `${groupPrefix(group)}${kind}:${index}`, kind, group };
  },
);

export const KEY_BY_NAME = new Map(KEYS.map((key) => [key.name, key]));

const BY_GROUP = Array.from({ length: GROUPS }, (_, n) => KEYS.filter((key) => key.group === n));
const STRINGS_BY_GROUP = BY_GROUP.map((keys) =>
  keys.filter(({ kind }) => kind === 'register' || kind === 'counter'),
);

export const keysOf = (group: number) => BY_GROUP[group]!;
export const stringsOf = (group: number) => STRINGS_BY_GROUP[group]!;

/** Favours the first keys, so that some are fought over while others stay cached. */
export function pickSkewed(random: Random, keys: readonly Key[]): Key {
  return keys[Math.floor(random.next() ** 3 * keys.length)]!;
}

const READS: Record<Kind, readonly (readonly [string, ...Argument[]])[]> = {
  register: [['GET']],
  counter: [['GET']],
  hash: [['HGET', 'n'], ['HMGET', 'n'], ['HVALS']],
  zset: [['ZSCORE', 'n']],
  list: [['LLEN']],
};

/** A read whose reply `versionOf` understands. */
export function readCommand(key: Key, random?: Random): Command {
  const forms = READS[key.kind];
  const [name, ...rest] = random ? random.pick(forms) : forms[0]!;
  return [name, key.name, ...rest];
}

/** A key counts in steps of its own, so a number names its key as a register's value does. */
const stepOf = ({ kind, index }: Key) => (kind === 'list' ? 1 : 100_000 + index);

/** A write that answers with the version it made. */
export function incrementCommand(key: Key): Command {
  const { kind, name } = key;
  if (kind === 'hash') return ['HINCRBY', name, 'n', stepOf(key)];
  if (kind === 'zset') return ['ZINCRBY', name, stepOf(key), 'n'];
  return kind === 'list' ? ['RPUSH', name, 'x'] : ['INCRBY', name, stepOf(key)];
}

export const registerValue = (key: Key, version: number) => `${key.index}=${version}`;

/** NaN when the reply cannot be a value of this key. */
export function versionOf(key: Key, reply: Value | undefined): number {
  if (key.kind !== 'register') {
    const value = Array.isArray(reply) && key.kind === 'hash' ? (reply[0] ?? null) : reply;
    const version = typeof value === 'object' && value !== null ? NaN : Number(value) / stepOf(key);
    return Number.isInteger(version) ? version : NaN;
  }
  if (reply === null) return ABSENT;
  const prefix = `${key.index}=`;
  return typeof reply === 'string' && reply.startsWith(prefix)
    ? Number(reply.slice(prefix.length))
    : NaN;
}
