import { expect, test } from 'vitest';
import { onlyCalls } from '../../src/commands/script-source.js';
import { CommandTable } from '../../src/commands/table.js';

const table = new CommandTable();
const proven = (source, name = 'eval') =>
  (['read', 'write'] as const).filter((access) =>
    onlyCalls(access, table.find(name), [name, source, '0']),
  );

test.each([
  ["return redis.call('GET', KEYS[1])", ['read']],
  ['server.pcall( "hset", KEYS[1], 1, 2) return redis.call(\'incr\', KEYS[2])', ['write']],
  ['return 1', ['read', 'write']],
  ["redis.call('set', KEYS[1], 1) return redis.call('get', KEYS[1])", []],
  ['return redis.call(ARGV[1], KEYS[1])', []],
  ["return redis.call('get' .. 'del', KEYS[1])", []],
  ["local call = redis.call return call('set', KEYS[1], 1)", []],
  ["return _G['re' .. 'dis'].call('set', KEYS[1], 1)", []],
  ['return loadstring(ARGV[1])()', []],
  ["return redis.call('pfcount', KEYS[1])", []],
  ["return redis.call('nosuchcommand', KEYS[1])", []],
])('%s is proven to make only these kinds of call: %j', (source, kinds) => {
  expect(proven(source)).toEqual(kinds);
});

test('a digest proves nothing', () => {
  expect(proven('0'.repeat(40), 'evalsha')).toEqual([]);
});
