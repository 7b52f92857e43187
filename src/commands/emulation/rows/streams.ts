import type { Bytes } from '../../../resp/encode.js';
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
import { atLeast, INT64_MAX, Options, refuse, SYNTAX, toInteger, wrongArity } from '../parse.js';
import { marked, option as optionSign } from '../sign.js';
import { idText, inclusive, toId } from './stream-ids.js';

const STREAMS = { needs: '5.0' };
/** Redis's limit on an approximate trim, with its default size of nodes. */
const DEFAULT_LIMIT = 10_000n;
/** A script cannot pass more to one command, and one entry cannot be added in parts. */
const MOST_VALUES = 7_900;

interface Trimming {
  strategy?: 'maxlen' | 'minid';
  threshold?: bigint;
  isApproximate?: boolean;
  limit?: bigint;
}

/** Gives false if no option for trimming comes next. */
function readTrimOption(trimming: Trimming, options: Options): boolean {
  const option = options.takeAny(['maxlen', 'minid', 'limit'], 1);
  if (option === 'limit') {
    trimming.limit = toInteger(options.value());
    if (trimming.limit < 0n) refuse('The LIMIT argument must be >= 0.');
  } else if (option) {
    if (trimming.strategy) {
      refuse(`${SYNTAX}, MAXLEN and MINID options at the same time are not compatible`);
    }
    trimming.strategy = option;
    trimming.isApproximate = options.takeAny(['~', '='], 1) === '~';
    trimming.threshold = option === 'minid' ? toId(options.value()) : toInteger(options.value());
    if (trimming.threshold < 0n) refuse('The MAXLEN argument must be >= 0.');
  }
  return option !== undefined;
}

/** The four values that lib/trim.lua takes. */
function trimValues(trimming: Trimming, isRequired: boolean): Args {
  const { strategy, threshold = 0n, isApproximate, limit } = trimming;
  if (limit && !strategy) {
    refuse(`${SYNTAX}, LIMIT cannot be used without specifying a trimming strategy`);
  }
  if (isRequired && !strategy) refuse(`${SYNTAX}, XTRIM must be called with a trimming strategy`);
  if (limit !== undefined && !isApproximate) {
    refuse(`${SYNTAX}, LIMIT cannot be used without the special ~ option`);
  }
  const how = isApproximate ? ['~', String(limit ?? DEFAULT_LIMIT)] : ['=', '0'];
  if (strategy === 'maxlen') return [strategy, String(threshold), ...how];
  return threshold === 0n ? ['', '', ...how] : ['minid', idText(threshold - 1n), ...how];
}

function xtrim(args: Args): Plan {
  const trimming: Trimming = {};
  for (const options = new Options(args, 2); options.left > 0;) {
    if (!readTrimOption(trimming, options)) refuse(SYNTAX);
  }
  return lua('xtrim', args.slice(1, 2), trimValues(trimming, true));
}

function readNewId(text: Bytes): Bytes {
  if (text === '*') return text;
  if (!text.endsWith('-*')) return idText(toId(text));
  return idText(toId(`${text.slice(0, -1)}0`)).replace(/0$/, '*');
}

function xadd(args: Args): Plan {
  const trimming: Trimming = {};
  const options = new Options(args, 2);
  let creation = '';
  do while (options.take('nomkstream')) creation = 'nomkstream';
  while (readTrimOption(trimming, options));
  const id = options.left > 0 ? readNewId(options.value()) : '';
  const trim = trimValues(trimming, false);
  if (options.left === 0 || options.left % 2 === 1) refuse(wrongArity('xadd'));
  if (id === '0-0') refuse('The ID specified in XADD must be greater than 0-0');
  if (options.left > MOST_VALUES) {
    refuse(
      `Trackside: with these options, an entry of over ${MOST_VALUES / 2} fields needs Redis 7.0`,
    );
  }
  return lua('xadd', args.slice(1, 2), [...trim, creation, id, ...options.rest()]);
}

/** The options ahead of XADD's ID, and then the ID. Field names may spell options too. */
function leadingWords(args: Args): string[] {
  const words: string[] = [];
  for (let at = 2; at < args.length; at++) {
    const option = word(args[at]);
    if (option === 'maxlen' || option === 'minid') at += /^[~=]$/.test(args[at + 1] ?? '') ? 2 : 1;
    else if (option === 'limit') at++;
    else if (option !== 'nomkstream') return [...words, args[at]!];
    words.push(option);
  }
  return words;
}

const AHEAD_OF_ID = { from: 2, valued: ['maxlen', '~', '='], last: '*' };

const leads = (name: string) =>
  [
    '6.2',
    name.toUpperCase(),
    optionSign(name, AHEAD_OF_ID),
    (args: Args) => leadingWords(args).includes(name),
  ] as const;

const exclusiveRange = (from: number) =>
  ['6.2', 'exclusive ranges', marked(['^[(].'], { from, to: from + 1 })] as const;

const range = (startAt: number, endAt: number): Emulation =>
  newSyntax(
    [exclusiveRange(2)],
    (args) => {
      const started = args.with(startAt, inclusive('start', args[startAt]));
      return { args: started.with(endAt, inclusive('end', args[endAt])) };
    },
    STREAMS,
  );

function xpending(args: Args): Plan {
  if (args.length < 6 || args.length > 9) refuse(SYNTAX);
  const [, key = '', group = ''] = args;
  const options = new Options(args, 3);
  const idle = options.take('idle') ? toInteger(options.value()) : undefined;
  if (options.left < 3) refuse(SYNTAX);
  const [start, end, given, ...consumer] = options.rest().slice(0, 4);
  const count = String(toInteger(given) < 0n ? 0 : given);
  const rest = [inclusive('start', start), inclusive('end', end), count, ...consumer];
  if (!idle) return { args: ['XPENDING', key, group, ...rest] };
  return lua('xpending', [key], [group, String(idle), ...rest]);
}

function xautoclaim(args: Args): Plan {
  const idle = toInteger(args[4], 'Invalid min-idle-time argument for XAUTOCLAIM');
  const start = inclusive('start', args[5]);
  let count = 100n;
  let justId: Args = [];
  for (const options = new Options(args, 6); options.left > 0;) {
    if (options.take('count', 1)) count = atLeast(1n, options.value(), 'COUNT must be > 0');
    else justId = options.take('justid') ? ['justid'] : refuse(SYNTAX);
    if (count > INT64_MAX / 16n) refuse('COUNT must be > 0');
  }
  const values = [...args.slice(2, 4), String(idle), start, String(count), ...justId];
  return lua('xautoclaim', args.slice(1, 2), values);
}

function xinfoFull(args: Args): Plan {
  const options = new Options(args, 4);
  const given = options.take('count', 1) ? toInteger(options.value()) : -1n;
  if (options.left > 0) {
    refuse(`unknown subcommand or wrong number of arguments for '${args[1]}'. Try XINFO HELP.`);
  }
  const count = given < 0n ? 10n : given || 2n ** 62n;
  return lua('xinfo-full', args.slice(2, 3), [String(count)]);
}

const TRIM = { ...STREAMS, cost: '`MINID` reads each entry that it removes.' };

export const streams: Emulations = {
  xadd: newSyntax(
    [
      leads('nomkstream'),
      leads('minid'),
      leads('limit'),
      [
        '7.0',
        'an ID of the form <ms>-*',
        marked(['[-][*]$'], AHEAD_OF_ID),
        (args) => leadingWords(args).some((id) => id.endsWith('-*')),
      ],
    ],
    xadd,
    TRIM,
  ),
  xautoclaim: newCommand('6.2', xautoclaim, STREAMS),
  'xgroup|createconsumer': newCommand(
    '6.2',
    (args) => lua('createconsumer', args.slice(2, 3), args.slice(3)),
    { ...STREAMS, cost: "Lists the group's consumers." },
  ),
  'xinfo|stream': newSyntax(
    [['6.0', 'FULL', optionSign('full', { from: 3, to: 3 })]],
    xinfoFull,
    STREAMS,
  ),
  xpending: newSyntax(
    [['6.2', 'IDLE', optionSign('idle', { from: 3, to: 3, least: 7 })], exclusiveRange(3)],
    xpending,
    STREAMS,
  ),
  xrange: range(2, 3),
  xrevrange: range(3, 2),
  xtrim: newSyntax([leads('minid'), leads('limit')], xtrim, TRIM),
};
