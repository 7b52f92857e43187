// Which of a server's gaps a call in a client's script may fall into.
import { word } from '../../arguments.js';
import type { Emulation, Server } from '../emulation.js';
import type { Sign } from '../sign.js';
import type { Call } from './uses.js';

/** By the name that the command has in the main table. */
export type Needs = Map<string, Emulation>;

/** The gaps that a script can have filled. */
export const scriptGaps = (gaps: Server['gaps']): Needs =>
  new Map([...gaps].filter(([, { script, isDeniedInScripts }]) => script && !isDeniedInScripts));

function mayShow({ least, mark }: Sign, { args, hasMore }: Call): boolean {
  if (!hasMore && args.length < least) return false;
  if (!mark) return true;
  for (let at = mark.from; at <= mark.to; at++) {
    if (at >= args.length) return hasMore;
    const argument = args[at];
    if (at > mark.from && mark.valued?.includes(word(args[at - 1]))) continue;
    if (argument === undefined || mark.regex.test(argument)) return true;
    if (argument === mark.last) return false;
  }
  return false;
}

export function mayName(call: Call, name: string, given?: ReadonlySet<string>): boolean {
  if (call.names.includes(name) || call.otherNames === 'anywhere') return true;
  return call.otherNames === 'arguments' && (given?.has(name) ?? true);
}

/** `given` has the commands that one request's arguments name. Without it, they may name any. */
export function mayNeed(
  call: Call,
  [fullName, { additions }]: [string, Emulation],
  given?: ReadonlySet<string>,
): boolean {
  const [name = '', subcommand] = fullName.split('|');
  if (!mayName(call, name, given)) return false;
  if (subcommand && word(call.args[1] ?? subcommand) !== subcommand) return false;
  return additions.some(({ sign }) => mayShow(sign, call));
}

/** The text alone shows that the call would fail on the server as it is. */
export function surelyNeeds(call: Call, gaps: Needs): boolean {
  const args = call.args.map((argument) => argument ?? '');
  return call.names.some((name) => {
    const gap = gaps.get(name) ?? gaps.get(`${name}|${word(args[1])}`);
    return gap?.additions.some(({ isUsed }) => isUsed(args.length > 0 ? args : [name]));
  });
}
