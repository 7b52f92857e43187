import { elements, stringOf } from '../../../resp/decode.js';
import { array, type Bytes, integer } from '../../../resp/encode.js';
import type { Args } from '../../command.js';
import {
  type Emulations,
  newCommand,
  newSyntax,
  type Plan,
  type Server,
  versionNumber,
} from '../emulation.js';
import { isInteger, NIL_ARRAY, parseDouble, plainOptions } from '../parse.js';
import { option } from '../sign.js';
import { FRACTIONAL_TIMEOUT, nilAsArray, popOfOne, withWholeTimeout } from './pops.js';

/** A member may spell GT too, but stands behind a score. */
const comparesScores = (args: Args): boolean =>
  /^[gl]t$/i.test(args.find((each, at) => at > 1 && !/^(nx|xx|ch|incr)$/i.test(each)) ?? '');

function zrange(args: Args): Plan | undefined {
  const options = plainOptions(args, 4, { byscore: 0, bylex: 0, rev: 0, limit: 2, withscores: 0 });
  if (!options) return undefined;
  const { byscore, bylex, rev, limit, withscores } = options;
  const by = byscore ? 'BYSCORE' : bylex ? 'BYLEX' : '';
  if (bylex && (byscore || withscores)) return undefined;
  if (limit && !(by && limit.every((each) => isInteger(each)))) return undefined;
  const rest = [...(withscores ? ['WITHSCORES'] : []), ...(limit ? ['LIMIT', ...limit] : [])];
  return { args: [`Z${rev ? 'REV' : ''}RANGE${by}`, ...args.slice(1, 4), ...rest] };
}

/** Sorts what lib/in-order.lua leaves to the proxy: members and scores, and whether scores are wanted. */
function inOrder(reply: Bytes): Bytes {
  const [unsorted = '', withScores] = elements(reply) ?? [];
  const items = elements(unsorted) ?? [];
  const rows = Array.from({ length: items.length / 2 }, (_, index) => {
    const [member, score] = [items[2 * index]!, items[2 * index + 1]!];
    const encoded = withScores === integer(1) ? [member, score] : [member];
    return { name: stringOf(member)!, score: parseDouble(stringOf(score))!, encoded };
  });
  rows.sort((a, b) => (a.score < b.score || (a.score === b.score && a.name < b.name) ? -1 : 1));
  return array(rows.flatMap(({ encoded }) => encoded));
}

const BLOCKING_POPS = new Map(Object.entries({ min: 'BZPOPMIN', max: 'BZPOPMAX' }));

const hasBlockingPops = ({ version }: Server): boolean => version >= versionNumber('5.0');

function bzmpop(args: Args, server: Server): Plan | undefined {
  const older = hasBlockingPops(server) ? popOfOne(args, BLOCKING_POPS) : undefined;
  return (
    older && {
      args: older,
      finish(reply) {
        const [key, ...popped] = elements(reply) ?? [];
        return key === undefined ? NIL_ARRAY : array([key, array([array(popped)])]);
      },
    }
  );
}

const bzpop = newSyntax([['5.0'], FRACTIONAL_TIMEOUT], {
  script: 'bzpop',
  isDeniedInScripts: true,
  plan: (args, server) => (hasBlockingPops(server) ? withWholeTimeout(args) : undefined),
  finish: nilAsArray,
  cost: 'Polls while it waits, before Redis 5.',
});

const DIFFERENCE = {
  script: 'zdiff',
  cost: 'Looks up each member of the first set in every other.',
};

export const sortedSets: Emulations = {
  bzmpop: newCommand('7.0', {
    script: 'zmpop',
    plan: bzmpop,
    finish: nilAsArray,
    cost: 'Polls while it waits, if `COUNT` is above 1 or the server is older than Redis 5.',
  }),
  bzpopmax: bzpop,
  bzpopmin: bzpop,
  zadd: newSyntax(
    [['6.2', 'GT, LT', option('gt lt', { from: 2, to: 7, least: 5 }), comparesScores]],
    { script: 'zadd' },
  ),
  zdiff: newCommand('6.2', { ...DIFFERENCE, finish: inOrder }),
  zdiffstore: newCommand('6.2', DIFFERENCE),
  zinter: newCommand('6.2', { script: 'zcombine', finish: inOrder }),
  zintercard: newCommand('7.0', {
    script: 'intercard',
    cost: 'Reads the whole of the smallest input if that is a plain set, even with `LIMIT`.',
  }),
  zmpop: newCommand('7.0', { script: 'zmpop', finish: nilAsArray }),
  zmscore: newCommand('6.2', { script: 'each-member' }),
  zpopmax: newCommand('5.0', { script: 'zpop' }),
  zpopmin: newCommand('5.0', { script: 'zpop' }),
  zrandmember: newCommand('6.2', {
    script: 'zrandmember',
    cost: 'O(log N) for each member returned.',
  }),
  zrange: newSyntax(
    [['6.2', 'BYSCORE, BYLEX, REV, LIMIT', option('byscore bylex rev limit', { from: 4 })]],
    {
      script: 'zrange',
      plan: zrange,
    },
  ),
  zrangestore: newCommand('6.2', { script: 'zrangestore' }),
  zunion: newCommand('6.2', { script: 'zcombine', finish: inOrder }),
};
