const STAR = 0x2a;
const CR = 0x0d;
const ZERO = 0x30;

/**
 * Where the request at `start` ends, if it is a well-formed array that ends by `limit`. For any
 * other input it gives -1 or a wrong place, so it serves only to compare with a known request.
 */
export function likelyFrameEnd(input: Uint8Array, start: number, limit: number): number {
  if (input[start] !== STAR) return -1;
  let at = start;
  for (let headers = 1; headers > 0; headers--) {
    const isFirst = at === start;
    let size = 0;
    for (at++; at < limit && input[at] !== CR; at++) {
      size = (size * 10 + input[at]! - ZERO) & 0xffff;
    }
    if (isFirst) headers += size;
    at += isFirst ? 2 : size + 4;
    if (at > limit) return -1;
  }
  return at;
}
