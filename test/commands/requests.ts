// Expands the notation of forms.ts into random requests.
import { createHash } from 'node:crypto';
import type { Random } from '../support/random.js';

export type Request = string[];

/** Few, so that commands meet on them. Some spell options, to mislead a careless search. */
const KEYS_BY_TYPE: Record<string, string[]> = {
  string: ['a:string', 'b:string', 'get', 'a:\0\xff\r\n'],
  bits: ['a:bits', 'b:bits'],
  sketch: ['a:sketch', 'b:sketch'],
  hash: ['a:hash', 'b:hash', 'withvalues'],
  list: ['a:list', 'b:list', 'store'],
  set: ['a:set', 'b:set', 'keys'],
  zset: ['a:zset', 'b:zset', 'withscores'],
  places: ['a:places', 'storedist'],
  stream: ['a:stream', 'block'],
};
const GENERAL_KEYS = Object.values(KEYS_BY_TYPE).flat();
const TEXT_KEYS = ['a:text', 'b:text'];
export const KEYS = [...GENERAL_KEYS, ...TEXT_KEYS, 'single:hash', 'single:set', 'single:zset'];

const WRONG_TYPE_CHANCE = 0.02;
const GET_SCRIPT = "return redis.call('GET', KEYS[1])";

const VALUES: Record<string, string[]> = {
  text: TEXT_KEYS,
  key: GENERAL_KEYS,
  value: ['1', '7', '-3', 'text', 'nx', '', '$-1\r\n\0\xfe'],
  member: ['a', 'b', 'store', '*-1\r\n'],
  number: ['0', '1', '-2', '10'],
  count: ['0', '1', '2', '3'],
  index: ['0', '0', '1', '-1', '-1', '5'],
  // Exact in binary, so that every version prints them alike.
  score: ['0', '1', '2', '-1.5', '4.25', 'inf'],
  time: ['4102444800', '4133980800'],
  dump: ['\x00\xc0\n\x06\x00\xf8r?\xc5\xfb\xfb_('],
  'get-script': [GET_SCRIPT],
  'get-sha': [createHash('sha1').update(GET_SCRIPT).digest('hex')],
  'swap-script': [
    "local old = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], ARGV[1]) return {old, 1}",
  ],
  'copy-script': [
    "local v = redis.call('GET', KEYS[1]) if v then return redis.call('SET', KEYS[2], v) end",
  ],
  'failing-script': ["redis.call('SET', KEYS[1], ARGV[1]) return redis.error_reply('ERR late')"],
  library: [
    "#!lua name=library\nredis.register_function{function_name='fetch', flags={'no-writes'}, " +
      "callback=function(keys) return redis.call('GET', keys[1]) end}",
  ],
};

const VERSION = /^(\d+\.\d+) /;

/** The forms that a server of this version can run, without their version marks. */
export function formsFor(version: string, forms: readonly string[]): string[] {
  return forms
    .filter((form) => parseFloat(version) >= Number(VERSION.exec(form)?.[1] ?? 0))
    .map((form) => form.replace(VERSION, ''));
}

export class RequestSource {
  private lastId = 0;
  /** What the current form's first placeholder became. */
  private first: string | undefined;

  constructor(private readonly random: Random) {}

  draw(form: string): Request[] {
    this.first = undefined;
    return this.choose(form)
      .split(';')
      .map((request) => request.trim().split(/ +/))
      .map((words) => words.map((word) => this.fill(word)));
  }

  /** Settles the choices, innermost first. */
  private choose(form: string): string {
    const chosen = form.replace(/([[(])([^[\]()]*)[\])]/, (_, bracket, choices: string) =>
      bracket === '[' && this.random.chance(0.5) ? '' : this.random.pick(choices.split('|')),
    );
    return chosen === form ? form : this.choose(chosen);
  }

  private fill(word: string): string {
    if (word === '""') return '';
    return word.replace(/<([a-z-]+)>/, (_, placeholder: string) => {
      const value = this.valueOf(placeholder);
      this.first ??= value;
      return value;
    });
  }

  private valueOf(placeholder: string): string {
    const { random, first = '' } = this;
    if (placeholder === 'first') return first;
    if (placeholder === 'new-id') return `${++this.lastId}-0`;
    if (placeholder === 'id') return `${Math.max(1, this.lastId - random.below(4))}-0`;
    if (placeholder === 'alike') {
      return random.pick(Object.values(KEYS_BY_TYPE).find((keys) => keys.includes(first)) ?? []);
    }
    const keys = KEYS_BY_TYPE[placeholder];
    if (keys) return random.pick(random.chance(WRONG_TYPE_CHANCE) ? ['a:string', 'a:list'] : keys);
    const values = VALUES[placeholder];
    if (!values) throw new Error(`No such placeholder: <${placeholder}>`);
    return random.pick(values);
  }
}

/** A request on one line, for a failure's message. */
export const show = (request: readonly string[]): string =>
  request.map((word) => (/^[!-~]+$/.test(word) ? word : JSON.stringify(word))).join(' ');
