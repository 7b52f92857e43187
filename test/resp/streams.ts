// Byte streams for the framers' tests: Latin-1 text, cut anywhere, and damaged on purpose.
import fc from 'fast-check';

/** `TRACKSIDE_FUZZ_RUNS=1000000 TRACKSIDE_FUZZ_SEED=7` makes a long run of the short one. */
export const FUZZ = {
  seed: Number(process.env.TRACKSIDE_FUZZ_SEED ?? 1),
  numRuns: Number(process.env.TRACKSIDE_FUZZ_RUNS ?? 3000),
};
export const PROPERTY = { seed: FUZZ.seed, numRuns: 300 };

const anyByte = fc.nat(255).map((code) => String.fromCharCode(code));
const syntax = fc.constantFrom(...'\r\n\r\n*$-+:%|>019 "\'\\x\0', '\r\n', '$-1\r\n', '*1\r\n');

/** Rich in the bytes that mean something to a framer. */
export const bytes = fc.string({ unit: fc.oneof(syntax, anyByte), maxLength: 24 });

/** The lengths of the chunks that a stream arrives in, repeated until it ends. */
export const chunkLengths = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

export function cut(stream: string, lengths: number[]): string[] {
  const chunks: string[] = [];
  for (let at = 0; at < stream.length; at += chunks.at(-1).length) {
    chunks.push(stream.slice(at, at + lengths[chunks.length % lengths.length]));
  }
  return chunks;
}

/** The stream in two pieces at each byte, and then one byte at a time. */
export function everySplit(stream: string): string[][] {
  const pairs = [...stream].map((_, at) => [stream.slice(0, at), stream.slice(at)].filter(Boolean));
  return [...pairs, [...stream]];
}

/** Streams with a few bytes inserted, replaced or dropped. */
export function damaged(streams: fc.Arbitrary<string>): fc.Arbitrary<string> {
  const edit = fc.tuple(fc.nat(9999), fc.nat(2), fc.oneof(fc.constant(''), syntax, anyByte));
  return fc.tuple(streams, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([stream, edits]) =>
    edits.reduce((text, [position, dropped, inserted]) => {
      const at = position % (text.length + 1);
      return text.slice(0, at) + inserted + text.slice(at + dropped);
    }, stream),
  );
}
