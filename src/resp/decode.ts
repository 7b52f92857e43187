import type { Bytes } from './encode.js';

// These read one complete reply, which a framer has already checked.

const BULK = 0x24; // $
const VERBATIM = 0x3d; // =
const BULK_ERROR = 0x21; // !
const SIMPLE = 0x2b; // +
const INTEGER = 0x3a; // :
const ARRAY = 0x2a; // *
const SET = 0x7e; // ~
const PUSH = 0x3e; // >
const MAP = 0x25; // %
const ATTRIBUTES = 0x7c; // |
const MINUS = 0x2d;
const ZERO = 0x30;
const FORMAT_LENGTH = 'txt:'.length;

export const isNil = (reply: Bytes): boolean =>
  reply === '$-1\r\n' || reply === '*-1\r\n' || reply === '_\r\n';

/** The number in the header that spans `start` to its line break at `end`; -1 for a null. */
function sizeOf(reply: Bytes, start: number, end: number): number {
  if (reply.charCodeAt(start + 1) === MINUS) return -1;
  let size = 0;
  for (let at = start + 1; at < end; at++) size = size * 10 + reply.charCodeAt(at) - ZERO;
  return size;
}

/** Where the value at `start` ends. It counts instead of recursing, since Lua nests deeply. */
function endOf(reply: Bytes, start: number): number {
  let at = start;
  for (let pending = 1; pending > 0; pending--) {
    const header = at;
    const end = reply.indexOf('\r', header);
    if (end < 0) return reply.length;
    at = end + 2;
    switch (reply.charCodeAt(header)) {
      case BULK:
      case VERBATIM:
      case BULK_ERROR: {
        const size = sizeOf(reply, header, end);
        if (size >= 0) at += size + 2;
        break;
      }
      case ARRAY:
      case SET:
      case PUSH:
        pending += Math.max(sizeOf(reply, header, end), 0);
        break;
      case MAP:
        pending += 2 * sizeOf(reply, header, end);
        break;
      case ATTRIBUTES:
        // Attributes stay with the value that follows them.
        pending += 2 * sizeOf(reply, header, end) + 1;
        break;
    }
  }
  return at;
}

/** The still-encoded elements of an array, set, push or map (names and values alternate). */
export function elements(reply: Bytes): Bytes[] | undefined {
  const type = reply.charCodeAt(0);
  if (type !== ARRAY && type !== SET && type !== PUSH && type !== MAP) return undefined;
  const end = reply.indexOf('\r');
  const count = sizeOf(reply, 0, end) * (type === MAP ? 2 : 1);
  if (count < 0) return undefined;
  const items: Bytes[] = [];
  for (let at = end + 2; items.length < count && at < reply.length;) {
    const next = endOf(reply, at);
    items.push(reply.slice(at, next));
    at = next;
  }
  return items;
}

/** The payload of a bulk, verbatim or simple string, or the digits of an integer. */
export function stringOf(reply: Bytes): Bytes | undefined {
  switch (reply.charCodeAt(0)) {
    case BULK:
      return reply.charCodeAt(1) === MINUS ? undefined : reply.slice(reply.indexOf('\n') + 1, -2);
    case VERBATIM:
      return reply.slice(reply.indexOf('\n') + 1 + FORMAT_LENGTH, -2);
    case SIMPLE:
    case INTEGER:
      return reply.slice(1, -2);
    default:
      return undefined;
  }
}

/** An argument read as strictly as Redis reads a 64-bit integer. Beyond 2^53 it is rounded. */
export function parseInteger(text: Bytes): number | undefined {
  if (!/^(0|-?[1-9]\d{0,18})$/.test(text)) return undefined;
  return BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? Number(text) : undefined;
}
