// Compares two servers' replies byte for byte, apart from what no two servers have in common.
import type { Request } from './requests.js';

/** A value's exact bytes or, for an aggregate, those of its header. */
interface Node {
  bytes: string;
  children: Node[];
}

const UNORDERED = /^(smembers|sinter|sunion|sdiff|spop|[sz]?scan|keys)$/i;
/** These tell of a clock, of memory or of chance. */
const VARYING = /^(p?ttl|p?expiretime|dump|object|memory|randomkey|xinfo|xpending)$/i;

function parse(raw: string): Node {
  let at = 0;
  function next(): Node {
    const start = at;
    const type = raw.charAt(start);
    at = raw.indexOf('\r\n', start) + 2;
    const size = Number(raw.slice(start + 1, at - 2));
    if ('$='.includes(type) && size >= 0) at += size + 2;
    if (at <= start || at > raw.length) throw new Error(`Cut short: ${JSON.stringify(raw)}`);
    const bytes = raw.slice(start, at);
    const length = '*~%'.includes(type) ? size * (type === '%' ? 2 : 1) : 0;
    return { bytes, children: Array.from({ length }, next) };
  }
  const root = next();
  if (at !== raw.length) throw new Error(`More than one reply: ${JSON.stringify(raw)}`);
  return root;
}

const exact = (node: Node): string => node.bytes + node.children.map(exact).join('');

const sorted = (node: Node): string => node.bytes + node.children.map(sorted).sort().join('');

/** Keeps types, lengths of aggregates and nulls, and drops the content of scalars. */
function outline(node: Node): string {
  if (/^([*~%]|\$-1)/.test(node.bytes)) return node.bytes + node.children.map(outline).join('');
  return node.bytes.charAt(0);
}

export const outlineOf = (raw: string): string => outline(parse(raw));

interface Leeway {
  /** The servers' versions differ, and with them the wording of errors and the fields of reports. */
  versionsDiffer: boolean;
}

function normalize(node: Node, [name = '']: Request, { versionsDiffer }: Leeway): string {
  if (node.bytes.startsWith('-')) return versionsDiffer ? '-' : node.bytes;
  if (VARYING.test(name)) return versionsDiffer ? node.bytes.charAt(0) : outline(node);
  // Redis 8 writes a coordinate with the fewest digits that give the same number.
  if (versionsDiffer && /^geo/i.test(name))
    return exact(node).replace(/(?<=\n,)\S+/g, (digits) => String(Number(digits)));
  return UNORDERED.test(name) ? sorted(node) : exact(node);
}

/** One command's result. Two that match have the same `text`. */
interface Result {
  request: Request;
  raw: string;
  text: string;
}

/** One result or, for EXEC, its header and then one for each of the `queued` requests. */
export function resultsOf(
  raw: string,
  request: Request,
  leeway: Leeway,
  queued: readonly Request[] = [],
): Result[] {
  const result = (node: Node, cause: Request = []) => ({
    request: cause,
    raw: exact(node),
    text: normalize(node, cause, leeway),
  });
  const root = parse(raw);
  if (request[0] !== 'EXEC') return [result(root, request)];
  const header = result({ bytes: root.bytes, children: [] }, request);
  return [header, ...root.children.map((child, i) => result(child, queued[i]))];
}
