import { elements } from '../../../resp/decode.js';
import { array, type Bytes } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import {
  addition,
  type Emulation,
  type Emulations,
  lua,
  newCommand,
  newSyntax,
  type Plan,
  type Server,
  versionNumber,
} from '../emulation.js';
import {
  doubleText,
  NIL_ARRAY,
  Options,
  refuse,
  SYNTAX,
  toCount,
  toDouble,
  toInteger,
  wholeSeconds,
} from '../parse.js';
import { option } from '../sign.js';
import { forEachMember, randomMembers } from './collections.js';
import { combine, zdiff, zdiffstore, zintercard } from './combine.js';
import { FRACTIONAL_TIMEOUT, type MultiPop, readMultiPop, withWholeTimeout } from './pops.js';

const ZADD_FLAGS = ['nx', 'xx', 'gt', 'lt', 'ch', 'incr'];

function zaddFlags(args: Args): string[] {
  const flags: string[] = [];
  for (let at = 2; ZADD_FLAGS.includes(word(args[at])); at++) flags.push(word(args[at]));
  return flags;
}

function zadd(args: Args): Plan {
  const flags = zaddFlags(args);
  const has = (flag: string): boolean => flags.includes(flag);
  const items = args.slice(2 + flags.length);
  if (items.length === 0 || items.length % 2 === 1) refuse(SYNTAX);
  if (has('nx') && has('xx')) refuse('XX and NX options at the same time are not compatible');
  if (has('nx') || (has('gt') && has('lt'))) {
    refuse('GT, LT, and/or NX options at the same time are not compatible');
  }
  if (has('incr') && items.length > 2)
    refuse('INCR option supports a single increment-element pair');
  return lua('zadd', args.slice(1, 2), [
    has('gt') ? 'gt' : 'lt',
    has('xx') ? 'xx' : '',
    ['incr', 'ch'].find(has) ?? '',
    ...items.map((item, index) => (index % 2 === 0 ? doubleText(toDouble(item)) : item)),
  ]);
}

/** The older command that reads the range whose bounds stand at `at`, and what follows its key. */
function olderRange(args: Args, at: number, stores: boolean): [string, ...Bytes[]] {
  let by: 'byscore' | 'bylex' | undefined;
  let [isReversed, withScores, offset, count] = [false, false, 0n, -1n];
  for (const options = new Options(args, at + 2); options.left > 0;) {
    if (!stores && options.take('withscores')) withScores = true;
    else if (!isReversed && options.take('rev')) isReversed = true;
    else if (options.take('limit', 2)) {
      offset = toInteger(options.value());
      count = toInteger(options.value());
    } else by = (!by && options.takeAny(['byscore', 'bylex'])) || refuse(SYNTAX);
  }
  if (!by && count !== -1n) {
    refuse(`${SYNTAX}, LIMIT is only supported in combination with either BYSCORE or BYLEX`);
  }
  if (by === 'bylex' && withScores) {
    refuse(`${SYNTAX}, WITHSCORES not supported in combination with BYLEX`);
  }
  return [
    `z${isReversed ? 'rev' : ''}range${by ?? ''}`,
    ...args.slice(at, at + 2),
    ...(withScores || (stores && by !== 'bylex') ? ['withscores'] : []),
    ...(by ? ['limit', String(offset), String(count)] : []),
  ];
}

function zrange(args: Args): Plan {
  const [command, ...rest] = olderRange(args, 2, false);
  return { args: [command, args[1] ?? '', ...rest] };
}

const RANGE_OPTIONS = option('byscore bylex rev limit', { from: 4 });

const zpop = (end: string): Emulation =>
  newCommand('5.0', (args) => {
    if (args.length > 3) refuse(SYNTAX);
    const values = [end, String(toCount(args[2] ?? '1'))];
    return lua('zpop', args.slice(1, 2), values, (reply) => elements(reply)?.[1] ?? array([]));
  });

const hasBlockingPops = ({ version }: Server): boolean => version >= versionNumber('5.0');

const bzpop = (end: string): Emulation => ({
  additions: [addition('5.0'), addition(...FRACTIONAL_TIMEOUT)],
  cost: 'Polls while it waits, before Redis 5.',
  plan(args, server) {
    const native = withWholeTimeout(args, server);
    if (hasBlockingPops(server)) return native;
    return lua('zpop', args.slice(1, -1), [end, '1'], (reply) => {
      const [key, items = ''] = elements(reply) ?? [];
      return key === undefined ? NIL_ARRAY : array([key, ...(elements(items) ?? [])]);
    });
  },
});

function multiPopReply(key: Bytes | undefined, items: Bytes[]): Bytes {
  const pairs = items.flatMap((item, at) => (at % 2 === 0 ? array([item, items[at + 1]!]) : []));
  return key === undefined ? NIL_ARRAY : array([key, array(pairs)]);
}

const popFromFirst = ({ keys, end, count }: MultiPop): Plan =>
  lua('zpop', keys, [end, count], (reply) => {
    const [key, items = ''] = elements(reply) ?? [];
    return multiPopReply(key, elements(items) ?? []);
  });

function bzmpop(args: Args, server: Server): Plan {
  const pop = readMultiPop(args, 2, 'min', 'max');
  const timeout = wholeSeconds(args[1]);
  if (pop.count !== '1' || !hasBlockingPops(server)) return popFromFirst(pop);
  return {
    args: [`bzpop${pop.end}`, ...pop.keys, timeout],
    finish(reply) {
      const [key, ...items] = elements(reply) ?? [];
      return multiPopReply(key, items);
    },
  };
}

export const sortedSets: Emulations = {
  bzmpop: newCommand('7.0', bzmpop, {
    cost: 'Polls while it waits, if `COUNT` is above 1 or the server is older than Redis 5.',
  }),
  bzpopmax: bzpop('max'),
  bzpopmin: bzpop('min'),
  zadd: newSyntax(
    [
      [
        '6.2',
        'GT, LT',
        option('gt lt', { from: 2, to: 7, least: 5 }),
        (args) => zaddFlags(args).some((flag) => flag === 'gt' || flag === 'lt'),
      ],
    ],
    zadd,
  ),
  zdiff: newCommand('6.2', zdiff, {
    cost: 'Looks up each member of the first set in every other.',
  }),
  zdiffstore: newCommand('6.2', zdiffstore, {
    cost: 'Looks up each member of the first set in every other.',
  }),
  zinter: newCommand('6.2', combine('inter')),
  zintercard: newCommand('7.0', zintercard, {
    cost: 'Reads the whole of the smallest input if that is a plain set, even with `LIMIT`.',
  }),
  zmpop: newCommand('7.0', (args) => popFromFirst(readMultiPop(args, 1, 'min', 'max'))),
  zmscore: newCommand('6.2', forEachMember('zscore')),
  zpopmax: zpop('max'),
  zpopmin: zpop('min'),
  zrandmember: newCommand('6.2', randomMembers('zrandmember', 'withscores'), {
    cost: 'O(log N) for each member returned.',
  }),
  zrange: newSyntax([['6.2', 'BYSCORE, BYLEX, REV, LIMIT', RANGE_OPTIONS]], zrange),
  zrangestore: newCommand('6.2', (args) =>
    lua('zrangestore', args.slice(1, 3), olderRange(args, 3, true)),
  ),
  zunion: newCommand('6.2', combine('union')),
};
