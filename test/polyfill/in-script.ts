// A request as a client's script makes it, in one of the ways that libraries write.
import type { Random } from '../support/random.js';

export type Way = 'redis.call' | 'redis.pcall';

const quoted = (text: string): string =>
  `'${text.replace(/[^\w ]/g, (byte) => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`)}'`;

/** Scripts often pass numbers as numbers. */
const literal = (text: string): string =>
  /^(0|-?[1-9]\d{0,12})$/.test(text) ? text : quoted(text);

/** A reply shows neither a missing value nor a fraction, and both would mislead a script. */
const CHECKED = `
  local function check(value)
    assert(value ~= nil and (type(value) ~= 'number' or value % 1 == 0), 'not a reply')
    if type(value) == 'table' then for _, item in pairs(value) do check(item) end end
    return value
  end`;

export function inScript(random: Random, way: Way, args: readonly string[]): string[] {
  const [name = '', ...rest] = args;
  const fromArgv = rest.map((_, at) => `ARGV[${at + 1}]`);
  const [script, ...argv] = random.pick([
    [`\nreturn ${way}(${args.map(literal).join(', ')})`],
    [`local alias = ${way}\n\nreturn alias(${[quoted(name), ...fromArgv].join(', ')})`, ...rest],
    [`${CHECKED}\nreturn check(${way}(unpack(ARGV)))`, ...args],
    [
      `local function send(by, ...)\nreturn by(...)\nend\nreturn send(${way}, unpack(ARGV))`,
      ...args,
    ],
  ]);
  return ['EVAL', script!, '0', ...argv];
}
