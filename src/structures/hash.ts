/**
 * Hashes part of a Latin-1 string without slicing it. The result has 31 bits, so it is never
 * negative and V8 never boxes it. Equal hashes prove nothing: compare the bytes where it matters.
 */
export function hashOf(text: string, start: number, end: number): number {
  // FNV-1a, and then a step that makes the low bits as good as the high ones.
  let value = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) value = Math.imul(value ^ text.charCodeAt(at), 0x01000193);
  value = Math.imul(value ^ (value >>> 15), 0x85ebca6b);
  return (value ^ (value >>> 13)) & 0x7fffffff;
}

export const hash = (bytes: string): number => hashOf(bytes, 0, bytes.length);
