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
}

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
];

export const isQuirk = (version: string, [name = '']: Request, old: string, modern: string) =>
  QUIRKS.some(
    (quirk) =>
      parseFloat(version) <= quirk.upTo &&
      quirk.commands.includes(name) &&
      quirk.old.test(old) &&
      quirk.modern.test(modern),
  );
