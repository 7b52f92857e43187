// Rewrites the generated parts of docs/commands.md.
import { readFile, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import type { Command } from '../src/commands/command.js';
import { harmsOf } from '../src/commands/emulation/refusals.js';
import { emulations } from '../src/commands/emulation/table.js';
import { UNSUPPLIED } from '../src/commands/emulation/unsupplied.js';
import { commandNames, CommandTable } from '../src/commands/table.js';
import { plain } from '../src/resp/reshape.js';
import { QUIRKS } from '../test/commands/quirks.js';

export const PAGE = fileURLToPath(new URL('../docs/commands.md', import.meta.url));

const table = new CommandTable();
const commands = commandNames
  .filter((name) => name !== 'other')
  .sort()
  .map((name) => name.split('|'))
  .map((words) => table.resolve(table.find(words[0] ?? ''), words));

const code = (name: string): string => `\`${name.replace('|', ' ').toUpperCase()}\``;

const list = (belongs: (command: Command) => boolean): string =>
  commands
    .filter(belongs)
    .map(({ name }) => code(name))
    .join(', ');

/** Each command falls under the first heading that takes it. */
const HANDLING: [heading: string, takes: (command: Command) => boolean][] = [
  ['Answered or steered by the proxy', ({ carrier }) => carrier === 'proxy'],
  ['Reads that are tracked and cached', ({ cacheable }) => cacheable],
  ['Reads that are tracked and never cached', ({ access }) => access === 'read'],
  ['Writes', ({ access }) => access === 'write'],
  ['Tracked like a read, and may write', ({ access }) => access === 'script'],
  ['Invalidate everything', ({ access }) => access === 'flush'],
  ['Forwarded, with no effect on keys', () => true],
];

const TRAITS: [heading: string, has: (command: Command) => boolean][] = [
  ['Blocking, and ended by `CLIENT UNBLOCK`', ({ timeout }) => timeout !== undefined],
  ['Reshaped for RESP3 beyond their nulls', (command) => command.toResp3 !== plain],
  ['Not always seen by keyspace notifications', ({ unnotified }) => unnotified],
  [
    'Never sent on a shared upstream connection',
    ({ carrier, subcommands }) => !subcommands && ['leased', 'disposable'].includes(carrier),
  ],
];

const handlingOf = (command: Command) => HANDLING.find(([, takes]) => takes(command))?.[0];

const section = (heading: string, belongs: (command: Command) => boolean): string =>
  `### ${heading}\n\n${list(belongs)}`;

/** Commands with the same additions and cost share a line. */
function emulatedTable(): string {
  const lines = new Map<string, string[]>();
  for (const [name, { additions, cost = '' }] of Object.entries(emulations)) {
    const versions = [...new Set(additions.map(({ since }) => since))];
    const added = versions.map((version) => {
      const parts = additions.filter(({ since }) => since === version);
      return `${version}: ${parts.map(({ syntax }) => syntax ?? 'the command').join(', ')}`;
    });
    const rest = `${added.join('; ').replace('<ms>-*', '`<ms>-*`')} | ${cost}`;
    lines.set(rest, [...(lines.get(rest) ?? []), code(name)]);
  }
  const rows = [...lines].map(([rest, names]) => `| ${names.sort().join(', ')} | ${rest} |`);
  return ['| Commands | Added in Redis | Extra cost |', '|---|---|---|', ...rows.sort()].join('\n');
}

function refusedTable(): string {
  const lines = new Map<string, string[]>();
  for (const [name, { until = '7.0', description }] of harmsOf('3.2')) {
    const rest = `${until} | ${description}`;
    lines.set(rest, [...(lines.get(rest) ?? []), code(name)]);
  }
  const rows = [...lines].map(([rest, names]) => `| ${names.join(', ')} | ${rest} |`);
  return ['| Commands | Before Redis | Without the proxy |', '|---|---|---|', ...rows].join('\n');
}

const PARTS: Record<string, string> = {
  emulated: emulatedTable(),
  unsupplied: [
    '| Needs Redis | What |',
    '|---|---|',
    ...UNSUPPLIED.map(({ since, what }) => `| ${since} | ${what} |`),
  ].join('\n'),
  refused: refusedTable(),
  handling: HANDLING.map(([heading]) =>
    section(heading, (command) => !command.subcommands && handlingOf(command) === heading),
  ).join('\n\n'),
  traits: TRAITS.map(([heading, has]) => section(heading, has)).join('\n\n'),
  quirks: [
    '| Seen up to | Commands | Difference |',
    '|---|---|---|',
    ...QUIRKS.map(
      ({ upTo, commands: names, description }) =>
        `| ${upTo.toFixed(1)} | ${names.map(code).join(', ')} | ${description} |`,
    ),
  ].join('\n'),
};

/** The page with each part between its markers made anew. */
export async function regenerate(page: string): Promise<string> {
  let text = page;
  for (const [name, part] of Object.entries(PARTS)) {
    const marked = new RegExp(`(<!-- generated: ${name} -->)[^]*?(<!-- end -->)`);
    if (!marked.test(text)) throw new Error(`${PAGE} lacks the markers for "${name}"`);
    text = text.replace(marked, (_, start: string, end: string) => `${start}\n\n${part}\n\n${end}`);
  }
  return format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await writeFile(PAGE, await regenerate(await readFile(PAGE, 'utf8')));
}
