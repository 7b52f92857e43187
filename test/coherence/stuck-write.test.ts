import { expect, test } from 'vitest';
import { FEEDS, startRig, told } from './rig.js';

test.each(FEEDS)(
  "a tracker whose own write is stuck still hears of others' changes to that key, on %s",
  async (feed) => {
    const rig = await startRig(feed);
    const tracker = await rig.track();
    await tracker.must('GET', 'k');
    rig.relay.stall('data', 'requests');
    const write = tracker.call('SET', 'k', 'own');
    await expect
      .poll(() => rig.relay.connections(({ sent }) => sent.includes('own')))
      .toHaveLength(1);
    await rig.direct.must('SET', 'k', 'foreign');
    expect(await told(tracker)).toEqual(['k']);
    rig.relay.resume();
    expect(await write).toBe('OK');
    expect(await tracker.invalidations()).toEqual(['k']);
  },
);
