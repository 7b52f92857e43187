import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ReplyFramer } from '../../src/resp/reply-framer.js';
import { parsed } from './oracle.js';
import { bytes, chunkLengths, cut, damaged, everySplit, FUZZ, PROPERTY } from './streams.js';

const OVERSIZE = 'oversize';

function frame(chunks: string[], maxReplySize = Infinity) {
  const replies: string[] = [];
  const framer = new ReplyFramer(
    { onReply: (reply) => replies.push(reply), onOversizeReply: () => replies.push(OVERSIZE) },
    maxReplySize,
  );
  return { replies, isResp: chunks.every((chunk) => framer.push(chunk)) };
}

const line = bytes.map((text) => text.replace(/[\r\n]/g, ''));
const typed = (types: string) => fc.constantFrom(...types);

/** Any encoded RESP2 or RESP3 value. */
const { reply } = fc.letrec<{ reply: string }>((tie) => {
  const items = fc.array(tie('reply'), { maxLength: 3 });
  const pairs = fc
    .array(fc.tuple(tie('reply'), tie('reply')), { maxLength: 2 })
    .map((entries) => `${entries.length}\r\n${entries.flat().join('')}`);
  return {
    reply: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom('$-1\r\n', '*-1\r\n', '_\r\n', '#t\r\n', ',-inf\r\n', ':-7\r\n', '(123\r\n'),
      fc.tuple(typed('+-'), line).map(([type, text]) => `${type}${text}\r\n`),
      fc.tuple(typed('$=!'), bytes).map(([type, text]) => `${type}${text.length}\r\n${text}\r\n`),
      fc.tuple(typed('*~>'), items).map(([type, all]) => `${type}${all.length}\r\n${all.join('')}`),
      pairs.map((entries) => `%${entries}`),
      fc.tuple(pairs, tie('reply')).map(([attributes, value]) => `|${attributes}${value}`),
    ),
  };
});
const conversations = fc.array(reply, { maxLength: 5 });

const { resp2 } = fc.letrec<{ resp2: string }>((tie) => ({
  resp2: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('$-1\r\n', '*-1\r\n', ':-7\r\n'),
    fc.tuple(typed('+-'), line).map(([type, text]) => `${type}${text}\r\n`),
    bytes.map((text) => `$${text.length}\r\n${text}\r\n`),
    fc.array(tie('resp2'), { maxLength: 3 }).map((all) => `*${all.length}\r\n${all.join('')}`),
  ),
}));

describe('the reply framer', () => {
  it('ends each RESP2 reply where redis-parser does, in a stream that is cut off anywhere', () => {
    const streams = fc.array(resp2, { maxLength: 5 }).map((all) => all.join(''));
    const property = fc.property(streams, chunkLengths, fc.nat(9), (whole, lengths, missing) => {
      const stream = whole.slice(0, Math.max(0, whole.length - missing));
      const { replies } = frame(cut(stream, lengths));
      expect(replies).toEqual(parsed(stream).map(({ frame }) => frame));
    });
    fc.assert(property, PROPERTY);
  });

  it('gives back any replies byte for byte, split at any byte', () => {
    const property = fc.property(conversations, (replies) => {
      const expected = JSON.stringify({ replies, isResp: true });
      return everySplit(replies.join('')).every((all) => JSON.stringify(frame(all)) === expected);
    });
    fc.assert(property, { ...PROPERTY, numRuns: 100 });
  });

  it('gives nothing of a reply until its last byte has come', () => {
    const property = fc.property(reply, (whole) =>
      [...whole].every((_, end) => frame([whole.slice(0, end)]).replies.length === 0),
    );
    fc.assert(property, PROPERTY);
  });

  it('drops exactly the replies over the limit, and keeps its place', () => {
    const property = fc.property(conversations, chunkLengths, fc.nat(60), (all, lengths, limit) => {
      const { replies } = frame(cut(all.join(''), lengths), limit);
      expect(replies).toEqual(all.map((whole) => (whole.length > limit ? OVERSIZE : whole)));
    });
    fc.assert(property, PROPERTY);
  });

  it('invents no byte of damaged input, and reads it alike however it arrives', () => {
    const verdicts = new Set();
    const streams = damaged(conversations.map((replies) => replies.join('')));
    const property = fc.property(streams, chunkLengths, (stream, lengths) => {
      const result = frame(cut(stream, lengths));
      expect(result).toEqual(frame([stream]));
      expect(stream.startsWith(result.replies.join(''))).toBe(true);
      verdicts.add(result.isResp);
    });
    fc.assert(property, FUZZ);
    expect(verdicts.size).toBe(2);
  }, 0);

  it.each(['HTTP/1.1 400 Bad Request\r\n', '\x15\x03\x01', '$x\r\n', `*${'9'.repeat(30)}\r\n`])(
    'knows that %j is not RESP',
    (stream) => {
      for (const chunks of everySplit(`+OK\r\n${stream}`)) {
        expect(frame(chunks)).toEqual({ replies: ['+OK\r\n'], isResp: false });
      }
    },
  );

  it('takes deep nesting, a long line and a large value in small pieces', () => {
    const long = 'x'.repeat(8 << 20);
    const all = [`${'*1\r\n'.repeat(200_000)}:1\r\n`, `+${long}\r\n`, `$${8 << 20}\r\n${long}\r\n`];
    const { replies } = frame(cut(all.join(''), [97]));
    expect(replies.map((whole, index) => whole === all[index])).toEqual([true, true, true]);
  });
});
