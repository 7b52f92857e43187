import { expect, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { NO_PLACE } from '../../src/cache/shortcuts.js';
import { CommandTable } from '../../src/commands/table.js';
import { bulks } from '../../src/resp/encode.js';
import { likelyFrameEnd } from '../../src/resp/frame-end.js';
import { Counters } from '../../src/telemetry/counters.js';

const GET = new CommandTable().find('get');
const MAX_AGE = 1000;
const output = Buffer.allocUnsafeSlow(1000);

function cacheOf(cacheSize: number) {
  const limits = {
    cacheMaxEntrySize: 1000,
    cacheMaxAge: MAX_AGE,
    cacheInclude: [],
    cacheExclude: [],
  };
  const cache = new Cache({ ...limits, cacheSize }, new Counters(0, false));
  return {
    cache,
    store(key: string, reply = key, tag = '') {
      const set = () => cache.set(tag + bulks(['GET', key]), reply, [key], [Infinity], 0);
      cache.addShortcut((set() ?? set())!, tag, GET);
    },
    find(key: string, tag = '', now = 0) {
      const input = Buffer.from(`..${bulks(['GET', key])}..`, 'latin1');
      const view = new DataView(input.buffer, input.byteOffset);
      const place = cache.findShortcut(tag, view, 2, input.length - 2, now);
      if (place === NO_PLACE) return undefined;
      const end = cache.shortcuts.copyReply(place, new DataView(output.buffer), 0);
      return output.toString('latin1', 0, end);
    },
  };
}

test('a shortcut leads only to the entry of the same scope and bytes', () => {
  const { store, find } = cacheOf(1e6);
  store('\xff', 'plain');
  store('\xff', 'tagged', '7');
  expect([find('\xff'), find('\xff', '7')]).toEqual(['plain', 'tagged']);
  expect([find('\xff', '8'), find('\x7f')]).toEqual([undefined, undefined]);
});

test('it goes with its entry, however that goes', () => {
  const { cache, store, find } = cacheOf(1e6);
  for (const key of ['changed', 'replaced', 'old', 'flushed']) store(key);
  cache.evict('changed');
  cache.set(bulks(['GET', 'replaced']), 'new', ['replaced'], [Infinity], 0);
  const found = [find('changed'), find('replaced'), find('old', '', MAX_AGE), find('flushed')];
  expect(found).toEqual([undefined, undefined, undefined, 'flushed']);
  cache.clear();
  expect(find('flushed')).toBeUndefined();
});

test('more entries than places give no wrong reply, and leave none behind', () => {
  const { cache, store, find } = cacheOf(1e9);
  const keys = Array.from({ length: 80_000 }, (_, index) => `key:${index}`);
  for (const key of keys) store(key);
  expect(keys.filter((key) => (find(key) ?? key) !== key)).toEqual([]);
  expect(keys.filter((key) => find(key)).length).toBeGreaterThan(50_000);
  for (const key of keys) cache.evict(key);
  expect(keys.filter((key) => find(key))).toEqual([]);
});

test('a store that has filled up starts again, and still forgets what changes', () => {
  const { cache, store, find } = cacheOf(50_000);
  for (let index = 0; index < 500; index++) {
    store('key', `value:${index}`);
    expect(find('key')).toBe(`value:${index}`);
    cache.evict('key');
    expect(find('key')).toBeUndefined();
  }
});

test('an entry that is used only through its shortcut outlives unused ones', () => {
  const { cache, store, find } = cacheOf(50_000);
  store('hot');
  for (let index = 0; index < 1000; index++) {
    const key = `cold:${index}`;
    for (let seen = 0; seen < 2; seen++) cache.set(key, '', [key], [Infinity], 0);
    expect(find('hot')).toBe('hot');
  }
  expect(cache.get('cold:0', 0)).toBeUndefined();
});

test('the end of a request is found only once all of it has come', () => {
  const frame = bulks(['HGET', '', '\r\n*1\r\n$10\r\n']);
  const input = Buffer.from(frame + frame);
  expect(likelyFrameEnd(input, 0, input.length)).toBe(frame.length);
  for (let limit = frame.length; limit < input.length; limit++) {
    expect(likelyFrameEnd(input, frame.length, limit)).toBe(-1);
  }
});
