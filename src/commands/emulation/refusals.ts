// Numbers that an old server takes and should not: it then deletes a key, stores a wrong value or
// crashes. They are refused as Redis 7.0 refuses them.
import { word } from '../arguments.js';
import type { Args } from '../command.js';
import { versionNumber } from './emulation.js';
import { INT64_MAX, INT64_MIN, parseInteger } from './parse.js';
import { marked, type Sign } from './sign.js';

export interface Harm {
  /** For the manual: the argument, and what an old server makes of it. */
  readonly description: string;
  /** The first version that refuses it. By default Redis 7.0. */
  readonly until?: string;
  readonly sign: Sign;
  /** Redis 7.0's message, if it refuses the request for this reason. */
  readonly refusal: (args: Args) => string | undefined;
}

/** No number that is shorter overflows, even as seconds. */
const longNumber = (from: number, to = from): Sign =>
  marked([`^[-]?${'[0-9]'.repeat(16)}`], { from, to });

/** The server itself refuses anything that is no 64-bit integer. */
const integerAt = (args: Args, at: number): bigint => parseInteger(args[at]) ?? 0n;

const TEN_DIGITS = marked(['[0-9]'.repeat(10)], { from: 1 });

const isBeyond32Bits = (args: Args, at: number): boolean =>
  BigInt.asIntN(32, integerAt(args, at)) !== integerAt(args, at);

function badExpiry(args: Args, at: number, unit: string): string | undefined {
  const ms = integerAt(args, at) * (unit.startsWith('e') ? 1000n : 1n);
  const deadline = ms + (unit.endsWith('at') ? 0n : BigInt(Date.now()));
  if (ms >= INT64_MIN && deadline <= INT64_MAX) return undefined;
  return `invalid expire time in '${word(args[0])}' command`;
}

const EXPIRY = 'A time that overflows 64 bits deletes the key, or gives it a wrong TTL.';

const expiry = (unit: string): Harm => ({
  description: EXPIRY,
  sign: longNumber(2),
  refusal: (args) => badExpiry(args, 2, unit),
});

const expiryOption = (from: number): Harm => ({
  description: EXPIRY,
  sign: longNumber(from + 1, Infinity),
  refusal(args) {
    const at = args.findLastIndex((each, place) => place >= from && /^[ep]x(at)?$/i.test(each));
    return at < 0 ? undefined : badExpiry(args, at + 1, word(args[at]));
  },
});

const randomCount: Harm = {
  description: 'A count that overflows crashes the server.',
  sign: longNumber(2),
  refusal(args) {
    const count = integerAt(args, 2);
    if (count === INT64_MIN)
      return `value is out of range, value must between ${-INT64_MAX} and ${INT64_MAX}`;
    const isPaired = args.length === 4 && word(args[0]) !== 'srandmember';
    return isPaired && count < -INT64_MAX / 2n ? 'value is out of range' : undefined;
  },
};

const NOT_A_FLOAT = 'value is not a valid float';

/** `isNumber` tells the places of numbers from those of keys and members, which may be empty. */
const emptyNumber = (message: string, isNumber: (args: Args, at: number) => boolean): Harm => ({
  description: 'An empty string counts as zero, and is stored over what was there.',
  until: '4.0.3',
  sign: marked(['^$'], { from: 2 }),
  refusal: (args) =>
    args.some((each, at) => at > 1 && each === '' && isNumber(args, at)) ? message : undefined,
});

const emptyWeight = emptyNumber(
  'weight value is not a float',
  (args, at) => at > 3 + Number(args[2]),
);

const harms: Readonly<Record<string, Harm>> = {
  decrby: {
    description: 'The least 64-bit integer is added, and not subtracted.',
    sign: longNumber(2),
    refusal: (args) => (integerAt(args, 2) === INT64_MIN ? 'decrement would overflow' : undefined),
  },
  expire: expiry('ex'),
  expireat: expiry('exat'),
  geoadd: emptyNumber(NOT_A_FLOAT, (args, at) => args.length % 3 === 2 && at % 3 !== 1),
  getex: expiryOption(2),
  hincrbyfloat: {
    description: 'An infinite increment is stored, or leaves an empty hash behind.',
    sign: marked(['^[-+]?[iI][nN][fF]'], { from: 3 }),
    refusal: (args) =>
      /^[-+]?inf(inity)?$/i.test(args[3]!) ? 'value is NaN or Infinity' : undefined,
  },
  hrandfield: randomCount,
  pexpire: expiry('px'),
  psetex: expiry('px'),
  select: {
    description:
      'An index beyond 32 bits wraps around, and later commands run in another database.',
    until: '6.2',
    sign: TEN_DIGITS,
    refusal: (args) =>
      isBeyond32Bits(args, 1)
        ? 'value is out of range, value must between -2147483648 and 2147483647'
        : undefined,
  },
  set: expiryOption(3),
  setex: expiry('ex'),
  setrange: {
    description: 'An offset that overflows crashes the server.',
    sign: longNumber(2),
    refusal: (args) =>
      integerAt(args, 2) + BigInt(args[3]!.length) > INT64_MAX
        ? 'string exceeds maximum allowed size (proto-max-bulk-len)'
        : undefined,
  },
  srandmember: randomCount,
  swapdb: {
    description: 'An index beyond 32 bits wraps around, and swaps other databases.',
    sign: TEN_DIGITS,
    refusal(args) {
      const at = [1, 2].find((place) => isBeyond32Bits(args, place));
      return at ? `invalid ${at === 1 ? 'first' : 'second'} DB index` : undefined;
    },
  },
  zadd: emptyNumber(NOT_A_FLOAT, (args, at) => (args.length - at) % 2 === 0),
  zinterstore: emptyWeight,
  zrandmember: randomCount,
  zunionstore: emptyWeight,
};

/** What a server of this version would take, by the command's name. */
export const harmsOf = (version: string): Map<string, Harm> =>
  new Map(
    Object.entries(harms).filter(
      ([, { until = '7.0' }]) => versionNumber(version) < versionNumber(until),
    ),
  );
