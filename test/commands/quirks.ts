import type { Request } from './requests.js';

interface Quirk {
  /** The newest version seen to have it. */
  upTo: number;
  commands: string[];
  /** How the old server's reply starts, and how the oracle's does. */
  old: RegExp;
  modern: RegExp;
  /** For docs/commands.md. */
  description: string;
  /** Requests whose last reply shows it, where no drawn request does. `&` does not wait for its reply. */
  example?: string[];
}

const GROUP = ['XADD s 1 f v', 'XGROUP CREATE s g 0', 'XREADGROUP GROUP g c STREAMS s >'];

/** Where a real old server answers the same request differently. The proxy passes its answer on. */
export const QUIRKS: Quirk[] = [
  {
    upTo: 3.2,
    commands: ['GEOPOS', 'GEOHASH', 'GEODIST'],
    old: /^[*$]0\r/,
    modern: /^(\*2\r\n)?(_|[*$]-1)/,
    description: 'A missing key gives an empty array or string, not nulls.',
  },
  {
    upTo: 5.0,
    commands: ['INCRBYFLOAT', 'HINCRBYFLOAT'],
    old: /^\$/,
    modern: /^-ERR .*float/,
    description: 'An empty value counts as zero.',
  },
  {
    upTo: 5.0,
    commands: ['GEORADIUS', 'GEORADIUSBYMEMBER'],
    old: /^\*0\r/,
    modern: /^:0\r/,
    description: 'With `STORE`, a missing source gives an empty array and leaves the destination.',
  },
  {
    upTo: 5.0,
    commands: ['SINTER', 'SINTERSTORE'],
    old: /^[*~:]0\r/,
    modern: /^-WRONGTYPE/,
    description: 'A missing key hides the wrong type of a later one.',
  },
  {
    upTo: 6.2,
    commands: ['XREADGROUP'],
    old: /^(\*-1|_)\r/,
    modern: /^-UNBLOCKED/,
    description: 'A blocked read waits on after its stream is deleted, and gets no error.',
    example: [...GROUP, '& XREADGROUP GROUP g c BLOCK 2000 STREAMS s >', 'DEL s'],
  },
  {
    upTo: 6.2,
    commands: ['XCLAIM'],
    old: /^\*1\r\n(\$-1|_)\r/,
    modern: /^\*0\r/,
    description: 'A deleted entry is claimed as a nil and stays pending. `XACK` removes it.',
    example: [...GROUP, 'XDEL s 1', 'XCLAIM s g other 0 1-0'],
  },
  {
    upTo: 6.2,
    commands: ['GEORADIUS', 'GEORADIUSBYMEMBER', 'GEOSEARCH'],
    old: /^\*1\r\n\$4\r\nhere/,
    modern: /^\*2\r[^]*beyond/,
    description: 'A search that reaches over a pole can miss members.',
    example: ['GEOADD g 45 65 here -135 85.05 beyond', 'GEORADIUS g 45 65 5009431 m'],
  },
  {
    upTo: 6.2,
    commands: ['ZPOPMIN', 'ZPOPMAX'],
    old: /^\*0\r/,
    modern: /^-ERR value is out of range/,
    description: 'A negative count pops nothing, and is no error.',
    example: ['ZADD z 1 a', 'ZPOPMIN z -1'],
  },
];

export const isQuirk = (version: string, [name = '']: Request, old: string, modern: string) =>
  QUIRKS.some(
    (quirk) =>
      parseFloat(version) <= quirk.upTo &&
      quirk.commands.includes(name) &&
      quirk.old.test(old) &&
      quirk.modern.test(modern),
  );
