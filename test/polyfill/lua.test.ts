// Lints the scripts as the server gets them: Lua 5.1, with their libraries, on one line.
import { readdirSync } from 'node:fs';
import { parse } from 'luaparse';
import { expect, test } from 'vitest';
import { toEval } from '../../src/commands/emulation/alone.js';
import { rewriteFor } from '../../src/commands/emulation/client-scripts/rewrite.js';
import { LUA_FOLDER } from '../../src/commands/emulation/lua-text.js';
import { emulations } from '../../src/commands/emulation/table.js';
import { CommandTable } from '../../src/commands/table.js';

/** What every server from 3.2 to 7.0 gives a script. */
const GLOBALS = new Set(
  `ARGV redis _G error ipairs loadstring next pairs pcall select setmetatable tonumber tostring type
   unpack math string table`.split(/\s+/),
);

const table = new CommandTable();
const server = {
  version: 30_213,
  isCluster: false,
  gaps: new Map(Object.entries(emulations)),
  database: 0,
};
const scripted = Object.entries(emulations).filter(([, { script }]) => script);

function undeclaredNames(text: string): string[] {
  const { globals } = parse(text, { luaVersion: '5.1', scope: true }) as unknown as {
    globals: { name: string }[];
  };
  return globals.map(({ name }) => name).filter((name) => !GLOBALS.has(name));
}

function lint(text: string): void {
  expect(undeclaredNames(text)).toEqual([]);
  // On one line, a comment behind code would swallow the rest of the script.
  expect(text.slice('--'.length)).not.toContain('--');
}

test.each(scripted)(
  'the Lua of %s parses, and uses no name that it has not declared',
  (name, { script }) => {
    const args = name.split('|');
    lint(toEval(script!, table.resolve(table.find(args[0]!), args), args, server)[1]!);
  },
);

test.each([false, true])(
  "so does all that can go ahead of a client's script (read-only: %s)",
  (isReadOnly) => {
    lint(rewriteFor([], { body: 'return {redis}', digest: '' }, server, isReadOnly)!.text);
  },
);

test('the lint finds a misspelt name and a missing end', () => {
  expect(undeclaredNames('local value = 1 return valeu')).toEqual(['valeu']);
  expect(() => undeclaredNames('if KEYS[1] then return 1')).toThrow("'end' expected");
});

test('some row runs each script', () => {
  const files = readdirSync(new URL('commands/', LUA_FOLDER));
  const named = new Set(['select', ...scripted.map(([, { script }]) => script)]);
  expect([...named].map((name) => `${name}.lua`).sort()).toEqual(files.sort());
});
