// Rows for commands that only a description tells of: the upstream's COMMAND reply, or the copy of
// the newest Redis's that @ioredis/commands ships.
import { createRequire } from 'node:module';
import { unlessCommandMissing, untold } from './effects.js';
import { all, none, range } from './keys.js';
import { read, type Row, type Rows, write } from './row.js';

interface Description {
  readonly arity: number;
  readonly flags: readonly unknown[];
  readonly keyStart: number;
  readonly keyStop: number;
  readonly step: number;
}

/** `keysHidden`: the three numbers do not find every key. */
function toRow(description: Description, keysHidden: boolean): Row {
  const { arity, flags, keyStart, keyStop, step } = description;
  const guessed = keysHidden || flags.includes('movablekeys');
  const declared = keyStart > 0 && step > 0 ? range(keyStart, keyStop, step) : none;
  const keys = guessed ? all : declared;
  // Nothing says that such a command fails before it writes, or that it never blocks.
  const row = flags.includes('readonly')
    ? read(arity, keys)
    : write(arity, keys, untold, { onError: unlessCommandMissing });
  return { ...row, carrier: 'leased', guessed };
}

const isInteger = (value: unknown): value is number => Number.isInteger(value);

/** The well-formed entries of a decoded COMMAND reply, by lower-case name. */
export function* reportedRows(reply: unknown): Generator<[string, Row]> {
  if (!Array.isArray(reply)) return;
  for (const entry of reply as unknown[]) {
    if (!Array.isArray(entry)) continue;
    const [name, arity, flags, keyStart, keyStop, step, , , , subcommands] = entry as unknown[];
    if (typeof name !== 'string' || !Array.isArray(flags) || !isInteger(arity)) continue;
    if (!isInteger(keyStart) || !isInteger(keyStop) || !isInteger(step)) continue;
    const isContainer = Array.isArray(subcommands) && subcommands.length > 0;
    yield [name.toLowerCase(), toRow({ arity, flags, keyStart, keyStop, step }, isContainer)];
  }
}

// The package's functions leave out arity, so this reads its data.
const published = createRequire(import.meta.url)('@ioredis/commands/built/commands.json') as Record<
  string,
  Description
>;

/** Its reads and writes. Any other command might leave state on its link, so it stays unknown. */
export const publishedRows: Rows = Object.fromEntries(
  Object.entries(published)
    .filter(([, { flags }]) => flags.includes('readonly') || flags.includes('write'))
    .map(([name, description]) => [name, toRow(description, false)]),
);
