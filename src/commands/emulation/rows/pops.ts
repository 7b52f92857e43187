// What the pops of lists and of sorted sets have in common.
import { isNil } from '../../../resp/decode.js';
import type { Bytes } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { newSyntax, type Plan } from '../emulation.js';
import { isInteger, NIL_ARRAY, parseTimeout, refuse, wholeSeconds } from '../parse.js';
import { ALWAYS } from '../sign.js';

/** A script cannot return a null array. */
export const nilAsArray = (reply: Bytes): Bytes => (isNil(reply) ? NIL_ARRAY : reply);

/** A BLMPOP or BZMPOP of one element, as the older command that `commands` names for its end. */
export function popOfOne(args: Args, commands: ReadonlyMap<string, Bytes>): Args | undefined {
  if (!isInteger(args[2], 1n)) return undefined;
  const endAt = 3 + Number(args[2]);
  const [command, timeout] = [commands.get(word(args[endAt])), wholeSeconds(args[1])];
  const rest = args.slice(endAt + 1);
  const isOne =
    rest.length === 0 || (rest.length === 2 && word(rest[0]) === 'count' && rest[1] === '1');
  return command && timeout && isOne ? [command, ...args.slice(3, endAt), timeout] : undefined;
}

export const FRACTIONAL_TIMEOUT = [
  '6.0',
  'a fractional timeout',
  ALWAYS,
  (args: Args) => !/^(0|[1-9]\d*)$/.test(args.at(-1) ?? ''),
] as const;

export const withWholeTimeout = (args: Args): Plan => ({
  args: args.with(-1, wholeSeconds(args.at(-1)) ?? refuse(String(parseTimeout(args.at(-1))))),
});

export const fractionalTimeout = newSyntax([FRACTIONAL_TIMEOUT], { plan: withWholeTimeout });
