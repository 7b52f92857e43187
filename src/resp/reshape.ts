// RESP2 has only arrays and strings where RESP3 has maps, sets, doubles and verbatim text. A shape
// restores those types. Each one passes on whatever it did not expect, such as an error or QUEUED,
// with its nulls converted, so one shape serves all of a command's replies on every server version.
import { elements, stringOf } from './decode.js';
import { array, type Bytes, map, set, verbatim } from './encode.js';

export type Shape = (reply: Bytes) => Bytes;

const BULK = 0x24; // $
const ARRAY = 0x2a; // *
const MINUS = 0x2d;
const ZERO = 0x30;
const NULL = '_\r\n';

const isBulk = (reply: Bytes): boolean =>
  reply.charCodeAt(0) === BULK && reply.charCodeAt(1) !== MINUS;

const isArray = (reply: Bytes): boolean =>
  reply.charCodeAt(0) === ARRAY && reply.charCodeAt(1) !== MINUS;

/** Converts nulls, at any depth, and nothing else. */
export function plain(reply: Bytes): Bytes {
  const type = reply.charCodeAt(0);
  if (type === BULK) return reply.charCodeAt(1) === MINUS ? NULL : reply;
  return type === ARRAY ? convertNulls(reply) : reply;
}

/** Array headers need no bookkeeping here, so depth costs nothing. */
function convertNulls(reply: Bytes): Bytes {
  let converted = '';
  let copied = 0;
  for (let at = 0; at < reply.length;) {
    const header = at;
    const end = reply.indexOf('\n', header);
    if (end < 0) break;
    at = end + 1;
    const type = reply.charCodeAt(header);
    if (type !== BULK && type !== ARRAY) continue;
    if (reply.charCodeAt(header + 1) === MINUS) {
      converted += reply.slice(copied, header) + NULL;
      copied = at;
    } else if (type === BULK) {
      let size = 0;
      for (let i = header + 1; i < end - 1; i++) size = size * 10 + reply.charCodeAt(i) - ZERO;
      at += size + 2;
    }
  }
  return copied === 0 ? reply : converted + reply.slice(copied);
}

export const double: Shape = (reply) =>
  isBulk(reply) ? `,${reply.slice(reply.indexOf('\n') + 1)}` : plain(reply);

export const text: Shape = (reply) =>
  isBulk(reply) ? verbatim(stringOf(reply) ?? '', 3) : plain(reply);

/** A set of strings. Only the header changes. */
export const stringSet: Shape = (reply) => (isArray(reply) ? `~${reply.slice(1)}` : plain(reply));

/** A map from strings to strings. Only the header changes. */
export function stringMap(reply: Bytes): Bytes {
  if (!isArray(reply)) return plain(reply);
  const end = reply.indexOf('\r');
  const count = Number(reply.slice(1, end));
  return count % 2 === 0 ? `%${count / 2}${reply.slice(end)}` : plain(reply);
}

function fromElements(build: (items: Bytes[]) => Bytes | undefined): Shape {
  return (reply) => {
    const items = isArray(reply) ? elements(reply) : undefined;
    return (items && build(items)) ?? plain(reply);
  };
}

/** For an array that alternates between names and values. */
function fromPairs(build: (items: Bytes[]) => Bytes): Shape {
  return fromElements((items) => (items.length % 2 === 0 ? build(items) : undefined));
}

export const listOf = (item: Shape): Shape => fromElements((items) => array(items.map(item)));

export const setOf = (item: Shape): Shape => fromElements((items) => set(items.map(item), 3));

/** An array with a shape for each position, and `rest` for those beyond. */
export const tuple = (shapes: readonly Shape[], rest: Shape = plain): Shape =>
  fromElements((items) => array(items.map((item, i) => (shapes[i] ?? rest)(item))));

export const mapOf = (value: Shape): Shape => record({}, value);

/** A map with a shape for each named field, and `rest` for the others. */
export function record(fields: Readonly<Record<string, Shape>> = {}, rest: Shape = plain): Shape {
  const shapes = new Map(Object.entries(fields));
  const shapeOf = (name: Bytes = ''): Shape => shapes.get(stringOf(name) ?? '') ?? rest;
  return fromPairs((items) =>
    map(
      items.map((item, i) => (i % 2 === 0 ? item : shapeOf(items[i - 1])(item))),
      3,
    ),
  );
}

/** `[a, 1, b, 2]` becomes `[[a, 1], [b, 2]]`. */
export const pairsOf = (value: Shape): Shape =>
  fromPairs((items) => {
    const parts = items.map((item, i) => (i % 2 === 0 ? `*2\r\n${item}` : value(item)));
    return `*${items.length / 2}\r\n${parts.join('')}`;
  });

/** `[[a, 1], [b, 2]]` becomes `{a: 1, b: 2}`. */
export const mapFromPairs: Shape = fromElements((pairs) =>
  pairs.every((pair) => pair.startsWith('*2\r\n'))
    ? `%${pairs.length}\r\n${pairs.map((pair) => plain(pair).slice('*2\r\n'.length)).join('')}`
    : undefined,
);

/** Chooses by what the reply is. */
export const ifArray =
  (then: Shape, otherwise: Shape): Shape =>
  (reply) =>
    isArray(reply) ? then(reply) : otherwise(reply);
