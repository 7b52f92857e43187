// Orders of events that a real server cannot be made to produce on demand.
import { expect, onTestFinished, test } from 'vitest';
import { Cache } from '../../src/cache/cache.js';
import { Changes } from '../../src/coherence/changes.js';
import { Deadlines } from '../../src/coherence/deadlines.js';
import { clock } from '../../src/io/clock.js';
import { Counters } from '../../src/telemetry/counters.js';
import { hash } from '../../src/structures/hash.js';
import { Tracker } from '../../src/tracking/tracker.js';
import { Tracking } from '../../src/tracking/tracking.js';
import { Random } from '../support/random.js';
import { until } from '../support/wait.js';

const LIMITS = {
  cacheSize: 1000,
  cacheMaxEntrySize: 1000,
  cacheMaxAge: 1000,
  cacheInclude: [],
  cacheExclude: [],
  trackingTableMaxKeys: 10,
  trackingMaxMemory: 1000,
  trackingMaxAge: 1000,
  maxPrefixes: 10,
};

test('NOLOOP is told of an expiry that its own command set off before the timer fired', () => {
  const counters = new Counters(0, false);
  const tracking = new Tracking(LIMITS, counters);
  const changes = new Changes(new Cache(LIMITS, counters), tracking, counters, LIMITS);
  onTestFinished(() => changes.deadlines.clear());
  const pushes = [];
  const owner = { id: 1, protocol: 3, push: (message) => pushes.push(message) };
  const tracker = new Tracker(owner, new Map(), counters);
  tracking.enable(tracker, { mode: 'default', noloop: true, redirect: 0, prefixes: [] });
  for (const [key, ttl] of Object.entries({ written: 1000, expired: -1 })) {
    tracking.remember(key, tracker);
    changes.deadlines.set(key, clock.tick() + ttl, 'expiry');
    changes.onChange(key, 'all', owner.id);
  }
  expect(pushes).toEqual([expect.stringContaining('expired')]);
});

test('a hash matters while its key is tracked, has a deadline or is in flight, or a prefix exists', () => {
  const counters = new Counters(0, false);
  const tracking = new Tracking(LIMITS, counters);
  const changes = new Changes(new Cache(LIMITS, counters), tracking, counters, LIMITS);
  onTestFinished(() => changes.deadlines.clear());
  const open = (id, mode, prefixes) => {
    const tracker = new Tracker({ id, protocol: 3, push: () => undefined }, new Map(), counters);
    tracking.enable(tracker, { mode, noloop: false, redirect: 0, prefixes });
    return tracker;
  };
  const keys = ['tracked', 'expiring', 'in flight', 'other'];
  const mattering = () => keys.filter((key) => changes.mayMatter(hash(key)));
  tracking.remember('tracked', open(1, 'default', []));
  changes.deadlines.set('expiring', clock.tick() + 1000, 'expiry');
  const holds = [changes.inFlight.hold('in flight'), changes.inFlight.hold('in flight')];
  changes.inFlight.release(holds[0]);
  expect(mattering()).toEqual(['tracked', 'expiring', 'in flight']);
  changes.inFlight.release(holds[1]);
  for (const key of keys) changes.onChange(key, 'all', 0);
  expect(mattering()).toEqual([]);
  open(2, 'bcast', ['p:']);
  expect(mattering()).toEqual(keys);
});

test('a key that is read or written before its turn to be named loses neither old nor new readers', async () => {
  const counters = new Counters(0, false);
  const limits = { ...LIMITS, trackingTableMaxKeys: 0, trackingMaxMemory: Infinity };
  const tracking = new Tracking(limits, counters);
  const [early, sidecar] = [1, 2].map((id) => {
    const named = [];
    const push = (message) => named.push(/key:\d+/.exec(message)?.[0] ?? null);
    const tracker = new Tracker({ id, protocol: 3, push }, new Map(), counters);
    tracking.enable(tracker, { mode: 'default', noloop: true, redirect: 0, prefixes: [] });
    for (let n = 0; n < 3000; n++) tracking.remember(`key:${n}`, tracker);
    return { tracker, named };
  });
  sidecar.tracker.isSidecarReader = true;
  tracking.tellEveryone('gap', false);
  expect(early.named.length).toBeLessThan(2000);
  tracking.remember('key:2998', sidecar.tracker);
  tracking.tellReaders('key:2999', 'feed', early.tracker);
  await until(() => tracking.index.size === 1);
  expect([early.named.length, new Set(early.named).size]).toEqual([3001, 3001]);
  tracking.tellReaders('key:2998', 'feed');
  expect(sidecar.named).toEqual([null, 'key:2998']);
});

test('deadlines fire in order, each key once at its earliest, and never after deletion', async () => {
  const random = new Random(1);
  const fired = [];
  const deadlines = new Deadlines(
    (key) => fired.push(key),
    () => undefined,
    () => Infinity,
  );
  const model = new Map();
  const now = clock.tick();
  for (let step = 0; step < 5000; step++) {
    const [key, at] = [String(random.below(500)), now + random.next() * 20];
    if (random.chance(0.3)) {
      deadlines.delete(key);
      model.delete(key);
    } else {
      deadlines.set(key, at, 'expiry');
      model.set(key, Math.min(at, model.get(key) ?? Infinity));
    }
  }
  await until(() => fired.length >= model.size);
  expect(fired).toEqual([...model].sort((a, b) => a[1] - b[1]).map(([key]) => key));
});
