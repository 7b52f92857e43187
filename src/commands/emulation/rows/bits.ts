import { elements, stringOf } from '../../../resp/decode.js';
import { array, type Bytes } from '../../../resp/encode.js';
import { word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { type Emulations, newCommand, newSyntax, type Plan } from '../emulation.js';
import { argumentsAtLeast } from '../sign.js';

/** BYTE is what an older server does anyway. */
const byBytes = (args: Args, unitAt: number): Plan | undefined =>
  args.length === unitAt + 1 && word(args[unitAt]) === 'byte'
    ? { args: args.slice(0, -1) }
    : undefined;

/** An older server counts the first byte when both ends of such a range are ahead of the string. */
const isBackwards = ([, , first, last]: Args): boolean =>
  Number(last) < Number(first) && Number(first) < 0;

/** The script gives each field in two halves, since it can be too large for Lua. */
function joinHalves(field: Bytes): Bytes {
  const [high = 0n, low = 0n] = (elements(field) ?? []).map((half) => BigInt(stringOf(half)!));
  return `:${(high << 32n) + low}\r\n`;
}

export const bits: Emulations = {
  bitcount: newSyntax([['7.0', 'BYTE, BIT', argumentsAtLeast(5)]], {
    script: 'bitcount',
    plan: (args) => (isBackwards(args) ? undefined : byBytes(args, 4)),
  }),
  bitfield_ro: newCommand('6.0', {
    script: 'bitfield',
    finish: (reply) => array((elements(reply) ?? []).map(joinHalves)),
  }),
  bitpos: newSyntax([['7.0', 'BYTE, BIT', argumentsAtLeast(6)]], {
    script: 'bitpos',
    plan: (args) => byBytes(args, 5),
  }),
};
