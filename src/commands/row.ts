// The vocabulary that rows are written in, and how a row becomes a Command.
import { isError } from '../resp/encode.js';
import { plain } from '../resp/reshape.js';
import type { Access, Carrier, Command, Timeout } from './command.js';
import { always, type EffectRule, never, unlessScriptMissing, cannotTell } from './effects.js';
import { counted, type Keys, none, type WrittenKeys } from './keys.js';

/** Fields mean what they do in `Command`. */
export interface Row {
  readonly arity: number;
  readonly access: Access;
  /** By default `shared`. */
  readonly carrier?: Carrier;
  readonly cacheable?: boolean;
  readonly unnotified?: boolean;
  readonly guessed?: boolean;
  readonly keys?: Keys;
  /** By default all its keys, if it can write. */
  readonly written?: WrittenKeys;
  readonly effect?: EffectRule;
  /** What an error reply proves. By default, that nothing changed. */
  readonly onError?: EffectRule;
  readonly timeout?: Command['timeout'];
  readonly mayBlock?: boolean;
  readonly hashFields?: Command['hashFields'];
  /** By default only nulls differ in RESP3. */
  readonly shape?: Command['toResp3'];
  readonly subcommands?: Rows;
}

export type Rows = Readonly<Record<string, Row>>;

type More = Partial<Row>;

export const keyless = (arity: number, more?: More): Row => ({ arity, access: 'none', ...more });

export const proxied = (arity: number, more?: More): Row =>
  keyless(arity, { carrier: 'proxy', ...more });

export const leased = (arity: number, more?: More): Row =>
  keyless(arity, { carrier: 'leased', ...more });

export const disposable = (arity: number): Row => keyless(arity, { carrier: 'disposable' });

/** The container's own row serves any subcommand that is not listed. */
export const container = (subcommands: Rows, more?: More): Row =>
  leased(-2, { subcommands, ...more });

export const read = (arity: number, keys: Keys, shape?: Row['shape']): Row => ({
  arity,
  access: 'read',
  keys,
  shape,
});

export const cached = (arity: number, keys: Keys, shape?: Row['shape']): Row => ({
  ...read(arity, keys, shape),
  cacheable: true,
});

export const write = (arity: number, keys: Keys, effect: EffectRule, more?: More): Row => ({
  arity,
  access: 'write',
  keys,
  effect,
  ...more,
});

export const flush = (arity: number, more?: More): Row =>
  write(arity, none, always, { access: 'flush', unnotified: true, ...more });

export const script: Row = write(-3, counted(2), cannotTell, {
  access: 'script',
  onError: unlessScriptMissing,
});

/** A timeout at a fixed place, which counts from the end when negative. */
export const timeoutAt =
  (place: number, unit: Timeout['unit'] = 'seconds'): Row['timeout'] =>
  (args) => {
    const index = place < 0 ? args.length + place : place;
    return index > 0 && index < args.length ? { index, unit } : undefined;
  };

/** Every Command comes from this one literal, so V8 gives them all one hidden class. */
export function toCommand(
  name: string,
  id: number,
  row: Row,
  subcommands?: ReadonlyMap<string, Command>,
): Command {
  const { access, keys = none, effect = never, onError = never } = row;
  return {
    name,
    id,
    arity: row.arity,
    access,
    carrier: row.carrier ?? 'shared',
    cacheable: row.cacheable ?? false,
    unnotified: row.unnotified ?? false,
    guessed: row.guessed ?? false,
    subcommands,
    keys,
    writtenKeys: row.written ?? (access === 'write' || access === 'script' ? keys : none),
    effect: (args, reply) => (isError(reply) ? onError(args, reply) : effect(args, reply)),
    timeout: row.timeout,
    mayBlock: row.mayBlock ?? false,
    hashFields: row.hashFields,
    toResp3: row.shape ?? plain,
  };
}
