import { elements, isNil } from '../../../resp/decode.js';
import { array, type Bytes } from '../../../resp/encode.js';
import type { Args } from '../../command.js';
import {
  type Emulation,
  type Emulations,
  lua,
  newCommand,
  newSyntax,
  type Plan,
  type Server,
} from '../emulation.js';
import {
  atLeast,
  NIL,
  NIL_ARRAY,
  oneOf,
  Options,
  refuse,
  SYNTAX,
  toCount,
  toInteger,
  wholeSeconds,
  wrongArity,
} from '../parse.js';
import { argumentsAtLeast } from '../sign.js';
import { fractionalTimeout, type MultiPop, readMultiPop } from './pops.js';

const popWithCount = (name: string, end: string): Emulation =>
  newSyntax([['6.2', 'a count', argumentsAtLeast(3)]], (args) => {
    if (args.length > 3) refuse(wrongArity(name));
    const values = [end, String(toCount(args[2]))];
    return lua('lpop', args.slice(1, 2), values, (reply) => elements(reply)?.[1] ?? NIL_ARRAY);
  });

const popFromFirst = ({ keys, end, count }: MultiPop): Plan =>
  lua('lpop', keys, [end, count], (reply) => (isNil(reply) ? NIL_ARRAY : reply));

function blmpop(args: Args): Plan {
  const pop = readMultiPop(args, 2, 'left', 'right');
  const timeout = wholeSeconds(args[1]);
  if (pop.count !== '1') return popFromFirst(pop);
  return {
    args: [pop.end === 'left' ? 'BLPOP' : 'BRPOP', ...pop.keys, timeout],
    finish(reply) {
      const [key, element = ''] = elements(reply) ?? [];
      return key === undefined ? NIL_ARRAY : array([key, array([element])]);
    },
  };
}

/** LMOVE, and BLMOVE if there is a timeout. */
function move(args: Args, { isInMulti }: Server): Plan {
  const keys = args.slice(1, 3);
  const ends = [oneOf(args[3], 'left', 'right'), oneOf(args[4], 'left', 'right')];
  const timeout = args.length > 5 ? wholeSeconds(args[5]) : undefined;
  // A timeout is a null array, but inside MULTI nothing waits, and the reply is LMOVE's.
  const finish = (reply: Bytes): Bytes =>
    isNil(reply) && timeout && !isInMulti ? NIL_ARRAY : reply;
  if (ends.join() !== 'right,left') return lua('lmove', keys, ends, finish);
  return { args: timeout ? ['BRPOPLPUSH', ...keys, timeout] : ['RPOPLPUSH', ...keys] };
}

function lpos(args: Args): Plan {
  let [rank, most] = [1n, 0n];
  let count: bigint | undefined;
  for (const options = new Options(args, 3); options.left > 0;) {
    if (options.take('rank', 1)) rank = toInteger(options.value());
    else if (options.take('count', 1))
      count = atLeast(0n, options.value(), "COUNT can't be negative");
    else if (options.take('maxlen', 1))
      most = atLeast(0n, options.value(), "MAXLEN can't be negative");
    else refuse(SYNTAX);
    if (rank === 0n) {
      refuse(
        "RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
          'or use negative to start from the end of the list',
      );
    }
  }
  const finish = (reply: Bytes): Bytes =>
    count === undefined ? (elements(reply)?.[0] ?? NIL) : reply;
  const values = [args[2] ?? '', ...[rank, count ?? 1n, most].map(String)];
  return lua('lpos', args.slice(1, 2), values, finish);
}

const pushSeveral = (push: string): Emulation =>
  newSyntax([['4.0', 'several elements', argumentsAtLeast(4)]], (args) =>
    lua('pushx', args.slice(1, 2), [push, ...args.slice(2)]),
  );

export const lists: Emulations = {
  blmove: newCommand('6.2', move, { cost: 'Polls while it waits, except with `RIGHT LEFT`.' }),
  blmpop: newCommand('7.0', blmpop, { cost: 'Polls while it waits, if `COUNT` is above 1.' }),
  blpop: fractionalTimeout,
  brpop: fractionalTimeout,
  brpoplpush: fractionalTimeout,
  lmove: newCommand('6.2', move),
  lmpop: newCommand('7.0', (args) => popFromFirst(readMultiPop(args, 1, 'left', 'right'))),
  lpop: popWithCount('lpop', 'left'),
  lpos: newCommand('6.0.6', lpos),
  lpushx: pushSeveral('lpush'),
  rpop: popWithCount('rpop', 'right'),
  rpushx: pushSeveral('rpush'),
};
