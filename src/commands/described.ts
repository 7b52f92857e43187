// Rows for commands that rows/ does not list, built from the upstream's COMMAND reply.
import { createRequire } from 'node:module';
import { unlessCommandMissing, cannotTell } from './effects.js';
import { specifiedKeys } from './key-specs.js';
import { none, range } from './keys.js';
import { read, type Row, write } from './row.js';

interface Arguments {
  readonly arity: number;
  readonly flags: readonly unknown[];
  readonly keyStart: number;
  readonly keyStop: number;
  readonly step: number;
}

export interface Description extends Arguments {
  /** Lower case, and `container|subcommand` for a subcommand. */
  readonly name: string;
  readonly keySpecs: unknown;
  readonly subcommands: readonly Description[];
}

/** The data commands of Redis's own modules. Many of them declare no key. */
const KNOWN_MODULES = /^(bf|cf|cms|ft|json|tdigest|topk|ts)\./;
const STATEFUL_FLAGS = ['admin', 'noscript', 'pubsub', 'no_auth'];

export const isOfKnownModule = (name: string): boolean => KNOWN_MODULES.test(name);

const isInteger = (value: unknown): value is number => Number.isInteger(value);

/** The well-formed entries of a decoded COMMAND reply. */
export function descriptionsIn(reply: unknown): Description[] {
  return (Array.isArray(reply) ? (reply as unknown[]) : []).flatMap((entry) => {
    if (!Array.isArray(entry)) return [];
    const [name, arity, flags, keyStart, keyStop, step, , , keySpecs, below] = entry as unknown[];
    if (typeof name !== 'string' || !Array.isArray(flags) || !isInteger(arity)) return [];
    if (!isInteger(keyStart) || !isInteger(keyStop) || !isInteger(step)) return [];
    const subcommands = descriptionsIn(below);
    return {
      name: name.toLowerCase(),
      arity,
      flags,
      keyStart,
      keyStop,
      step,
      keySpecs,
      subcommands,
    };
  });
}

export const namesKeys = ({ keyStart, flags }: Description): boolean =>
  keyStart > 0 || flags.includes('movablekeys');

/**
 * Only a plain read or write of keys is known to leave nothing on its connection. Anything else
 * could be SELECT, AUTH or WATCH under another name, or a module's command that acts like them.
 */
function leavesNoState(description: Description): boolean {
  const { name, flags } = description;
  if (!flags.includes('readonly') && !flags.includes('write')) return false;
  if (isOfKnownModule(name)) return true;
  return namesKeys(description) && !STATEFUL_FLAGS.some((flag) => flags.includes(flag));
}

/** The row of the command itself. A container's serves the subcommands that it does not list. */
export function toRow(description: Description): Row {
  const { name, arity, flags, keyStart, keyStop, step, keySpecs, subcommands } = description;
  const isContainer = subcommands.length > 0;
  const declared = keyStart > 0 && step > 0 ? range(keyStart, keyStop, step) : none;
  const areHidden = isContainer || flags.includes('movablekeys');
  const found = specifiedKeys(keySpecs) ?? (areHidden ? undefined : declared);
  const keys = found ?? range(isContainer || name.includes('|') ? 2 : 1, -1);
  // Nothing says that such a command fails before it writes, or that it raises an event.
  const row = flags.includes('readonly')
    ? read(arity, keys)
    : write(arity, keys, cannotTell, { onError: unlessCommandMissing, unnotified: true });
  return {
    ...row,
    carrier: leavesNoState(description) ? 'leased' : 'disposable',
    guessed: !found,
    mayBlock: flags.includes('blocking'),
  };
}

/** A copy of the newest Redis's COMMAND. The package's functions leave out arity. */
export const published = createRequire(import.meta.url)(
  '@ioredis/commands/built/commands.json',
) as Record<string, Arguments>;
