// What gives away that a request may use newer syntax. A sign is plain data, so that the same one is
// read from a request, from a frame's bytes, from a call in a script's text, and by Lua as it runs.
import type { Args } from '../command.js';

export interface Sign {
  /** The request has at least this many arguments, counting its name. */
  readonly least: number;
  /** One of its arguments also looks like this. */
  readonly mark?: Mark;
}

export interface Mark {
  readonly from: number;
  readonly to: number;
  /** Each means the same to Lua and to JavaScript, so it has only `^`, `$`, `.` and classes. */
  readonly patterns: readonly string[];
  readonly regex: RegExp;
  /** Words that are followed by a value, which is therefore no option. */
  readonly valued?: readonly string[];
  /** A word behind which no option stands. */
  readonly last?: string;
}

type Where = Pick<Mark, 'from'> & Partial<Pick<Mark, 'to' | 'valued' | 'last'>> & Partial<Sign>;

export const ALWAYS: Sign = { least: 1 };

export const argumentsAtLeast = (least: number): Sign => ({ least });

export function marked(patterns: readonly string[], { least, ...where }: Where): Sign {
  const regex = new RegExp(patterns.join('|'), 's');
  return { least: least ?? where.from + 1, mark: { to: Infinity, ...where, patterns, regex } };
}

const inAnyCase = (word: string): string =>
  `^${word.replace(/./g, (letter) => `[${letter}${letter.toUpperCase()}]`)}$`;

/** One of these options, which are given in lower case and between spaces. */
export const option = (words: string, where: Where): Sign =>
  marked(words.split(' ').map(inAnyCase), where);

export function shows({ least, mark }: Sign, args: Args): boolean {
  if (args.length < least) return false;
  if (!mark) return true;
  const end = Math.min(mark.to, args.length - 1);
  for (let at = mark.from; at <= end; at++) if (mark.regex.test(args[at]!)) return true;
  return false;
}

/** One sign that shows wherever any of these does. */
export function anyOf(signs: readonly Sign[]): Sign {
  const least = Math.min(...signs.map((sign) => sign.least));
  const marks = signs.flatMap(({ mark }) => mark ?? []);
  if (marks.length < signs.length) return { least };
  return marked([...new Set(marks.flatMap(({ patterns }) => patterns))], {
    least,
    from: Math.min(...marks.map(({ from }) => from)),
    to: Math.max(...marks.map(({ to }) => to)),
  });
}
