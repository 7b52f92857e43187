// What the pops of lists and of sorted sets have in common.
import type { Bytes } from '../../../resp/encode.js';
import type { Args } from '../../command.js';
import { type Emulation, newSyntax } from '../emulation.js';
import { atLeast, oneOf, Options, refuse, SYNTAX, wholeSeconds } from '../parse.js';
import { ALWAYS } from '../sign.js';

export interface MultiPop {
  readonly keys: Args;
  readonly end: string;
  readonly count: Bytes;
}

/** The arguments of LMPOP and its family, whose number of keys stands at `at`. */
export function readMultiPop(args: Args, at: number, ...ends: string[]): MultiPop {
  const endAt = at + 1 + Number(atLeast(1n, args[at], 'numkeys should be greater than 0'));
  const end = oneOf(args[endAt], ...ends);
  const options = new Options(args, endAt + 1);
  const count = options.take('count', 1)
    ? atLeast(1n, options.value(), 'count should be greater than 0')
    : 1n;
  if (options.left > 0) refuse(SYNTAX);
  return { keys: args.slice(at + 1, endAt), end, count: String(count) };
}

export const FRACTIONAL_TIMEOUT = [
  '6.0',
  'a fractional timeout',
  ALWAYS,
  (args: Args) => !/^(0|[1-9]\d*)$/.test(args.at(-1) ?? ''),
] as const;

export const withWholeTimeout: Emulation['plan'] = (args) => ({
  args: args.with(-1, wholeSeconds(args.at(-1))),
});

export const fractionalTimeout = newSyntax([FRACTIONAL_TIMEOUT], withWholeTimeout);
