import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { NO_READER } from '../../src/cache/readers.js';
import { hashOfId, NOWHERE } from '../../src/cache/store.js';
import { CommandTable } from '../../src/commands/table.js';
import { bulks } from '../../src/resp/encode.js';
import { likelyFrameEnd } from '../../src/resp/frame-end.js';
import { hash, hashOf } from '../../src/structures/hash.js';
import { Counters } from '../../src/telemetry/counters.js';
import { Random } from '../support/random.js';

const command = new CommandTable().find('get');
const MAX_AGE = 1000;
const MIB = 1024 * 1024;
const output = Buffer.allocUnsafeSlow(MIB);
const idOf = (keys: string[], tag = '') => tag + bulks(['GET', ...keys]);
const names = (count: number) => Array.from({ length: count }, (_, n) => `key:${1e11 + n}`);

function cacheOf(cacheSize: number) {
  const limits = {
    cacheMaxEntrySize: MIB,
    cacheMaxAge: MAX_AGE,
    cacheInclude: [],
    cacheExclude: [],
  };
  const counters = new Counters(0, false);
  const cache = new Cache({ ...limits, cacheSize }, counters);
  return {
    cache,
    counters,
    put(keys: string[], reply = keys[0], { tag = '', readAt = 0, ...rest } = {}) {
      const fill = { keys, reply, readAt, command, scope: { tag }, mustConfirm: false };
      return cache.set({
        ...fill,
        id: idOf(keys, tag),
        deadlines: keys.map(() => Infinity),
        ...rest,
      });
    },
    /** The reply as the fast path finds it, in the middle of other bytes. */
    fromBytes(keys: string[], tag = '') {
      const input = Buffer.from(`...${idOf(keys)}..`, 'latin1');
      const view = new DataView(input.buffer, input.byteOffset);
      const at = cache.store.findBytes(tag, view, 3, input.length - 2);
      if (at === NOWHERE) return undefined;
      const end = cache.store.copyReply(at, output, new DataView(output.buffer), 1);
      return output.toString('latin1', 1, end);
    },
    hit(key: string) {
      const entry = cache.get(idOf([key]), 0);
      return entry && cache.serve(entry, 0);
    },
  };
}

/** Two keys of one length that have the same hash. */
function collision(hashOfKey: (key: string) => number): [string, string] {
  const [seen, random] = [new Map(), new Random(1)];
  for (;;) {
    const key = `${1e9 + random.below(1e9)}`;
    const other = seen.get(hashOfKey(key)) ?? key;
    if (other !== key) return [other, key];
    seen.set(hashOfKey(key), key);
  }
}

test('whatever is done to it, the store agrees with a map, but for what it has evicted', () => {
  const KEYS = ['', '\xff\0', '*', 'GET', ...collision(hash), ...names(20)];
  KEYS.push(...collision((key) => hashOfId(idOf([key]))));
  const run = (seed: number, size: number, longest: number) => {
    const random = new Random(seed);
    const { cache, counters, put, fromBytes } = cacheOf(size);
    const model = new Map();
    const given = [];
    const anyKey = () => KEYS[random.below(KEYS.length)];
    const dropIf = (isGone) => model.forEach((one, id) => isGone(one) && model.delete(id));
    for (let now = 0; now < 3 * MAX_AGE; now += 10) {
      const draw = random.next();
      const evicted = counters.evictions.size;
      const old = given[random.below(given.length)];
      if (draw < 0.6) {
        const keys = [...new Set(Array.from({ length: random.chance(0.8) ? 1 : 4 }, anyKey))];
        const deadlines = keys.map(() =>
          random.chance(0.8) ? Infinity : now + random.below(2000),
        );
        const [tag, mustConfirm] = [['', '7', '77'][random.below(3)], random.chance(0.5)];
        const reply = `${now}\xfe`.repeat(random.below(longest));
        const entry = put(keys, reply, { tag, readAt: now, deadlines, mustConfirm });
        if (!entry) expect(reply.length).toBeGreaterThan(size * 0.9 - 400);
        else {
          expect(entry).toMatchObject({ keys, deadlines, mustConfirm });
          const expiresAt = Math.min(now + MAX_AGE, ...deadlines);
          model.set(entry.id, { entry, tag, reply, expiresAt });
          given.push(entry);
        }
      } else if (draw < 0.7) {
        const key = anyKey();
        cache.evict(key);
        dropIf(({ entry }) => entry.keys.map(hash).includes(hash(key)));
      } else if (draw < 0.95 && old) {
        const one = model.get(old.id);
        const isThere = one?.entry === old && now < one.expiresAt;
        expect(cache.has(old, now)).toBe(isThere);
        if (isThere) expect(cache.serve(old, now)).toBe(one.reply);
      } else if (draw < 0.995) {
        cache.sweep(now, 5);
        cache.store.takeHits(now, (at) => model.get(cache.store.entryAt(at).id).entry !== old);
      } else {
        cache.clear();
        model.clear();
      }
      let lost = 0;
      for (const [id, { entry, tag, reply, expiresAt }] of model) {
        const found = fromBytes(entry.keys, tag);
        if (found === undefined && model.delete(id)) lost += Number(now < expiresAt);
        else if (found !== reply || cache.replyOf(entry) !== reply) expect.fail(`Wrong for ${id}`);
      }
      expect(lost).toBeLessThanOrEqual(counters.evictions.size - evicted);
      expect([cache.size, cache.bytes <= size]).toEqual([model.size, true]);
      const held = new Set([...model.values()].flatMap(({ entry }) => entry.keys.map(hash)));
      expect(KEYS.filter((key) => cache.mayHold(hash(key)) !== held.has(hash(key)))).toEqual([]);
    }
  };
  const [sizes, lengths] = [fc.constantFrom(100, 1000, 5001, 30_000), fc.constantFrom(3, 40, 400)];
  fc.assert(fc.property(fc.nat(), sizes, lengths, run), { seed: 1, numRuns: 40 });
});

test("requests with the same hash never get each other's reply", () => {
  const [one, other] = collision((key) => hashOfId(idOf([key])));
  const { put, hit, fromBytes } = cacheOf(MIB);
  put([one]);
  expect([hit(other), fromBytes([other])]).toEqual([undefined, undefined]);
  put([other]);
  expect([hit(one), fromBytes([one]), hit(other), fromBytes([other])]).toEqual([
    one,
    one,
    other,
    other,
  ]);
});

test('an entry is not mistaken for a later one of the same request in the same room', () => {
  const { cache, put } = cacheOf(MIB);
  for (const drop of [() => cache.evict('k'), () => cache.clear(), () => cache.applyLimits()]) {
    const entry = put(['k'], 'old');
    drop();
    put(['k'], 'new');
    expect([cache.has(entry, 0), cache.replyOf(entry)]).toEqual([false, undefined]);
    expect(() => cache.serve(entry, 0)).toThrow('has gone');
  }
});

test('the default size holds 140,000 values of 273 bytes', () => {
  const { cache, put } = cacheOf(64 * MIB);
  for (const key of names(160_000)) put([key], `$273\r\n${'v'.repeat(273)}\r\n`);
  expect(cache.size).toBeGreaterThan(140_000);
  expect(cache.bytes).toBeLessThanOrEqual(64 * MIB);
});

test('an entry that is hit outlives those that are not', () => {
  const { put, hit } = cacheOf(50_000);
  put(['hot']);
  for (const key of names(2000)) {
    put([key]);
    expect(hit('hot')).toBe('hot');
  }
  expect(hit(names(1)[0])).toBeUndefined();
});

test('a key that keeps changing evicts nothing, and takes no more memory', () => {
  const { cache, counters, put } = cacheOf(4 * MIB);
  for (const key of names(5000)) put([key]);
  let furthest = 0;
  for (let round = 0; round < 50_000; round++) {
    cache.evict('busy');
    furthest = Math.max(
      furthest,
      4 * cache.store.findAgain(put(['busy'], 'v'.repeat(round % 500))),
    );
  }
  expect([cache.size, counters.evictions.size]).toEqual([5001, 0]);
  expect(furthest).toBeLessThan(2 * cache.bytes);
});

test('a large reply finds room among small ones that are all in use', () => {
  const { cache, put, hit } = cacheOf(2 * MIB);
  for (const key of names(20_000)) put([key]);
  for (const key of [...names(20_000), ...names(20_000)]) hit(key);
  put(['large'], 'v'.repeat(MIB / 2));
  expect(hit('large')).toHaveLength(MIB / 2);
  expect(cache.bytes).toBeGreaterThan(1.8 * MIB);
});

test('an idle cache empties, and gives its memory back', () => {
  const { cache, counters, put } = cacheOf(MIB);
  for (const key of names(100)) put([key]);
  for (let sweeps = 0; sweeps < 11; sweeps++) cache.sweep(MAX_AGE, 10);
  expect([cache.size, counters.evictions.age, cache.store.limit]).toEqual([0, 100, 0]);
});

test('a tracker is never taken for one that had its number, or that the index has let go', () => {
  const { cache, put } = cacheOf(MIB);
  const entry = put(['k']);
  const { store } = cache;
  const isNew = (tracker, now = 0) =>
    store.addReader(store.findAgain(entry), store.readers.numberOf(tracker, now));
  const tracker = {};
  for (const forget of [() => cache.forgetReaders('k'), () => cache.forgetReaders()]) {
    expect([isNew(tracker), isNew(tracker)]).toEqual([true, false]);
    forget();
  }
  for (let count = 0; count < 500; count++) expect(isNew({})).toBe(true);
  expect(store.readers.numberOf(tracker, 0)).toBe(NO_READER);
  expect([isNew(tracker, 60_000), isNew(tracker, 60_000)]).toEqual([true, false]);
});

test('a key has the same hash where it stands in a request', () => {
  expect(hashOf('..k\xffy.', 2, 5)).toBe(hash('k\xffy'));
});

test('the end of a request is found only once all of it has come', () => {
  const frame = bulks(['HGET', '', '\r\n*1\r\n$10\r\n']);
  const input = Buffer.from(frame + frame);
  expect(likelyFrameEnd(input, 0, input.length)).toBe(frame.length);
  for (let limit = frame.length; limit < input.length; limit++) {
    expect(likelyFrameEnd(input, frame.length, limit)).toBe(-1);
  }
});
