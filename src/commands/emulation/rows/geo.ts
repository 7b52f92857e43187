import { elements } from '../../../resp/decode.js';
import { array, bulk, type Bytes } from '../../../resp/encode.js';
import { findOptions, optionValues, word } from '../../arguments.js';
import type { Args } from '../../command.js';
import {
  addition,
  type Emulation,
  type Emulations,
  lua,
  newSyntax,
  type Plan,
} from '../emulation.js';
import {
  afterProbe,
  doubleText,
  NIL,
  Options,
  refuse,
  SYNTAX,
  toDouble,
  toInteger,
} from '../parse.js';
import { marked, option } from '../sign.js';

const METRES = new Map(Object.entries({ m: 1, km: 1000, ft: 0.3048, mi: 1609.34 }));
const MAX_LONGITUDE = 180;
const MAX_LATITUDE = 85.05112878;
const BITS_PER_AXIS = 26;
const HAS_READ_ONLY_FORMS = '3.2.10';
const EXTRAS = ['withdist', 'withhash', 'withcoord'];
const ANY_NEEDS_COUNT = 'the ANY argument requires COUNT argument';

/** As C's `%f` writes it. */
function sixPlaces(value: number): string {
  if (!Number.isFinite(value)) return doubleText(value);
  if (Math.abs(value) >= 1e21) return `${BigInt(value)}.000000`;
  return (Object.is(value, -0) ? '-' : '') + value.toFixed(6);
}

function readPoint(options: Options): [longitude: number, latitude: number] {
  const [longitude, latitude] = [toDouble(options.value()), toDouble(options.value())];
  if (Math.abs(longitude) > MAX_LONGITUDE || Math.abs(latitude) > MAX_LATITUDE) {
    refuse(`invalid longitude,latitude pair ${sixPlaces(longitude)},${sixPlaces(latitude)}`);
  }
  return [longitude, latitude];
}

/** A point's score: the bits of its two coordinates in turn, with the latitude's lowest. */
function geohash([longitude, latitude]: [number, number]): Bytes {
  const spread = (value: number, limit: number): bigint => {
    const cell = Math.floor(((value + limit) / (2 * limit)) * 2 ** BITS_PER_AXIS);
    return BigInt(`0b${[...cell.toString(2)].join('0')}`);
  };
  return String((spread(longitude, MAX_LONGITUDE) << 1n) | spread(latitude, MAX_LATITUDE));
}

const GEOADD_FLAGS = ['nx', 'xx', 'ch'];

function geoadd(args: Args): Plan {
  const options = new Options(args, 2);
  const zadd = ['ZADD', args[1] ?? ''];
  for (let flag; (flag = options.takeAny(GEOADD_FLAGS));) zadd.push(flag);
  const isContrary = zadd.includes('nx', 2) && zadd.includes('xx', 2);
  if (options.left === 0 || options.left % 3 !== 0 || isContrary) refuse(SYNTAX);
  while (options.left > 0) zadd.push(geohash(readPoint(options)), options.value());
  return { args: zadd };
}

interface Search {
  member?: Bytes;
  point?: [number, number];
  radius?: number;
  box?: [width: number, height: number];
  unit?: string;
  order?: string;
  count?: bigint;
  takesAny?: boolean;
  storesDistance?: boolean;
  readonly extras: Set<string>;
}

function readUnit(options: Options): string {
  const unit = word(options.value());
  return METRES.has(unit) ? unit : refuse('unsupported unit provided. please use M, KM, FT, MI');
}

function readRadius(search: Search, options: Options): void {
  search.radius = toDouble(options.value(), 'need numeric radius');
  if (search.radius < 0) refuse('radius cannot be negative');
  search.unit = readUnit(options);
}

/** Gives false if the next option is not one that GEORADIUS and GEOSEARCH share. */
function readCommonOption(search: Search, options: Options): boolean {
  const flag = options.takeAny([...EXTRAS, 'asc', 'desc', 'any']);
  if (flag === 'asc' || flag === 'desc') search.order = flag;
  else if (flag === 'any') search.takesAny = true;
  else if (flag) search.extras.add(flag);
  else if (options.take('count', 1)) {
    search.count = toInteger(options.value());
    if (search.count <= 0n) refuse('COUNT must be > 0');
  } else return false;
  return true;
}

function readSearchOption(search: Search, options: Options, stores: boolean): void {
  if (readCommonOption(search, options)) return;
  if (stores && options.take('storedist')) search.storesDistance = true;
  else if (!search.point && options.take('frommember', 1)) search.member = options.value();
  else if (search.member === undefined && options.take('fromlonlat', 2)) {
    search.point = readPoint(options);
  } else if (!search.box && options.take('byradius', 2)) readRadius(search, options);
  else if (search.radius === undefined && options.take('bybox', 3)) {
    const width = toDouble(options.value(), 'need numeric width');
    search.box = [width, toDouble(options.value(), 'need numeric height')];
    if (Math.min(...search.box) < 0) refuse('height or width cannot be negative');
    search.unit = readUnit(options);
  } else refuse(SYNTAX);
}

function checkExtras({ extras }: Search, storer: string): void {
  if (extras.size === 0) return;
  refuse(`${storer} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`);
}

/** A wrong type, and a member that is not there, are reported ahead of a later bad option. */
const probeFor = (search: Search, source: Bytes) => (): Plan => ({
  args:
    search.member === undefined
      ? ['ZCARD', source]
      : ['GEORADIUSBYMEMBER_RO', source, search.member, '0', 'm'],
});

/** ANY is dropped, since the nearest matches are as good as any. */
function orderAndCount({ order, count, box }: Search): Args {
  const direction = order ?? (count ? 'asc' : undefined);
  return [...(direction ? [direction] : []), ...(count && !box ? ['count', String(count)] : [])];
}

function checkSearch(search: Search, name: Bytes, stores: boolean): void {
  if (stores) checkExtras(search, 'GEOSEARCHSTORE');
  if (search.member === undefined && !search.point) {
    refuse(`exactly one of FROMMEMBER or FROMLONLAT can be specified for ${name}`);
  }
  if (!search.unit) refuse(`exactly one of BYRADIUS and BYBOX can be specified for ${name}`);
  if (search.takesAny && !search.count) refuse(ANY_NEEDS_COUNT);
}

/** The script gives every extra for each match. */
const keepExtras =
  (extras: Set<string>) =>
  (reply: Bytes): Bytes => {
    const isWanted = (_: Bytes, at: number): boolean => at === 0 || extras.has(EXTRAS[at - 1]!);
    const matches = (elements(reply) ?? []).map((match) => elements(match)!.filter(isWanted));
    return array(matches.map((fields) => (extras.size > 0 ? array(fields) : fields[0]!)));
  };

function planSearch(search: Search, source: Bytes, destination: Args): Plan {
  const { member, point, box, unit = '', count, extras } = search;
  const metres = METRES.get(unit)!;
  // No point of a box is further from its centre than half its width plus half its height.
  const radius = box ? ((box[0] + box[1]) / 2) * 1.001 : search.radius!;
  const command = point ? 'georadius_ro' : 'georadiusbymember_ro';
  const circle = [
    ...(point?.map(doubleText) ?? [member!]),
    doubleText(radius),
    unit,
    ...orderAndCount(search),
  ];
  const stores = destination.length > 0;
  if (!box && !stores) return { args: [command, source, ...circle, ...extras] };
  const values = [
    search.storesDistance ? 'distance' : 'score',
    String(count ?? 0),
    String(metres),
    ...(box?.map((side) => doubleText(side * metres)) ?? ['', '']),
    ...[command, ...circle, ...EXTRAS],
  ];
  return lua(
    'geosearch',
    [source, ...destination],
    values,
    stores ? undefined : keepExtras(extras),
  );
}

const geosearch =
  (sourceAt: number): Emulation['plan'] =>
  (args) => {
    const [source, stores] = [args[sourceAt] ?? '', sourceAt > 1];
    const search: Search = { extras: new Set() };
    return afterProbe(probeFor(search, source), () => {
      const options = new Options(args, sourceAt + 1);
      while (options.left > 0) readSearchOption(search, options, stores);
      checkSearch(search, args[0] ?? '', stores);
      return planSearch(search, source, args.slice(1, sourceAt));
    });
  };

const RADIUS_OPTIONS = optionValues({ count: 1, store: 1, storedist: 1, any: 0 });

const isUpperCaseUnit = (text: Bytes = ''): boolean => METRES.has(word(text)) && !METRES.has(text);

const upperCaseUnit = (at: number) =>
  [
    '7.0',
    'a unit in upper case',
    marked(['[KMFTI]'], { from: at, to: at }),
    (args: Args) => isUpperCaseUnit(args[at]),
  ] as const;

/** GEORADIUS and its relatives are searches by radius, written another way. */
function planRadius(args: Args, isByMember: boolean, mayStore: boolean): Plan {
  const search: Search = { extras: new Set() };
  return afterProbe(probeFor(search, args[1] ?? ''), () => {
    const options = new Options(args, 2);
    if (isByMember) search.member = options.value();
    else search.point = readPoint(options);
    readRadius(search, options);
    let destination: Args = [];
    while (options.left > 0) {
      const store = mayStore && options.takeAny(['store', 'storedist'], 1);
      if (store) [destination, search.storesDistance] = [[options.value()], store === 'storedist'];
      else if (!readCommonOption(search, options)) refuse(SYNTAX);
    }
    if (destination.length > 0) checkExtras(search, 'STORE option in GEORADIUS');
    if (search.takesAny && !search.count) refuse(ANY_NEEDS_COUNT);
    return planSearch(search, args[1] ?? '', destination);
  });
}

function georadius(isByMember: boolean, mayStore: boolean): Emulation {
  const unitAt = isByMember ? 4 : 5;
  const hasAny = (args: Args): boolean => findOptions(args, unitAt + 1, RADIUS_OPTIONS).has('any');
  return newSyntax(
    [
      [
        '6.2',
        'COUNT ANY',
        option('any', { from: unitAt + 1, valued: ['count', 'store', 'storedist'] }),
        hasAny,
      ],
      upperCaseUnit(unitAt),
    ],
    (args) => planRadius(args, isByMember, mayStore),
    { needs: HAS_READ_ONLY_FORMS, cost: '`ANY` finds every match first.' },
  );
}

const geodist = (args: Args): Plan => ({
  args: args.with(4, word(args[4])),
  // Redis 3.2 gives an empty string for an absent key.
  finish: (reply) => (reply === bulk('') ? NIL : reply),
});

const searchCommand = (sourceAt: number): Emulation => ({
  additions: [
    addition('6.2'),
    addition(
      '7.0',
      'a unit in upper case',
      marked(['^[KM]', '^[kfm][MTI]$', '^F[tT]$'], { from: sourceAt + 1 }),
      (args) => args.slice(sourceAt + 1).some(isUpperCaseUnit),
    ),
  ],
  needs: HAS_READ_ONLY_FORMS,
  cost: '`ANY` finds every match first. `BYBOX` reads a circle around the box.',
  plan: geosearch(sourceAt),
});

export const geo: Emulations = {
  geoadd: newSyntax(
    [['6.2', 'NX, XX, CH', option('nx xx ch', { from: 2, to: 2, least: 6 })]],
    geoadd,
  ),
  geodist: newSyntax([upperCaseUnit(4)], geodist),
  georadius: georadius(false, true),
  georadius_ro: georadius(false, false),
  georadiusbymember: georadius(true, true),
  georadiusbymember_ro: georadius(true, false),
  geosearch: searchCommand(1),
  geosearchstore: searchCommand(2),
};
