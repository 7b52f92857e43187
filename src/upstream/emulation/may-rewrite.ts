// The cheap question that comes before a command is forwarded as bytes, past a link's `Emulator` and
// `ScriptLoader`. The answer is false only if neither of them would touch the command.
import type { Command } from '../../commands/command.js';
import type { Mark } from '../../commands/emulation/sign.js';
import { commandNames } from '../../commands/table.js';
import type { Bytes } from '../../resp/encode.js';
import type { UpstreamNode } from '../exchange.js';
import { gapsAt } from './gaps.js';

const CR = 0x0d;
const ZERO = 0x30;

/** By `Command.id`: what a link follows on every server. */
const IS_FOLLOWED = commandNames.map((name) =>
  /^(eval|script|multi|exec|discard|select)/.test(name),
);

/**
 * `count` includes the name. With `text`, in which a whole frame begins at `start`, the arguments
 * are looked at too, which clears `SET k v EX 10`. It does not hold inside an open MULTI.
 */
export function mayRewrite(
  command: Command,
  count: number,
  node: UpstreamNode,
  text?: Bytes,
  start = 0,
): boolean {
  if (IS_FOLLOWED[command.id]) return true;
  const signs = gapsAt(node)?.signs[command.id];
  if (!signs) return false;
  for (const { least, mark } of signs) {
    if (count < least) continue;
    if (!mark || text === undefined || hasMark(mark, count, text, start)) return true;
  }
  return false;
}

function hasMark({ from, to, regex }: Mark, count: number, text: Bytes, start: number): boolean {
  let at = start + 2;
  while (text.charCodeAt(at) !== CR) at++;
  for (let index = 0; index < count && index <= to; index++) {
    let length = 0;
    at += '\r\n$'.length;
    for (let code; (code = text.charCodeAt(at)) !== CR; at++) length = length * 10 + code - ZERO;
    at += 2 + length;
    if (index >= from && regex.test(text.slice(at - length, at))) return true;
  }
  return false;
}
