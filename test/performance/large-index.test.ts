import { expect, test } from 'vitest';
import { hash } from '../../src/structures/hash.js';
import { KeyTable } from '../../src/structures/key-table.js';
import { KeyIndex } from '../../src/tracking/key-index.js';
import type { Tracker } from '../../src/tracking/tracker.js';
import { Random } from '../support/random.js';

const COUNT = 80_000;
const reader = () => ({ owner: {} }) as Tracker;

function indexOf(tracker: Tracker) {
  const index = new KeyIndex();
  for (let key = 1; key <= COUNT; key++) index.add(String(key), tracker, key);
  return index;
}

test('a large index holds each key once, with all its readers', () => {
  const [first, second] = [reader(), reader()];
  const index = indexOf(first);
  for (let key = 1; key <= 100; key++) index.take(String(key));
  for (let key = 101; key <= COUNT; key++) index.add(String(key), second, COUNT);
  expect(index.size).toBe(COUNT - 100);
  let whole = 0;
  for (let key = 101; key <= COUNT; key++) {
    const readers = index.take(String(key));
    if (readers instanceof Set && readers.has(first) && readers.has(second)) whole++;
  }
  expect([whole, index.size, index.items, index.bytes]).toEqual([COUNT - 100, 0, 0, 0]);
});

test('it gives its keys up oldest first', () => {
  const index = indexOf(reader());
  let inOrder = 0;
  for (let key = 1; index.oldestAt <= 60_000; key++) {
    if (index.oldestKey === String(key)) inOrder++;
    index.take(index.oldestKey);
  }
  expect([inOrder, index.size]).toEqual([60_000, COUNT - 60_000]);
});

test('a key table agrees with a Map while it fills and empties, for names of any bytes', () => {
  const random = new Random(1);
  const randomName = (length) =>
    String.fromCharCode(...Array.from({ length }, () => random.below(256)));
  const names = Array.from({ length: 3000 }, (_, n) => randomName(n % 500 ? n % 70 : n));
  const table = new KeyTable(2);
  const model = new Map();
  for (let step = 0; step < 60_000; step++) {
    const isFilling = step % 20_000 < 12_000;
    const key =
      isFilling || model.size === 0 ? names[random.below(3000)] : table.keyOf(table.oldest);
    const row = table.find(key);
    const found = row ? [table.keyOf(row), table.timeOf(row), table.get(row, 1)] : undefined;
    if (String(found) !== String(model.get(key))) expect(found).toEqual(model.get(key));
    if (!isFilling && row && key !== model.keys().next().value) expect.fail('not the oldest');
    model.delete(key);
    if (!row) {
      table.set(table.add(key, step / 3), 1, -step - 1);
      model.set(key, [key, step / 3, -step - 1]);
    } else if (isFilling && random.chance(0.6)) {
      table.makeNewest(row);
      model.set(key, found);
    } else table.remove(row);
    if (table.hasHash(hash(key)) !== model.has(key)) expect.fail(`hasHash at step ${step}`);
    if (step % 1000 !== 0) continue;
    const bytes = [...model.keys()].reduce((sum, { length }) => sum + table.bytesFor(length), 0);
    expect([table.size, table.bytes]).toEqual([model.size, bytes]);
  }
});

test('it tells keys with the same hash apart, and finds each row of a repeated key', () => {
  const random = new Random(2);
  const seen = new Map();
  let key;
  while (!seen.has(hash((key = random.next().toFixed(15))))) seen.set(hash(key), key);
  const table = new KeyTable();
  const other = table.add(seen.get(hash(key)), 0);
  expect(table.find(key)).toBe(0);
  const rows = [table.add(key, 0), table.add(key, 0)];
  const found = [table.find(key), table.find(key, table.find(key))];
  expect([found.toSorted(), table.find(key, found[1])]).toEqual([rows, 0]);
  expect(table.find(seen.get(hash(key)))).toBe(other);
});

test('it counts the memory that it really takes', () => {
  const table = new KeyTable(2);
  const before = process.memoryUsage().arrayBuffers;
  for (let key = 0; key < 200_000; key++) table.add(`session:${String(key).repeat(key % 9)}`, 0);
  const taken = process.memoryUsage().arrayBuffers - before;
  expect(table.bytes / taken).toBeGreaterThan(0.95);
  expect(table.bytes / taken).toBeLessThan(1.25);
});
