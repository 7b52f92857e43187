import { stringOf } from '../../../resp/decode.js';
import type { Bytes } from '../../../resp/encode.js';
import { findOptions, optionValues, word } from '../../arguments.js';
import type { Args } from '../../command.js';
import {
  type Emulation,
  type Emulations,
  lua,
  newCommand,
  newSyntax,
  type Plan,
  type Server,
} from '../emulation.js';
import { Options, refuse, SYNTAX, toInteger } from '../parse.js';
import { argumentsAtLeast, option } from '../sign.js';
import { expiryCall, type ExpiryOption } from './expiry.js';
import { sortReadOnly } from './sort.js';

function readConditions(args: Args): Set<string> {
  const conditions = new Set<string>();
  for (const options = new Options(args, 3); options.left > 0;) {
    const condition = options.takeAny(['nx', 'xx', 'gt', 'lt']);
    // Redis prints the option as a C string, and trims line breaks from the message's end.
    const unknown = condition ? '' : options.value().split('\0', 1)[0]!;
    conditions.add(condition ?? refuse(`Unsupported option ${unknown}`.replace(/\r?\n$/, '')));
  }
  if (conditions.has('nx') && conditions.size > 1) {
    refuse('NX and XX, GT or LT options at the same time are not compatible');
  }
  if (conditions.has('gt') && conditions.has('lt')) {
    refuse('GT and LT options at the same time are not compatible');
  }
  return conditions;
}

const expire = (unit: ExpiryOption): Emulation =>
  newSyntax([['7.0', 'NX, XX, GT, LT', argumentsAtLeast(4)]], (args, server) => {
    const conditions = readConditions(args);
    const call = expiryCall(word(args[0]), unit, args[2], server);
    return lua('expire', args.slice(1, 2), [...call, ...conditions]);
  });

function toSeconds(reply: Bytes): Bytes {
  const ms = BigInt(stringOf(reply) ?? '');
  return ms < 0n ? reply : `:${(ms + 500n) / 1000n}\r\n`;
}

const INT32_MAX = 2n ** 31n - 1n;

function copy(args: Args, server: Server): Plan {
  let mayReplace = false;
  let database = BigInt(server.database);
  for (const options = new Options(args, 3); options.left > 0;) {
    if (options.take('replace')) mayReplace = true;
    else if (options.take('db', 1)) database = toInteger(options.value());
    else refuse(SYNTAX);
    if (database > INT32_MAX || database < -INT32_MAX - 1n) {
      refuse(`value is out of range, value must between ${-INT32_MAX - 1n} and ${INT32_MAX}`);
    }
    if (database < 0n || (server.isCluster && database > 0n)) refuse('DB index is out of range');
  }
  const isElsewhere = database !== BigInt(server.database);
  if (!isElsewhere && args[1] === args[2]) refuse('source and destination objects are the same');
  const values = [mayReplace ? 'replace' : '', ...(isElsewhere ? [String(database)] : [])];
  return lua('copy', args.slice(1, 3), values);
}

/** IDLETIME and FREQ are hints for eviction, which an older server has no way to take. */
function restore(args: Args): Plan {
  const [, key = '', ttl = '', payload = ''] = args;
  const replace = new Set<string>();
  let isAbsolute = false;
  let hint: 'idletime' | 'freq' | undefined;
  for (const options = new Options(args, 4); options.left > 0;) {
    if (options.take('replace')) replace.add('replace');
    else if (options.take('absttl')) isAbsolute = true;
    else {
      hint = options.takeAny(hint ? [hint] : ['idletime', 'freq'], 1) ?? refuse(SYNTAX);
      const value = toInteger(options.value());
      if (hint === 'idletime' && value < 0n) refuse('Invalid IDLETIME value, must be >= 0');
      if (hint === 'freq' && (value < 0n || value > 255n)) {
        refuse('Invalid FREQ value, must be >= 0 and <= 255');
      }
    }
  }
  // The server refuses any other time, after it has checked that the key is free.
  const isDeadline = isAbsolute && /^[1-9]\d{0,18}$/.test(ttl) && BigInt(ttl) < 2n ** 63n;
  if (isDeadline) return lua('restore', [key], [ttl, payload, ...replace]);
  return { args: ['RESTORE', key, ttl, payload, ...replace] };
}

const SCAN_OPTIONS = optionValues({ match: 1, count: 1, type: 1 });

function scan(args: Args): Plan {
  const others = args.slice(1, 2);
  let type = '';
  for (let at = 2; at < args.length; at += 2) {
    if (word(args[at]) === 'type' && at + 1 < args.length) type = word(args[at + 1]);
    else others.push(...args.slice(at, at + 2));
  }
  return lua('scan', [], [type, ...others]);
}

const hasNoMore = (args: Args): boolean => args.length === 2;

const flush = newSyntax(
  [
    ['4.0', 'ASYNC', option('async', { from: 1 }), hasNoMore],
    ['6.2', 'SYNC', option('sync', { from: 1 }), hasNoMore],
  ],
  (args) => ({ args: args.slice(0, 1) }),
  { cost: '`ASYNC` frees the memory at once, as `SYNC` does.' },
);

export const keyspace: Emulations = {
  copy: newCommand('6.2', copy),
  expire: expire('ex'),
  expireat: expire('exat'),
  expiretime: newCommand('7.0', (args) => lua('pexpiretime', args.slice(1), [], toSeconds)),
  flushall: flush,
  flushdb: flush,
  pexpire: expire('px'),
  pexpireat: expire('pxat'),
  pexpiretime: newCommand('7.0', (args) => lua('pexpiretime', args.slice(1), [])),
  restore: newSyntax(
    [
      ['5.0', 'ABSTTL', option('absttl', { from: 4 })],
      ['5.0', 'IDLETIME', option('idletime', { from: 4 })],
      ['5.0', 'FREQ', option('freq', { from: 4 })],
    ],
    restore,
  ),
  scan: newSyntax(
    [
      [
        '6.0',
        'TYPE',
        option('type', { from: 2, valued: ['match', 'count'] }),
        (args) => findOptions(args, 2, SCAN_OPTIONS).has('type'),
      ],
    ],
    scan,
  ),
  sort_ro: newCommand('7.0', sortReadOnly, {
    cost: 'Reads and sorts every element, even with `LIMIT`.',
  }),
  unlink: newCommand('4.0', (args) => ({ args: ['DEL', ...args.slice(1)] }), {
    cost: 'Frees the memory at once, as `DEL` does.',
  }),
};
