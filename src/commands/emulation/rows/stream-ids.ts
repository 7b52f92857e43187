// A stream ID is held as one 128-bit number, so the next and previous IDs are one away.
import type { Bytes } from '../../../resp/encode.js';
import { refuse } from '../parse.js';

const PART_MAX = 2n ** 64n - 1n;
const ID_MAX = 2n ** 128n - 1n;
const INVALID = 'Invalid stream ID specified as stream command argument';
const LONGEST_ID = 127;

function toPart(text: Bytes): bigint {
  const digits = /^[ \t-\r]*\+?(\d+)$/.exec(text)?.[1];
  return digits !== undefined && BigInt(digits) <= PART_MAX ? BigInt(digits) : refuse(INVALID);
}

export function toId(text: Bytes, missingSequence = 0n): bigint {
  if (text.length > LONGEST_ID) refuse(INVALID);
  const dash = text.indexOf('-');
  if (dash < 0) return (toPart(text) << 64n) | missingSequence;
  return (toPart(text.slice(0, dash)) << 64n) | toPart(text.slice(dash + 1));
}

export const idText = (id: bigint): Bytes => `${id >> 64n}-${id & PART_MAX}`;

const isExclusive = (bound: Bytes = ''): boolean => bound.length > 1 && bound.startsWith('(');

/** One end of a range, as the inclusive bound that every server takes. */
export function inclusive(end: 'start' | 'end', bound: Bytes = ''): Bytes {
  if (bound === '-' || bound === '+') return bound;
  const missingSequence = end === 'start' ? 0n : PART_MAX;
  if (!isExclusive(bound)) return idText(toId(bound, missingSequence));
  const id = toId(bound.slice(1), missingSequence) + (end === 'start' ? 1n : -1n);
  return id < 0n || id > ID_MAX ? refuse(`invalid ${end} ID for the interval`) : idText(id);
}
