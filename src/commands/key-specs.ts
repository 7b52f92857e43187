// Finds keys by the key specifications that COMMAND gives from Redis 7 on.
import { word } from './arguments.js';
import type { Args } from './command.js';
import type { Keys } from './keys.js';

/** A map, which RESP2 gives as a list of names and values. */
function fieldsOf(list: unknown): Map<unknown, unknown> {
  const items: unknown[] = Array.isArray(list) ? list : [];
  return new Map(items.flatMap((name, at) => (at % 2 === 0 ? [[name, items[at + 1]]] : [])));
}

function partOf(spec: Map<unknown, unknown>, name: string) {
  const part = fieldsOf(spec.get(name));
  const values = fieldsOf(part.get('spec'));
  return { type: part.get('type'), values, number: (field: string) => Number(values.get(field)) };
}

/** Gives the place at which the search for keys starts, or -1. */
function beginning(spec: Map<unknown, unknown>): ((args: Args) => number) | undefined {
  const { type, values, number } = partOf(spec, 'begin_search');
  if (type === 'index') return () => number('index');
  if (type !== 'keyword') return undefined;
  const [keyword, from] = [String(values.get('keyword')).toLowerCase(), number('startfrom')];
  return (args) => {
    const found =
      from < 0
        ? args.findLastIndex((one, at) => at <= args.length + from && word(one) === keyword)
        : args.findIndex((one, at) => at >= from && word(one) === keyword);
    return found > 0 ? found + 1 : -1;
  };
}

function keysOf(spec: Map<unknown, unknown>): Keys | undefined {
  const begin = beginning(spec);
  const { type, number } = partOf(spec, 'find_keys');
  const step = number('keystep');
  if (!begin || !(step >= 1) || (type !== 'range' && type !== 'keynum')) return undefined;
  const bounds = (args: Args, start: number): [first: number, last: number] => {
    if (type === 'keynum') {
      const first = start + number('firstkey');
      return [first, first + (Number(args[start + number('keynumidx')]) - 1) * step];
    }
    const last = number('lastkey');
    const share = Math.floor((args.length - start) / (number('limit') || 1));
    return [start, start + (last < 0 ? share + last : last)];
  };
  return (args) => {
    const start = begin(args);
    if (!(start > 0)) return [];
    const [first, last] = bounds(args, start);
    return args.filter((_, at) => at >= first && at <= last && (at - first) % step === 0);
  };
}

/** Nothing unless the specifications find every key. */
export function specifiedKeys(specs: unknown): Keys | undefined {
  if (!Array.isArray(specs) || specs.length === 0) return undefined;
  const finders: Keys[] = [];
  for (const spec of specs.map(fieldsOf)) {
    const flags = [spec.get('flags')].flat();
    if (flags.includes('not_key')) continue;
    const finder = flags.includes('incomplete') ? undefined : keysOf(spec);
    if (!finder) return undefined;
    finders.push(finder);
  }
  return (args) => finders.flatMap((find) => find(args));
}
