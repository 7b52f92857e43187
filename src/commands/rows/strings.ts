import { record } from '../../resp/reshape.js';
import * as effects from '../effects.js';
import { always, ifCounted, ifReturned, stored, cannotTell } from '../effects.js';
import { all, counted, first, firstTwo, range, second, stralgo } from '../keys.js';
import { cached, keyless, read, type Rows, write } from '../row.js';

/** Strings, and the bitmaps and HyperLogLogs that are stored in them. */
export const strings: Rows = {
  append: write(3, first, always),
  decr: write(2, first, always),
  decrby: write(3, first, always),
  delex: write(-2, first, ifCounted),
  delifeq: write(3, first, ifCounted),
  digest: read(2, first),
  get: cached(2, first),
  getdel: write(2, first, ifReturned),
  getex: write(-2, first, effects.getex),
  getrange: cached(4, first),
  getset: write(3, first, always),
  incr: write(2, first, always),
  incrby: write(3, first, always),
  incrbyfloat: write(3, first, always),
  increx: write(-2, first, cannotTell),
  lcs: cached(-3, firstTwo, record()),
  mget: cached(-2, all),
  mset: write(-3, range(1, -1, 2), always),
  msetex: write(-4, counted(1, 2), ifCounted),
  msetnx: write(-3, range(1, -1, 2), ifCounted),
  psetex: write(4, first, always),
  set: write(-3, first, effects.set),
  setex: write(4, first, always),
  setnx: write(3, first, ifCounted),
  setrange: write(4, first, effects.setrange),
  stralgo: read(-2, stralgo, record()),
  strlen: cached(2, first),
  substr: cached(4, first),

  bitcount: cached(-2, first),
  bitfield: write(-2, first, effects.bitfield, { unnotified: true }),
  bitfield_ro: cached(-2, first),
  bitop: write(-4, range(2, -1), stored, { written: second }),
  bitpos: cached(-3, first),
  getbit: cached(3, first),
  setbit: write(4, first, effects.setbit),

  pfadd: write(-2, first, ifCounted),
  pfcount: write(-2, all, effects.pfcount, { access: 'script', unnotified: true }),
  pfdebug: write(3, second, cannotTell, { unnotified: true }),
  pfmerge: write(-2, all, always, { written: first }),
  pfselftest: keyless(1),
};
