import { findOptions, optionValues } from '../../arguments.js';
import type { Args } from '../../command.js';
import { type Emulations, newCommand, newSyntax, type Plan } from '../emulation.js';
import { isInteger, plainOptions } from '../parse.js';
import { argumentsAtLeast, option } from '../sign.js';

/** IDLETIME and FREQ are hints for eviction, which an older server has no way to take. */
function restore(args: Args): Plan | undefined {
  const { replace, idletime, freq } =
    plainOptions(args, 4, { replace: 0, idletime: 1, freq: 1 }) ?? {};
  const hint = (idletime ?? freq)?.[0];
  if (!isInteger(hint, 0n) || (freq && (idletime || Number(hint) > 255))) return undefined;
  return { args: [...args.slice(0, 4), ...(replace ? ['REPLACE'] : [])] };
}

const SCAN_OPTIONS = optionValues({ match: 1, count: 1, type: 1 });
const hasType = (args: Args): boolean => findOptions(args, 2, SCAN_OPTIONS).has('type');
const hasNoMore = (args: Args): boolean => args.length === 2;

const expire = newSyntax([['7.0', 'NX, XX, GT, LT', argumentsAtLeast(4)]], { script: 'expire' });

const flush = newSyntax(
  [
    ['4.0', 'ASYNC', option('async', { from: 1 }), hasNoMore],
    ['6.2', 'SYNC', option('sync', { from: 1 }), hasNoMore],
  ],
  {
    script: 'flush',
    plan: (args) => ({ args: args.slice(0, 1) }),
    cost: '`ASYNC` frees the memory at once, as `SYNC` does.',
  },
);

export const keyspace: Emulations = {
  copy: newCommand('6.2', { script: 'copy' }),
  expire,
  expireat: expire,
  expiretime: newCommand('7.0', { script: 'expiretime' }),
  flushall: flush,
  flushdb: flush,
  pexpire: expire,
  pexpireat: expire,
  pexpiretime: newCommand('7.0', { script: 'expiretime' }),
  restore: newSyntax(
    [
      ['5.0', 'ABSTTL', option('absttl', { from: 4 })],
      ['5.0', 'IDLETIME', option('idletime', { from: 4 })],
      ['5.0', 'FREQ', option('freq', { from: 4 })],
    ],
    { script: 'restore', plan: restore },
  ),
  scan: newSyntax(
    [['6.0', 'TYPE', option('type', { from: 2, valued: ['match', 'count'] }), hasType]],
    {
      script: 'scan',
    },
  ),
  sort_ro: newCommand('7.0', {
    script: 'sort',
    cost: 'Reads and sorts every element, even with `LIMIT`.',
  }),
  unlink: newCommand('4.0', {
    script: 'unlink',
    plan: (args) => ({ args: args.with(0, 'DEL') }),
    cost: 'Frees the memory at once, as `DEL` does.',
  }),
};
