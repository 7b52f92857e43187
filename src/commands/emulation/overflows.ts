// Numbers that an old server takes and then overflows on, so that it deletes a key or stores a wrong
// value. They are refused as Redis 7.0 refuses them.
import type { Args } from '../command.js';
import { INT64_MAX, INT64_MIN } from './parse.js';
import { marked, type Sign } from './sign.js';

export interface Overflow {
  readonly sign: Sign;
  /** Redis 7.0's message, if it refuses the request for this reason. */
  readonly refusal: (args: Args) => string | undefined;
}

/** No number that is shorter overflows, even as seconds. */
const SIXTEEN_DIGITS = '[0-9]'.repeat(16);

const longNumber = (from: number, to = from): Sign => marked([SIXTEEN_DIGITS], { from, to });

/** The server itself refuses anything that is no 64-bit integer. */
function integerOf(text = ''): bigint {
  const value = /^-?[1-9]\d{0,18}$/.test(text) ? BigInt(text) : 0n;
  return value >= INT64_MIN && value <= INT64_MAX ? value : 0n;
}

function badExpiry(args: Args, at: number, unit: string): string | undefined {
  const ms = integerOf(args[at]) * (unit.startsWith('e') ? 1000n : 1n);
  const deadline = ms + (unit.endsWith('at') ? 0n : BigInt(Date.now()));
  if (ms >= INT64_MIN && deadline <= INT64_MAX) return undefined;
  return `invalid expire time in '${args[0]!.toLowerCase()}' command`;
}

const expiry = (unit: string): Overflow => ({
  sign: longNumber(2),
  refusal: (args) => badExpiry(args, 2, unit),
});

const expiryOption = (from: number): Overflow => ({
  sign: longNumber(from + 1, Infinity),
  refusal(args) {
    const at = args.findLastIndex((each, place) => place >= from && /^[ep]x(at)?$/i.test(each));
    return at < 0 ? undefined : badExpiry(args, at + 1, args[at]!.toLowerCase());
  },
});

export const overflows: Readonly<Record<string, Overflow>> = {
  expire: expiry('ex'),
  expireat: expiry('exat'),
  pexpire: expiry('px'),
  psetex: expiry('px'),
  set: expiryOption(3),
  setex: expiry('ex'),
};
