// Hashes and sets, and the commands that sorted sets have in the same form.
import { randomInt } from 'node:crypto';
import { elements } from '../../../resp/decode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import {
  type Emulation,
  type Emulations,
  lua,
  newCommand,
  newSyntax,
  type Plan,
} from '../emulation.js';
import {
  atLeast,
  INT64_MAX,
  NIL,
  Options,
  refuse,
  SYNTAX,
  toInteger,
  wrongArity,
} from '../parse.js';
import { argumentsAtLeast } from '../sign.js';

/** A script builds its whole reply in the server's memory, and no output limit stops it. */
const MOST_REPEATS = 1_000_000n;

/** HRANDFIELD and ZRANDMEMBER. */
export const randomMembers =
  (script: string, option: string): Emulation['plan'] =>
  (args) => {
    const keys = args.slice(1, 2);
    const seed = String(randomInt(2 ** 31 - 1));
    if (args.length === 2) {
      return lua(script, keys, ['1', seed], (reply) => elements(reply)?.[0] ?? NIL);
    }
    const count = toInteger(args[2]);
    if (count < -INT64_MAX) {
      refuse(`value is out of range, value must between ${-INT64_MAX} and ${INT64_MAX}`);
    }
    const isPaired = args.length > 3;
    if (args.length > 4 || (isPaired && word(args[3]) !== option)) refuse(SYNTAX);
    if (isPaired && (count < 0n ? -count : count) > INT64_MAX / 2n) refuse('value is out of range');
    if (count < -MOST_REPEATS) refuse(`Trackside: a count below -${MOST_REPEATS} needs Redis 6.2`);
    return lua(script, keys, [String(count), seed, isPaired ? 'with' : '']);
  };

/** SMISMEMBER and ZMSCORE. */
export const forEachMember =
  (command: string): Emulation['plan'] =>
  (args) =>
    lua('each-member', args.slice(1, 2), [command, ...args.slice(2)]);

/** The LIMIT of SINTERCARD and ZINTERCARD. */
export function readLimit(options: Options): string {
  let limit = 0n;
  while (options.left > 0) {
    if (!options.take('limit', 1)) refuse(SYNTAX);
    limit = atLeast(0n, options.value(), "LIMIT can't be negative");
  }
  return String(limit);
}

function sintercard(args: Args): Plan {
  const end = 2 + Number(atLeast(1n, args[1], 'numkeys should be greater than 0'));
  if (end > args.length) refuse("Number of keys can't be greater than number of args");
  return lua('intercard', args.slice(2, end), [readLimit(new Options(args, end)), 'sets']);
}

function hset(args: Args): Plan {
  if (args.length % 2 === 1) refuse(wrongArity('hset'));
  return lua('hset', args.slice(1, 2), args.slice(2));
}

export const hashesAndSets: Emulations = {
  hrandfield: newCommand('6.2', randomMembers('hrandfield', 'withvalues'), {
    cost: 'Reads the whole hash.',
  }),
  hset: newSyntax([['4.0', 'several fields', argumentsAtLeast(5)]], hset),
  sintercard: newCommand('7.0', sintercard, {
    cost: 'Reads the whole of the smallest set, even with `LIMIT`.',
  }),
  smismember: newCommand('6.2', forEachMember('sismember')),
};
