import { mapFromPairs } from '../../resp/reshape.js';
import { streamReadOptions } from '../arguments.js';
import {
  always,
  ifAnyCounted,
  ifCounted,
  ifReturned,
  cannotTell,
  xautoclaim,
  xreadgroup,
} from '../effects.js';
import { deliveringStreams, first, second, streams as streamKeys } from '../keys.js';
import { container, keyless, read, type Row, type Rows, write } from '../row.js';
import { records, xinfoStream } from '../shapes.js';

const timeout: Row['timeout'] = (args) => {
  const at = streamReadOptions(args).get('block');
  if (at === undefined || at + 1 >= args.length) return undefined;
  return { index: at + 1, unit: 'milliseconds' };
};

// Redis tracks XPENDING and XINFO, yet reports no change to a consumer group. These rows count such
// a change as a write of the stream.
export const streams: Rows = {
  xack: write(-4, first, ifCounted, { unnotified: true }),
  xackdel: write(-6, first, ifAnyCounted, { unnotified: true }),
  xadd: write(-5, first, ifReturned),
  xautoclaim: write(-6, first, xautoclaim, { unnotified: true }),
  xcfgset: write(-2, first, cannotTell, { unnotified: true }),
  xclaim: write(-6, first, ifReturned, { unnotified: true }),
  xdel: write(-3, first, ifCounted),
  xdelex: write(-5, first, cannotTell, { unnotified: true }),
  xgroup: container({
    create: write(-5, second, always),
    createconsumer: write(5, second, ifCounted, { unnotified: true }),
    delconsumer: write(5, second, cannotTell),
    destroy: write(4, second, ifCounted),
    help: keyless(2),
    setid: write(-5, second, always),
  }),
  xidmprecord: write(5, first, cannotTell, { unnotified: true }),
  xinfo: container({
    consumers: read(4, second, records),
    groups: read(3, second, records),
    help: keyless(2),
    stream: read(-3, second, xinfoStream),
  }),
  xlen: read(2, first),
  xnack: write(-7, first, ifCounted, { unnotified: true }),
  xpending: read(-3, first),
  xrange: read(-4, first),
  xread: { ...read(-4, streamKeys, mapFromPairs), timeout },
  xreadgroup: write(-7, streamKeys, xreadgroup, {
    written: deliveringStreams,
    unnotified: true,
    timeout,
    shape: mapFromPairs,
  }),
  xrevrange: read(-4, first),
  xsetid: write(-3, first, always),
  xtrim: write(-4, first, ifCounted),
};
