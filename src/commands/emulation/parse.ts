// Reads arguments in the proxy, to tell whether one older command does the same as a request. What
// is not plainly well formed is left to the command's Lua, which holds its rules and its errors.
import { type Bytes, error } from '../../resp/encode.js';
import { word } from '../arguments.js';
import type { Args } from '../command.js';

export const INT64_MAX = 2n ** 63n - 1n;
export const INT64_MIN = -(2n ** 63n);
export const NIL = '$-1\r\n';
export const NIL_ARRAY = '*-1\r\n';

/** For the few commands that have no Lua. */
export class Refusal extends Error {
  get reply(): Bytes {
    return error(`ERR ${this.message}`);
  }
}

export function refuse(message: string): never {
  throw new Refusal(message);
}

export function parseInteger(text: Bytes = ''): bigint | undefined {
  const value = /^(0|-?[1-9]\d{0,18})$/.test(text) ? BigInt(text) : undefined;
  return value !== undefined && value >= INT64_MIN && value <= INT64_MAX ? value : undefined;
}

export const isInteger = (text: Bytes | undefined, least = INT64_MIN): boolean =>
  (parseInteger(text) ?? least - 1n) >= least;

const DECIMAL = /^[+-]?(\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const HEXADECIMAL = /^[+-]?0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?(?:p([+-]?\d+))?$/i;

/** Reads all that C's `strtod` does, but for NaN and for what a double cannot hold. */
export function parseDouble(text: Bytes = ''): number | undefined {
  const sign = text.startsWith('-') ? -1 : 1;
  if (/^[+-]?inf(inity)?$/i.test(text)) return sign * Infinity;
  let digits = DECIMAL.exec(text)?.[1];
  let value = Number(text);
  if (digits === undefined) {
    const [, whole, fraction = '', exponent = '0'] = HEXADECIMAL.exec(text) ?? [];
    if (whole === undefined) return undefined;
    digits = whole + fraction;
    value = sign * parseInt(digits, 16) * 2 ** (Number(exponent) - 4 * fraction.length);
  }
  const hasUnderflowed = value === 0 && /[^0.]/.test(digits);
  return Number.isFinite(value) && !hasUnderflowed ? value : undefined;
}

/** A blocking command's timeout in whole milliseconds, where 0 is none, or else why it is refused. */
export function parseTimeout(seconds: Bytes | undefined): number | string {
  // Redis reads a long double, whose range is wider.
  const value = parseDouble(seconds) ?? (DECIMAL.test(seconds ?? '') ? Number(seconds) : undefined);
  if (value === undefined) return 'timeout is not a float or out of range';
  const ms = Math.ceil(value * 1000);
  // Redis converts a value beyond 64 bits to a negative one.
  return ms < 0 || ms >= 2 ** 63 ? 'timeout is negative' : Math.abs(ms);
}

/** A timeout that a server before Redis 6 accepts. `BlockingCall` ends the wait on time. */
export function wholeSeconds(seconds: Bytes | undefined): Bytes | undefined {
  const ms = parseTimeout(seconds);
  return typeof ms === 'string' ? undefined : String(Math.ceil(ms / 1000));
}

/**
 * The options from `from` on, each with its values. `counts` says how many each has. It gives
 * nothing if one is unknown, repeated or cut short.
 */
export function plainOptions<Option extends string>(
  args: Args,
  from: number,
  counts: Readonly<Record<Option, number>>,
): Partial<Record<Option, Args>> | undefined {
  const found: Partial<Record<Option, Args>> = {};
  for (let at = from; at < args.length;) {
    const option = word(args[at++]) as Option;
    if (!Object.hasOwn(counts, option) || found[option]) return undefined;
    found[option] = args.slice(at, (at += counts[option]));
    if (at > args.length) return undefined;
  }
  return found;
}
