// The types of Redis 8: arrays, and the vector sets of its built-in module.
import { always, cannotTell, type EffectRule, ifCounted } from '../effects.js';
import { first } from '../keys.js';
import { read, type Row, type Rows, write } from '../row.js';

/** Their events have a class of their own, which a server's flags may lack. */
const arrayWrite = (arity: number, effect: EffectRule): Row =>
  write(arity, first, effect, { unnotified: true });

export const arrays: Rows = {
  arcount: read(2, first),
  ardel: arrayWrite(-3, ifCounted),
  ardelrange: arrayWrite(-4, ifCounted),
  arget: read(3, first),
  argetrange: read(4, first),
  argrep: read(-6, first),
  arinfo: read(-2, first),
  arinsert: arrayWrite(-3, always),
  arlastitems: read(-3, first),
  arlen: read(2, first),
  armget: read(-3, first),
  armset: arrayWrite(-4, always),
  arnext: read(2, first),
  arop: read(-5, first),
  arring: arrayWrite(-4, always),
  arscan: read(-4, first),
  arseek: arrayWrite(3, ifCounted),
  arset: arrayWrite(-4, always),
};

const vectorWrite = (arity: number): Row => write(arity, first, cannotTell, { unnotified: true });

/** VADD and VSIM may wait for a thread of the server's, and would hold a shared link up. */
export const vectorSets: Rows = {
  vadd: { ...vectorWrite(-5), carrier: 'leased' },
  vcard: read(2, first),
  vdim: read(2, first),
  vemb: read(-3, first),
  vgetattr: read(3, first),
  vinfo: read(2, first),
  vismember: read(3, first),
  vlinks: read(-3, first),
  vrandmember: read(-2, first),
  vrange: read(-4, first),
  vrem: vectorWrite(3),
  vsetattr: vectorWrite(4),
  vsim: { ...read(-4, first), carrier: 'leased' },
};
