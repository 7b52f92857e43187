// What the text of an EVAL proves. Anything but a plain call with a literal name proves nothing.
import type { Access, Args, Command } from './command.js';
import { CommandTable } from './table.js';

const shipped = new CommandTable();
const WAY_TO_THE_SERVER = /\b(?:redis|server|_G|getfenv|load|loadstring)\b/g;
const LITERAL_CALL = /(?:redis|server)\.p?call\(\s*(['"])([a-z]+)\1\s*[,)]/iy;

export function onlyCalls(access: Access, command: Command, args: Args): boolean {
  if (command.name !== 'eval') return false;
  const source = args[1] ?? '';
  for (const { index } of source.matchAll(WAY_TO_THE_SERVER)) {
    LITERAL_CALL.lastIndex = index;
    const called = shipped.find(LITERAL_CALL.exec(source)?.[2] ?? '');
    if (called.access !== access || called.guessed) return false;
  }
  return true;
}
