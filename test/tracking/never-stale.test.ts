// Some clients keep their entries when they get the null invalidation, and some servers give no feed.
import { describe, expect, test } from 'vitest';
import { feedHealth, FEEDS, heard, openTracker, startRig, told } from '../coherence/rig.js';
import { startTestProxy } from '../support/proxy.js';
import { sleep, until } from '../support/wait.js';

const names = (count: number) => Array.from({ length: count }, (_, n) => `key:${n}`);

/** Collects invalidations until `last` is among them. */
async function toldUntil(client, last: string) {
  const all = [];
  while (!all.includes(last)) all.push(...(await told(client)));
  return all;
}

describe.each(FEEDS)('on the %s feed', (feed) => {
  test.each(['stall', 'cut'] as const)(
    'after a %s a tracker gets the null and then each key once, and a BCAST client the null alone',
    async (fault) => {
      const rig = await startRig(feed);
      const [tracker, broadcast] = [await rig.track(), await rig.track('BCAST')];
      const keys = names(2500);
      await tracker.must('MGET', ...keys);
      await broadcast.must('GET', keys[0]);
      rig.relay[fault]('feed');
      const all = await toldUntil(tracker, keys.at(-1));
      expect(all[0]).toBeNull();
      expect(all.filter((key) => key !== null)).toEqual(keys);
      expect(new Set(await told(broadcast))).toEqual(new Set([null]));
      expect(await rig.metric('tracked_keys')).toBe(0);
    },
  );

  test('a real flush gives the null alone, whoever sent it', async () => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    for (const writer of [rig.direct, await rig.open()]) {
      await tracker.must('GET', 'k');
      await writer.must('FLUSHALL');
      expect(new Set([...(await told(tracker)), ...(await heard(tracker))])).toEqual(
        new Set([null]),
      );
    }
  });

  test('a null for anything else that may have changed every key comes with the names', async () => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    const causes = [[rig.direct, 'CONFIG', 'RESETSTAT']];
    if (rig.server.supports('swapdb'))
      causes.push([rig.direct, 'SWAPDB', 0, 1], [await rig.open(), 'SWAPDB', 0, 1]);
    for (const [writer, ...command] of causes) {
      await tracker.must('GET', 'k');
      await writer.must(...command);
      expect(await toldUntil(tracker, 'k')).toContain(null);
    }
  });
});

test("a sidecar gets its middle tier's null alone, and names the keys to its own clients", async () => {
  const rig = await startRig('per-key');
  const sidecar = await startTestProxy(`redis://127.0.0.1:${rig.proxy.port}`);
  await feedHealth(sidecar, 1);
  const tracker = await openTracker(sidecar);
  const keys = names(100);
  await tracker.must('MGET', ...keys);
  rig.relay.cut('feed');
  expect((await toldUntil(tracker, keys.at(-1))).filter((key) => key !== null)).toEqual(keys);
  expect(await rig.metric('invalidations_total', { cause: 'gap' })).toBeLessThan(10);
});

describe('with no feed', () => {
  test("by default a tracker gives up another writer's key within five seconds", async () => {
    const rig = await startRig('none');
    const [tracker, broadcast] = [await rig.track(), await rig.track('BCAST')];
    await tracker.must('GET', 'k');
    const readAt = performance.now();
    await rig.direct.must('SET', 'k', 'new');
    expect(await told(tracker, 6000)).toEqual(['k']);
    expect(performance.now() - readAt).toBeGreaterThan(4000);
    expect(await told(broadcast, 1000)).toEqual([null]);
  });

  test('the time is a setting, and holds again for each read', async () => {
    const rig = await startRig('none', { trackingMaxAgeWithoutFeed: 300 });
    const [tracker, broadcast] = [await rig.track(), await rig.track('BCAST', 'PREFIX', 'p')];
    for (let round = 0; round < 3; round++) {
      await tracker.must('GET', 'k');
      expect(await told(tracker, 2000)).toEqual(['k']);
    }
    await until(() => broadcast.pushes.length >= 2);
    expect(new Set(broadcast.takeInvalidations())).toEqual(new Set([null]));
  });

  test.each([
    ['none', true],
    ['per-key', false],
  ] as const)('it does not apply to --feed %s with --sole-writer %s', async (feed, soleWriter) => {
    const rig = await startRig(feed, { trackingMaxAgeWithoutFeed: 100, soleWriter });
    const clients = [await rig.track(), await rig.track('BCAST')];
    await clients[0].must('GET', 'k');
    await sleep(700);
    for (const client of clients) expect(await heard(client)).toEqual([]);
  });
});
