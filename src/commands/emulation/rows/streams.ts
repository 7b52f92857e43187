import type { Bytes } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { type Emulation, type Emulations, newCommand, newSyntax, type Plan } from '../emulation.js';
import { isInteger } from '../parse.js';
import { marked, option } from '../sign.js';

const needs = '5.0';
const PART_MAX = 2n ** 64n - 1n;

/** One end of a range as the inclusive bound that every server takes. `step` leads into the range. */
function inclusive(bound: Bytes = '', step: 1n | -1n): Bytes | undefined {
  if (bound === '-' || bound === '+') return bound;
  const [, excluded, time, given] = /^(\()?(\d{1,20})(?:-(\d{1,20}))?$/.exec(bound) ?? [];
  const sequence = BigInt(given ?? (step > 0n ? 0n : PART_MAX));
  if (time === undefined || BigInt(time) > PART_MAX || sequence > PART_MAX) return undefined;
  const id = (BigInt(time) << 64n) + sequence + (excluded ? step : 0n);
  return id < 0n || id >> 64n > PART_MAX ? undefined : `${id >> 64n}-${id & PART_MAX}`;
}

function withInclusiveRange(args: Args, startAt: number, endAt: number): Plan | undefined {
  const [start, end] = [inclusive(args[startAt], 1n), inclusive(args[endAt], -1n)];
  return start && end ? { args: args.with(startAt, start).with(endAt, end) } : undefined;
}

/** The options ahead of XADD's ID, and then the ID. Field names may spell options too. */
function leadingWords(args: Args): string[] {
  const words: string[] = [];
  for (let at = 2; at < args.length; at++) {
    const name = word(args[at]);
    if (name === 'maxlen' || name === 'minid') at += /^[~=]$/.test(args[at + 1] ?? '') ? 2 : 1;
    else if (name === 'limit') at++;
    else if (name !== 'nomkstream') return [...words, args[at]!];
    words.push(name);
  }
  return words;
}

/** With every option, the ID is the eighth argument. */
const UP_TO_ID = { from: 2, to: 8, valued: ['maxlen', '~', '='], last: '*' };

const leads = (name: string) =>
  [
    '6.2',
    name.toUpperCase(),
    option(name, UP_TO_ID),
    (args: Args) => leadingWords(args).includes(name),
  ] as const;

const OPEN_SEQUENCE = [
  '7.0',
  'an ID of the form <ms>-*',
  marked(['[-][*]$'], UP_TO_ID),
  (args: Args) => leadingWords(args).some((id) => id.endsWith('-*')),
] as const;

const exclusiveRange = (from: number) =>
  ['6.2', 'exclusive ranges', marked(['^[(].'], { from, to: from + 1 })] as const;

const range = (startAt: number, endAt: number): Emulation =>
  newSyntax([exclusiveRange(2)], {
    script: 'xrange',
    plan: (args) => withInclusiveRange(args, startAt, endAt),
    needs,
  });

const TRIM = { script: 'xadd', needs, cost: '`MINID` reads each entry that it removes.' };

export const streams: Emulations = {
  xadd: newSyntax([leads('nomkstream'), leads('minid'), leads('limit'), OPEN_SEQUENCE], TRIM),
  xautoclaim: newCommand('6.2', { script: 'xautoclaim', needs }),
  'xgroup|createconsumer': newCommand('6.2', {
    script: 'createconsumer',
    needs,
    cost: "Lists the group's consumers.",
  }),
  'xinfo|stream': newSyntax([['6.0', 'FULL', option('full', { from: 3, to: 3 })]], {
    script: 'xinfo',
    needs,
  }),
  xpending: newSyntax(
    [['6.2', 'IDLE', option('idle', { from: 3, to: 3, least: 7 })], exclusiveRange(3)],
    {
      script: 'xpending',
      plan: (args) =>
        args.length <= 7 && isInteger(args[5], 0n) ? withInclusiveRange(args, 3, 4) : undefined,
      needs,
    },
  ),
  xrange: range(2, 3),
  xrevrange: range(3, 2),
  xtrim: newSyntax([leads('minid'), leads('limit')], TRIM),
};
