import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { splitInline } from '../../src/resp/inline.js';
import { Malformed, RequestFramer } from '../../src/resp/request-framer.js';
import '../support/auto-cleanup.js';
import { connect, encode } from '../support/client.js';
import { startServer } from '../support/servers.js';
import { parsed } from './oracle.js';
import { bytes, chunkLengths, cut, damaged, everySplit, FUZZ, PROPERTY } from './streams.js';

const LIMITS = {
  maxBulkSize: 512 << 20,
  maxRequestSize: 2 ** 40,
  maxArguments: 2 ** 31,
  maxInlineLength: 64 << 10,
  maxUnauthenticatedBulkSize: 16 << 10,
  maxUnauthenticatedArguments: 10,
};

/** What the framer makes of the chunks. Whatever it passes on must be in canonical form. */
function frame(chunks: string[], { limits = {}, authenticated = true, readEvery = 1 } = {}) {
  const framer = new RequestFramer({ ...LIMITS, ...limits });
  framer.authenticated = authenticated;
  const commands: string[][] = [];
  for (const [index, chunk] of chunks.entries()) {
    framer.push(chunk);
    if (index % readEvery !== 0 && index < chunks.length - 1) continue;
    for (let found; (found = framer.next());) {
      if (found instanceof Malformed) return { commands, error: found.message, limit: found.limit };
      const { args, name, count } = found;
      if (found.frame !== encode(args) || name !== args[0] || count !== args.length) {
        throw new Error(`Not canonical: ${JSON.stringify(found)}`);
      }
      commands.push([...args]);
    }
  }
  return { commands };
}

/** Redis's rules in their plainest form, for a stream that has arrived whole. */
function reference(stream: string) {
  const commands: string[][] = [];
  let at = 0;
  const header = () => {
    const end = stream.indexOf('\r', at);
    if (end < 0 || end + 2 > stream.length) return undefined;
    const [type, digits] = [stream[at], stream.slice(at + 1, end)];
    at = end + 2;
    return { type, size: /^(0|-?[1-9]\d*)$/.test(digits) ? Number(digits) : NaN };
  };
  while (at < stream.length) {
    let args: string[] | undefined = [];
    if (stream[at] === '*') {
      const list = header();
      if (!list) break;
      if (!(list.size < 2 ** 31)) return { commands, error: 'invalid multibulk length' };
      while (args.length < list.size) {
        const bulk = header();
        if (!bulk) return { commands };
        if (bulk.type !== '$') return { commands, error: `expected '$', got '${bulk.type}'` };
        const fits = bulk.size >= 0 && bulk.size <= LIMITS.maxBulkSize;
        if (!fits) return { commands, error: 'invalid bulk length' };
        args.push(stream.slice(at, at + bulk.size));
        if ((at += bulk.size + 2) > stream.length) return { commands };
      }
    } else {
      const end = stream.indexOf('\n', at);
      if (end < 0) break;
      args = splitInline(stream.slice(at, end).replace(/\r$/, ''));
      if (!args) return { commands, error: 'unbalanced quotes in request' };
      at = end + 1;
    }
    if (args.length > 0) commands.push(args);
  }
  return { commands };
}

const pipelines = fc.array(fc.array(bytes, { minLength: 1, maxLength: 12 }), { maxLength: 4 });
const oddity = fc.constantFrom('PING\r\n', 'GET "a b"\n', '\r\n', '*0\r\n', '*-1\r\n', '');
const mixedStreams = fc
  .tuple(pipelines, oddity)
  .map(([commands, between]) => commands.map((args) => encode(args) + between).join(''));

describe('the request framer', () => {
  it('gives back any pipeline, split at any byte', () => {
    const property = fc.property(pipelines, (commands) => {
      const expected = JSON.stringify({ commands });
      const splits = everySplit(commands.map(encode).join(''));
      return splits.every((chunks) => JSON.stringify(frame(chunks)) === expected);
    });
    fc.assert(property, { ...PROPERTY, numRuns: 60 });
  });

  it('finds the arguments that redis-parser does, in a pipeline that is cut off anywhere', () => {
    const property = fc.property(pipelines, chunkLengths, fc.nat(9), (all, lengths, missing) => {
      const whole = all.map(encode).join('');
      const stream = whole.slice(0, Math.max(0, whole.length - missing));
      const commands = parsed(stream).map(({ value }) =>
        (value as Buffer[]).map((argument) => argument.toString('latin1')),
      );
      expect(frame(cut(stream, lengths))).toEqual({ commands });
    });
    fc.assert(property, PROPERTY);
  });

  it('reads damaged input by the rules of Redis, however it arrives', () => {
    const errors = new Set();
    const arrivals = [chunkLengths, fc.integer({ min: 1, max: 5 })] as const;
    const property = fc.property(
      damaged(mixedStreams),
      ...arrivals,
      (stream, lengths, readEvery) => {
        const { commands, error } = frame(cut(stream, lengths), { readEvery });
        expect({ commands, error }).toEqual(reference(stream));
        errors.add(error?.slice(0, 12));
      },
    );
    fc.assert(property, FUZZ);
    // No error, and each of the four kinds.
    expect(errors.size).toBe(5);
  }, 0);

  it.each([
    ['bulk_size', { maxBulkSize: 5 }, encode(['12345']), '*1\r\n$6\r\n'],
    ['arguments', { maxArguments: 2 }, encode(['a', 'b']), '*3\r\n'],
    ['request_size', { maxRequestSize: 20 }, encode(['a', 'bcd']), '*2\r\n$1\r\na\r\n$9\r\n'],
    ['inline_length', { maxInlineLength: 8 }, 'GET key\r\n', 'GET longer'],
    ['inline_length', { maxInlineLength: 8 }, 'GET key\r\n', 'GET longer\r\n'],
    ['inline_length', { maxInlineLength: 8 }, encode(['a']), '*1\r\n$111111111'],
    ['unauthenticated', { maxUnauthenticatedArguments: 1 }, encode(['a']), '*2\r\n'],
    ['unauthenticated', { maxUnauthenticatedBulkSize: 1 }, encode(['a']), '*1\r\n$2\r\n'],
  ])('holds the %s limit %j wherever the input is split', (limit, limits, within, over) => {
    for (const chunks of everySplit(within + over)) {
      const result = frame(chunks, { limits, authenticated: false });
      expect(result).toMatchObject({ commands: { length: 1 }, limit });
    }
  });

  it('counts as backlog what it was given and has not read', () => {
    const property = fc.property(pipelines, chunkLengths, (commands, lengths) => {
      const framer = new RequestFramer(LIMITS);
      framer.authenticated = true;
      const stream = commands.map(encode).join('');
      for (const chunk of cut(stream, lengths)) framer.push(chunk);
      let left = stream.length;
      for (const args of commands) {
        expect(framer.backlog).toBe(left);
        framer.next();
        left -= encode(args).length;
      }
      expect(framer.backlog).toBe(0);
    });
    fc.assert(property, PROPERTY);
  });

  it('takes a large value and a long list in small pieces', () => {
    const commands = [['SET', 'k', 'v'.repeat(16 << 20)], Array(200_000).fill('x')];
    const result = frame(cut(commands.map(encode).join(''), [97]));
    expect(JSON.stringify(result) === JSON.stringify({ commands })).toBe(true);
  });
});

it('splits an inline command as a real Redis does', async () => {
  const server = await startServer({ kind: 'oracle' });
  let client = await connect(server.port);
  const unit = fc.constantFrom(...'  ""\'\'\\\\abnx4f\t\v\f\r\xe9', '\\x41', '\\"', "\\'");
  const property = fc.asyncProperty(fc.string({ unit, maxLength: 12 }), async (words) => {
    const line = `EVAL "return ARGV" 0 ${words}\r\n`;
    client.write(line);
    const { value } = await client.read();
    const { commands, error } = frame([line]);
    if (error === undefined) return void expect(commands[0].slice(3)).toEqual(value);
    expect(`ERR Protocol error: ${error}`).toBe((value as Error).message);
    await client.closed;
    client = await connect(server.port);
  });
  await fc.assert(property, { ...PROPERTY, numRuns: 600 });
});
