// The kinds of value that a setting can have. Each takes text as people type it, and the native
// type that a program would pass. Messages continue a sentence that begins with the setting's name.
import { z } from 'zod';
import { parseAnnouncedAddress, parseListenAddress, parseUpstream } from './address.js';
import { ConfigError } from './error.js';
import { nearest, spelledAs, SWITCH_WORDS } from './spelling.js';

type Typed = string | number;

interface Range {
  min?: Typed;
  max?: Typed;
}

// As in redis.conf, and in Kubernetes where it has the unit: k is 1000; kb, Ki and KiB are 1024.
const SIZE_UNITS = new Map([
  ...names(1, '', 'b', 'byte', 'bytes'),
  ...['k', 'm', 'g', 't'].flatMap((unit, index) => [
    ...names(1000 ** (index + 1), unit),
    ...names(1024 ** (index + 1), `${unit}b`, `${unit}i`, `${unit}ib`),
  ]),
]);

const TIME_UNITS = new Map([
  ...names(1, 'ms', 'msec', 'millisecond', 'milliseconds'),
  ...names(1000, 's', 'sec', 'secs', 'second', 'seconds'),
  ...names(60_000, 'm', 'min', 'mins', 'minute', 'minutes'),
  ...names(3_600_000, 'h', 'hr', 'hour', 'hours'),
  ...names(86_400_000, 'd', 'day', 'days'),
]);

/** Node fires a timer at once when its delay is over 24.8 days. */
const LONGEST_TIMER = '24d';

const textOrNumber = z.union([z.string(), z.number()], 'must be a single value.');

export const text = z.string('must be text.').min(1, 'is empty.');

export const upstreamUrl = text.transform(reporting((url) => parseUpstream(unquoted(url))));

export const listenAddress = textOrNumber.transform(
  reporting((value) => parseListenAddress(unquoted(String(value)))),
);

export const announcedAddress = textOrNumber.transform(
  reporting((value) => parseAnnouncedAddress(unquoted(String(value)))),
);

export const addressOrOff = z
  .union([textOrNumber, z.literal(false)], 'must be a single value.')
  .transform(
    reporting((value) => {
      const written = unquoted(String(value));
      return /^(off|no|none|false)$/i.test(written)
        ? ('off' as const)
        : parseListenAddress(written);
    }),
  );

export const onOrOff = z.union([z.boolean(), z.string()], 'must be true or false.').transform(
  reporting((value) => {
    const state = SWITCH_WORDS.get(tidy(String(value)));
    if (state === undefined) throw new ConfigError(`must be true or false, not "${value}".`);
    return state;
  }),
);

/** From 0 to 1. A bare number is a fraction, so 1 means all, and 5 is taken for a slip. */
export const share = textOrNumber.transform(
  reporting((value) => {
    const [, amount, percent] = /^([\d.]+(?:e-\d+)?)\s*(%?)$/.exec(tidy(String(value))) ?? [];
    const fraction = Number(amount) / (percent ? 100 : 1);
    if (fraction <= 1) return fraction;
    throw new ConfigError(`must be a share such as 1% or 0.01, not "${value}".`);
  }),
);

export const version = text.transform(
  reporting((value) => {
    if (/^\d+\.\d+(\.\d+)?$/.test(tidy(value))) return tidy(value);
    throw new ConfigError(`must be a version such as 5.0 or 6.2.14, not "${value}".`);
  }),
);

export const prefixList = z
  .union([z.string(), z.array(text).readonly()], 'must be a list of text.')
  .transform(
    reporting((value): readonly string[] => {
      const items =
        typeof value === 'string'
          ? unquoted(value)
              .split(',')
              .flatMap((item) => item.trim() || [])
          : value;
      // People write user:* for the prefix user:, and taken literally it would match nothing.
      const prefixes = items.map((item) => item.replace(/\*$/, ''));
      const pattern = prefixes.find((prefix) => prefix.includes('*'));
      if (pattern) throw new ConfigError(`takes prefixes, and "${pattern}" is a pattern.`);
      return prefixes;
    }),
  );

export function oneOf<const T extends string>(choices: readonly T[]) {
  const choose = (word: string): T => {
    const choice = spelledAs(unquoted(word), choices);
    if (choice !== undefined) return choice;
    throw new ConfigError(
      `cannot be "${word}". Did you mean ${nearest(word, choices)}? ` +
        `The choices are ${choices.join(', ')}.`,
    );
  };
  // Programs are offered the exact words, though any spelling is taken.
  return text.transform(reporting(choose)) as z.ZodType as z.ZodType<T, T>;
}

export function size(range: Range = {}) {
  return quantity(parseSize, { min: 1, ...range });
}

export const shareOrSize = textOrNumber.transform(
  reporting((value): { share: number } | { bytes: number } => {
    const percent = /^(\d+(?:\.\d+)?|\.\d+)\s*(%|percent)$/.exec(tidy(String(value)))?.[1];
    const mistake = new ConfigError(
      `must be a share such as 5% or a size such as 64mb, not "${value}".`,
    );
    if (percent !== undefined) {
      if (Number(percent) <= 0 || Number(percent) > 100) throw mistake;
      return { share: Number(percent) / 100 };
    }
    // A bare 5 or 0.05 is more likely meant as a share than as so few bytes.
    if (Number(value) <= 100) throw mistake;
    try {
      return { bytes: parseSize(value) };
    } catch {
      throw mistake;
    }
  }),
);

export function duration(range: Range = {}) {
  return quantity(parseDuration, { min: '1ms', max: LONGEST_TIMER, ...range });
}

export function count(range: Range = {}) {
  return quantity(parseCount, { min: 1, ...range });
}

function quantity(parse: (value: Typed) => number, { min = 0, max = 2 ** 53 - 1 }: Range) {
  return textOrNumber.transform(
    reporting((value) => {
      const amount = parse(value);
      if (amount < parse(min)) throw new ConfigError(`must be at least ${min}, not ${value}.`);
      if (amount > parse(max)) throw new ConfigError(`must be at most ${max}, not ${value}.`);
      return amount;
    }),
  );
}

function parseSize(value: Typed): number {
  if (typeof value === 'number') return Math.round(value);
  const [, amount, unit = '?'] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/.exec(tidy(value)) ?? [];
  const scale = SIZE_UNITS.get(unit);
  if (!scale) throw new ConfigError(`must be a size such as 256mb or 1.5GiB, not "${value}".`);
  return Math.round(Number(amount) * scale);
}

function parseDuration(value: Typed): number {
  if (typeof value === 'number') return Math.round(value);
  const written = tidy(value);
  if (written === '0') return 0;
  if (/^\d+(\.\d+)?$/.test(written)) {
    throw new ConfigError(`needs a unit. Did you mean ${written}s or ${written}ms?`);
  }
  let total = 0;
  const unread = written.replace(
    /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy,
    (_, amount: string, unit: string) => {
      total += Number(amount) * (TIME_UNITS.get(unit) ?? NaN);
      return '';
    },
  );
  if (written === '' || unread !== '' || Number.isNaN(total)) {
    throw new ConfigError(`must be a time such as 250ms, 1.5s or 1h30m, not "${value}".`);
  }
  return Math.round(total);
}

function parseCount(value: Typed): number {
  const written = tidy(String(value));
  // Helm writes a million as 1e+06.
  const shaped = /^(-?\d+|\d{1,3}([,_]\d{3})+|\d(\.\d+)?e\+?\d+)$/.test(written);
  const amount = Number(written.replace(/[,_]/g, ''));
  if (!shaped || !Number.isInteger(amount)) {
    throw new ConfigError(`must be a whole number, not "${value}".`);
  }
  return amount;
}

/** Docker's --env-file and Kubernetes pass on the quotes that a shell would have removed. */
function unquoted(value: string): string {
  return value
    .trim()
    .replace(/^["'“‘]([^]*)["'”’]$/, '$1')
    .trim();
}

function tidy(value: string): string {
  return unquoted(value).toLowerCase();
}

function names<T>(meaning: T, ...words: string[]): [string, T][] {
  return words.map((word) => [word, meaning]);
}

/** Turns a parser's ConfigError into an issue, so that one run reports every mistake. */
function reporting<In, Out>(parse: (value: In) => Out) {
  return (value: In, context: z.RefinementCtx): Out => {
    try {
      return parse(value);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      context.addIssue(error.message);
      return z.NEVER;
    }
  };
}
