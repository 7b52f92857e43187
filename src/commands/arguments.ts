import type { Bytes } from '../resp/encode.js';
import type { Args, Command } from './command.js';

const LONGEST_WORD = 32;

/**
 * An option or subcommand as Redis compares it, with C's `strcasecmp`: in lower case, and ending
 * at the first zero byte. Anything too long to be one gives the empty string.
 */
export function word(argument: Bytes = ''): string {
  const head = argument.slice(0, LONGEST_WORD);
  const zero = head.indexOf('\0');
  if (zero >= 0) return head.slice(0, zero).toLowerCase();
  return argument.length > LONGEST_WORD ? '' : head.toLowerCase();
}

export const fitsArity = ({ arity }: Command, count: number): boolean =>
  arity < 0 ? count >= -arity : count === arity;

/** Whether an option, given in lower case, stands at `from` or later. */
export function hasOption(args: Args, from: number, option: string): boolean {
  for (let at = from; at < args.length; at++) if (word(args[at]) === option) return true;
  return false;
}

/** How many values follow each option that takes any. A value may well spell another option. */
type OptionValues = ReadonlyMap<string, number>;

export const optionValues = (counts: Record<string, number>): OptionValues =>
  new Map(Object.entries(counts));

/** Where each option from `from` on last stands, up to and including the option `last`. */
export function findOptions(
  args: Args,
  from: number,
  values: OptionValues,
  last?: string,
): Map<string, number> {
  const positions = new Map<string, number>();
  for (let at = from; at < args.length; at++) {
    const option = word(args[at]);
    const count = values.get(option);
    if (count === undefined) continue;
    positions.set(option, at);
    if (option === last) break;
    at += count;
  }
  return positions;
}

const STREAM_READ = optionValues({ block: 1, count: 1, claim: 1, group: 2, streams: 0 });
const MIGRATE = optionValues({ copy: 0, auth: 1, auth2: 2, keys: 0 });

export const streamReadOptions = (args: Args): Map<string, number> =>
  findOptions(args, 1, STREAM_READ, 'streams');

export const migrateOptions = (args: Args): Map<string, number> =>
  findOptions(args, 6, MIGRATE, 'keys');
