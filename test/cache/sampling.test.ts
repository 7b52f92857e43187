// The clock is given, so that the load is heavy on a machine of any speed.
import { expect, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { bulks } from '../../src/resp/encode.js';
import { hash } from '../../src/structures/hash.js';
import { Counters } from '../../src/telemetry/counters.js';
import { Random } from '../support/random.js';

const HEAVY = 20_000;

function start({ topKeys = false, ...options } = {}) {
  const limits = { cacheSize: 1e6, cacheMaxEntrySize: 1000, cacheInclude: [], cacheExclude: [] };
  const counters = new Counters(0, topKeys);
  const cache = new Cache({ ...limits, ...options }, counters);
  let [now, sent] = [0, 0];

  /** A quarter of a second's misses. Gives how many were looked at, and the keys that were wanted. */
  function miss(count, keyOf = (n) => `once:${n}`) {
    const [looked, wanted] = [[], new Set()];
    for (let left = count; left > 0; left--) {
      const key = keyOf(sent++);
      const id = bulks(['GET', key]);
      if (cache.isCold(hash(key))) continue;
      counters.cacheMisses++;
      looked.push(key);
      if (cache.noteMiss(id, [key], false, now)) wanted.add(key);
    }
    cache.payoff.tidy((now += 250));
    return { looked: looked.length, wanted };
  }

  return { cache, counters, miss };
}

test('only a heavy load is sampled, and each of its misses is still counted', () => {
  const { counters, miss } = start();
  // Each key is read twice, so half the misses are worth a look, and caching them would never pay.
  const twice = (n) => `twice:${n >> 1}`;
  const shares = [HEAVY, HEAVY, 1000, 1000].map((count) => miss(count, twice).looked / count);
  [1 / 2, 1 / 16, 1 / 16, 1 / 2].forEach((share, at) => expect(shares[at]).toBeCloseTo(share, 1));
  expect(Object.values(counters.misses).reduce((sum, count) => sum + count)).toBe(2 * HEAVY + 2000);
});

test.each([...'01234567'])('the sample finds hot:%s within two seconds', (digit) => {
  const { cache, miss } = start();
  miss(HEAVY);
  cache.payoff.bookWhole(0, 1000, 0);
  expect(cache.payoff.isPaying).toBe(false);
  const mixed = (n) => (n % 10 === 0 ? `hot:${digit}` : `once:${n}`);
  const wanted = Array.from({ length: 8 }, () => [...miss(HEAVY, mixed).wanted]);
  expect(wanted.flat()).toContain(`hot:${digit}`);
});

test.each([{ topKeys: true }, { cacheExclude: ['once:'] }])(
  'no read is cold with %j',
  (options) => {
    const { miss } = start(options);
    miss(HEAVY);
    expect(miss(HEAVY).looked).toBe(HEAVY);
  },
);

test('nothing is sampled with --cache-always', () => {
  const { miss } = start({ cacheAlways: true });
  miss(HEAVY);
  expect(miss(HEAVY, (n) => `twice:${n >> 1}`).wanted.size).toBeGreaterThan(0.99 * (HEAVY / 2));
});

test('a read that was cold is wanted at its second miss, unless its key was written between', () => {
  const { cache, miss } = start();
  expect(miss(2, (n) => `k${n}`).looked).toBe(0);
  cache.noteWrite(hash('k1'));
  expect(miss(2, (n) => `k${n - 2}`)).toEqual({ looked: 2, wanted: new Set(['k0']) });
});

test('a read that has missed the ordinary way is not cold afterwards', () => {
  const { cache, miss } = start();
  cache.noteMiss(bulks(['GET', 'k']), ['k'], false, 0);
  expect(miss(1, () => 'k').wanted).toEqual(new Set(['k']));
});

test('reads over a million keys are nearly all cold', () => {
  const { miss } = start();
  const random = new Random(1);
  const anyKey = () => `key:${random.below(1e6)}`;
  const looked = Array.from({ length: 20 }, () => miss(50_000, anyKey).looked);
  expect(Math.max(...looked) / 50_000).toBeLessThan(0.05);
});
