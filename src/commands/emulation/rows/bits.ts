import { elements, stringOf } from '../../../resp/decode.js';
import { array, type Bytes, integer } from '../../../resp/encode.js';
import type { Args } from '../../command.js';
import { type Emulations, lua, newCommand, newSyntax, type Plan } from '../emulation.js';
import {
  afterProbe,
  atLeast,
  oneOf,
  Options,
  refuse,
  stringProbe,
  SYNTAX,
  toInteger,
} from '../parse.js';
import { argumentsAtLeast } from '../sign.js';

function bitcount(args: Args): Plan {
  const [, key = '', first = '', last = '', unit] = args;
  return afterProbe(stringProbe(key, integer(0)), () => {
    if (args.length > 5) refuse(SYNTAX);
    const [from, to] = [toInteger(first), toInteger(last)];
    if (from < 0n && to < from) return { args: ['STRLEN', key], finish: () => integer(0) };
    if (oneOf(unit, 'bit', 'byte') === 'byte') return { args: args.slice(0, -1) };
    return lua('bitcount', [key], [first, last]);
  });
}

function bitpos(args: Args): Plan {
  const [, key = '', bit = '', first = '', last = '', unit] = args;
  if (![0n, 1n].includes(toInteger(bit))) refuse('The bit argument must be 1 or 0.');
  return afterProbe(stringProbe(key, integer(bit === '1' ? -1 : 0)), () => {
    if (args.length > 6) refuse(SYNTAX);
    toInteger(first);
    if (oneOf(unit, 'bit', 'byte') === 'byte') return { args: args.slice(0, -1) };
    toInteger(last);
    return lua('bitpos', [key], [bit, first, last]);
  });
}

interface Field {
  readonly isSigned: boolean;
  readonly bits: number;
  readonly offset: bigint;
}

const BAD_OFFSET = 'bit offset is not an integer or out of range';
const LONGEST_STRING_BITS = 2n ** 32n;
/** A field of 64 bits that starts inside a byte reaches into the ninth. */
const PIECE_BYTES = 9;

function readField(type: Bytes, place: Bytes): Field {
  const isSigned = type.startsWith('i');
  const bits = /^[iu][1-9]\d?$/.test(type) ? Number(type.slice(1)) : Infinity;
  if (bits > (isSigned ? 64 : 63)) {
    refuse(
      'Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.',
    );
  }
  const offset = place.startsWith('#')
    ? atLeast(0n, place.slice(1), BAD_OFFSET) * BigInt(bits)
    : atLeast(0n, place, BAD_OFFSET);
  return offset < LONGEST_STRING_BITS ? { isSigned, bits, offset } : refuse(BAD_OFFSET);
}

function cutOut({ isSigned, bits, offset }: Field, piece: Bytes = ''): Bytes {
  const bytes = Buffer.from((stringOf(piece) ?? '').padEnd(PIECE_BYTES, '\0'), 'latin1');
  const value =
    BigInt(`0x${bytes.toString('hex')}`) >> (BigInt(PIECE_BYTES * 8 - bits) - (offset % 8n));
  return `:${isSigned ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value)}\r\n`;
}

/** BITFIELD counts as a write even when it only gets, so a replica or a full server refuses it. */
function bitfieldReadOnly(args: Args): Plan {
  const fields: Field[] = [];
  let writes = false;
  for (const options = new Options(args, 2); options.left > 0;) {
    if (options.take('get', 2)) fields.push(readField(options.value(), options.value()));
    else if (options.takeAny(['set', 'incrby'], 3)) {
      readField(options.value(), options.value());
      toInteger(options.value());
      writes = true;
    } else if (!options.take('overflow', 1)) refuse(SYNTAX);
    else if (!options.takeAny(['wrap', 'sat', 'fail'])) refuse('Invalid OVERFLOW type specified');
  }
  if (writes) refuse('BITFIELD_RO only supports the GET subcommand');
  const offsets = fields.map(({ offset }) => String(offset / 8n));
  return lua('bitfield', args.slice(1, 2), offsets, (reply) => {
    const pieces = elements(reply) ?? [];
    return array(fields.map((field, index) => cutOut(field, pieces[index])));
  });
}

export const bits: Emulations = {
  bitcount: newSyntax([['7.0', 'BYTE, BIT', argumentsAtLeast(5)]], bitcount),
  bitfield_ro: newCommand('6.0', bitfieldReadOnly),
  bitpos: newSyntax([['7.0', 'BYTE, BIT', argumentsAtLeast(6)]], bitpos),
};
