import { elements } from '../../../resp/decode.js';
import { array } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { type Emulations, newCommand, newSyntax, type Plan } from '../emulation.js';
import { NIL_ARRAY, wholeSeconds } from '../parse.js';
import { argumentsAtLeast } from '../sign.js';
import { fractionalTimeout, nilAsArray, popOfOne } from './pops.js';

const BLOCKING_POPS = new Map(Object.entries({ left: 'BLPOP', right: 'BRPOP' }));

function blmpop(args: Args): Plan | undefined {
  const older = popOfOne(args, BLOCKING_POPS);
  return (
    older && {
      args: older,
      finish(reply) {
        const [key, element = ''] = elements(reply) ?? [];
        return key === undefined ? NIL_ARRAY : array([key, array([element])]);
      },
    }
  );
}

/** LMOVE, and BLMOVE if there is a timeout. */
function move(args: Args): Plan | undefined {
  if (word(args[3]) !== 'right' || word(args[4]) !== 'left') return undefined;
  if (args.length === 5) return { args: ['RPOPLPUSH', ...args.slice(1, 3)] };
  const timeout = wholeSeconds(args[5]);
  return timeout ? { args: ['BRPOPLPUSH', ...args.slice(1, 3), timeout] } : undefined;
}

const popWithCount = newSyntax([['6.2', 'a count', argumentsAtLeast(3)]], {
  script: 'lpop',
  finish: nilAsArray,
});
const pushSeveral = newSyntax([['4.0', 'several elements', argumentsAtLeast(4)]], {
  script: 'pushx',
});

export const lists: Emulations = {
  blmove: newCommand('6.2', {
    script: 'lmove',
    isDeniedInScripts: true,
    plan: move,
    // A timeout is a null array, but inside MULTI nothing waits, and the reply is LMOVE's.
    finish: (reply, { isInMulti }) => (isInMulti ? reply : nilAsArray(reply)),
    cost: 'Polls while it waits, except with `RIGHT LEFT`.',
  }),
  blmpop: newCommand('7.0', {
    script: 'lmpop',
    plan: blmpop,
    finish: nilAsArray,
    cost: 'Polls while it waits, if `COUNT` is above 1.',
  }),
  blpop: fractionalTimeout,
  brpop: fractionalTimeout,
  brpoplpush: fractionalTimeout,
  lmove: newCommand('6.2', { script: 'lmove', plan: move }),
  lmpop: newCommand('7.0', { script: 'lmpop', finish: nilAsArray }),
  lpop: popWithCount,
  lpos: newCommand('6.0.6', { script: 'lpos' }),
  lpushx: pushSeveral,
  rpop: popWithCount,
  rpushx: pushSeveral,
};
