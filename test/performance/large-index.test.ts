import { expect, test } from 'vitest';
import { KeyIndex } from '../../src/tracking/key-index.js';
import type { Tracker } from '../../src/tracking/tracker.js';

const COUNT = 80_000;
const reader = () => ({ owner: {} }) as Tracker;

function indexOf(tracker: Tracker, stampEvery = Infinity) {
  const index = new KeyIndex();
  for (let key = 1; key <= COUNT; key++) {
    index.add(String(key), tracker);
    if (key % stampEvery === 0) index.stamp(key);
  }
  return index;
}

function evictWhile(index: KeyIndex, condition: () => boolean) {
  const evicted = [];
  while (condition()) {
    const key = index.nextOldest();
    if (key !== undefined && index.take(key)) evicted.push(Number(key));
  }
  return evicted.sort((a, b) => a - b);
}

test('an index that has split still holds each key once, with all its readers', () => {
  const [first, second] = [reader(), reader()];
  const index = indexOf(first);
  // Room in the oldest part must not give a key that is elsewhere a second place.
  for (let key = 1; key <= 100; key++) index.take(String(key));
  for (let key = 101; key <= COUNT; key++) index.add(String(key), second);
  expect(index.size).toBe(COUNT - 100);
  let whole = 0;
  for (let key = 101; key <= COUNT; key++) {
    const readers = index.take(String(key));
    if (readers instanceof Set && readers.has(first) && readers.has(second)) whole++;
  }
  expect([whole, index.size, index.items, index.bytes]).toEqual([COUNT - 100, 0, 0, 0]);
});

test('it gives up exactly the keys that are older than a stamp', () => {
  const index = indexOf(reader(), 10_000);
  const evicted = evictWhile(index, () => index.oldestStamp <= 60_000);
  expect([evicted.length, evicted.at(-1)]).toEqual([60_000, 60_000]);
});

test('without stamps it spares the newest keys', () => {
  const index = indexOf(reader());
  expect(evictWhile(index, () => index.size > 20_000).at(-1)).toBeLessThan(70_000);
});
