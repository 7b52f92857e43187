import { bulk, type Bytes } from '../../../resp/encode.js';
import { findOptions, optionValues, word } from '../../arguments.js';
import type { Args } from '../../command.js';
import { type Emulation, type Emulations, newSyntax, type Plan } from '../emulation.js';
import { isInteger, NIL, parseDouble, plainOptions } from '../parse.js';
import { marked, option } from '../sign.js';

const UNITS = ['m', 'km', 'ft', 'mi'];
const MAX_LONGITUDE = 180;
const MAX_LATITUDE = 85.05112878;
const BITS_PER_AXIS = 26;
const HAS_READ_ONLY_FORMS = '3.2.10';

function parsePoint(texts: Args): [longitude: number, latitude: number] | undefined {
  const [longitude = NaN, latitude = NaN] = texts.map((text) => parseDouble(text));
  const isOnMap = Math.abs(longitude) <= MAX_LONGITUDE && Math.abs(latitude) <= MAX_LATITUDE;
  return isOnMap ? [longitude, latitude] : undefined;
}

/** A point's score: the bits of its two coordinates in turn, with the latitude's lowest. */
function geohash([longitude, latitude]: [number, number]): Bytes {
  const spread = (value: number, limit: number): bigint => {
    const cell = Math.floor(((value + limit) / (2 * limit)) * 2 ** BITS_PER_AXIS);
    return BigInt(`0b${[...cell.toString(2)].join('0')}`);
  };
  return String((spread(longitude, MAX_LONGITUDE) << 1n) | spread(latitude, MAX_LATITUDE));
}

function geoadd(args: Args): Plan | undefined {
  const first = args.findIndex((each, at) => at > 1 && !/^(nx|xx|ch)$/i.test(each));
  const zadd = ['ZADD', ...args.slice(1, first)];
  const flags = zadd.slice(2).map((flag) => word(flag));
  if (first < 0 || (flags.includes('nx') && flags.includes('xx'))) return undefined;
  for (let at = first; at < args.length; at += 3) {
    const [point, member] = [parsePoint(args.slice(at, at + 2)), args[at + 2]];
    if (!point || member === undefined) return undefined;
    zadd.push(geohash(point), member);
  }
  return { args: zadd };
}

const COMMON = { withdist: 0, withhash: 0, withcoord: 0, asc: 0, desc: 0, any: 0, count: 1 };

/** ANY is dropped, since the nearest matches are as good as any. */
function byRadius(
  source: Bytes,
  centre: Args,
  [radius = '', unit]: Args,
  { any, ...options }: Partial<Record<keyof typeof COMMON, Args>>,
): Plan | undefined {
  const isByMember = centre.length === 1;
  const isCircle = (isByMember || parsePoint(centre)) && (parseDouble(radius) ?? -1) >= 0;
  const isCounted = options.count ? isInteger(options.count[0], 1n) : !any;
  if (!isCircle || !isCounted || !UNITS.includes(word(unit))) return undefined;
  const rest = Object.entries(options).flatMap(([name, values]) => [name, ...values]);
  const command = isByMember ? 'GEORADIUSBYMEMBER_RO' : 'GEORADIUS_RO';
  return { args: [command, source, ...centre, radius, word(unit), ...rest] };
}

function geosearch(args: Args): Plan | undefined {
  const found = plainOptions(args, 2, { ...COMMON, frommember: 1, fromlonlat: 2, byradius: 2 });
  const { frommember, fromlonlat, byradius, ...options } = found ?? {};
  if (!byradius || !frommember === !fromlonlat) return undefined;
  return byRadius(args[1]!, frommember ?? fromlonlat!, byradius, options);
}

const upperCaseUnit = (from: number, to = from) =>
  [
    '7.0',
    'a unit in upper case',
    marked(['^[Kk]M$', '^Km$', '^[Ff]T$', '^Ft$', '^[Mm]I$', '^Mi$', '^M$'], { from, to }),
  ] as const;

const RADIUS_OPTIONS = optionValues({ count: 1, store: 1, storedist: 1, any: 0 });

function georadius(unitAt: number): Emulation {
  const any = option('any', { from: unitAt + 1, valued: ['count', 'store', 'storedist'] });
  const hasAny = (args: Args): boolean => findOptions(args, unitAt + 1, RADIUS_OPTIONS).has('any');
  return newSyntax([['6.2', 'COUNT ANY', any, hasAny], upperCaseUnit(unitAt)], {
    script: 'geosearch',
    plan(args) {
      const options = plainOptions(args, unitAt + 1, COMMON);
      return (
        options && byRadius(args[1]!, args.slice(2, unitAt - 1), args.slice(unitAt - 1), options)
      );
    },
    needs: HAS_READ_ONLY_FORMS,
    cost: '`ANY` finds every match first.',
  });
}

const geodist = (args: Args): Plan => ({
  args: args.with(4, word(args[4])),
  // Redis 3.2 gives an empty string for an absent key.
  finish: (reply) => (reply === bulk('') ? NIL : reply),
});

const search = (plan?: Emulation['plan']): Emulation =>
  newSyntax([['6.2'], upperCaseUnit(4, Infinity)], {
    script: 'geosearch',
    plan,
    needs: HAS_READ_ONLY_FORMS,
    cost: '`ANY` finds every match first. `BYBOX` reads a circle around the box.',
  });

export const geo: Emulations = {
  geoadd: newSyntax([['6.2', 'NX, XX, CH', option('nx xx ch', { from: 2, to: 2, least: 6 })]], {
    script: 'geoadd',
    plan: geoadd,
  }),
  geodist: newSyntax([upperCaseUnit(4)], { script: 'geodist', plan: geodist }),
  georadius: georadius(5),
  georadius_ro: georadius(5),
  georadiusbymember: georadius(4),
  georadiusbymember_ro: georadius(4),
  geosearch: search(geosearch),
  geosearchstore: search(),
};
