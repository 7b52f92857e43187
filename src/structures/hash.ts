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

function mix(value: number, word: number): number {
  const product = Math.imul(value ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Another hash, which takes four bytes at a step. */
export function hashOfBytes(seed: number, input: DataView, start: number, end: number): number {
  let value = seed;
  let at = start;
  for (; at + 4 <= end; at += 4) value = mix(value, input.getInt32(at, true));
  for (; at < end; at++) value = mix(value, input.getUint8(at));
  return mix(value, end - start) & 0x7fffffff;
}

/** Equals `hashOfBytes` over the rest of a Latin-1 string. */
export function hashOfWords(seed: number, text: string, start: number): number {
  let value = seed;
  let at = start;
  for (; at + 4 <= text.length; at += 4) {
    const low = text.charCodeAt(at) | (text.charCodeAt(at + 1) << 8);
    value = mix(value, low | (text.charCodeAt(at + 2) << 16) | (text.charCodeAt(at + 3) << 24));
  }
  for (; at < text.length; at++) value = mix(value, text.charCodeAt(at));
  return mix(value, text.length - start) & 0x7fffffff;
}
