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

test.each(FEEDS)(
  'on %s, a change that was acknowledged before its write is told before that reply too',
  async (feed) => {
    const rig = await startRig(feed);
    const [tracker, writer] = [await rig.track(), await rig.open()];
    // The database gives the writer a link of its own, and is no part of a tracked key's name.
    await writer.must('SELECT', 1);
    const frames = [];
    tracker.onFrame = ({ value }) => frames.push(value);
    rig.relay.stall(({ sent }) => sent.includes('\r\nGET\r\n$1\r\nk'), 'replies');
    await rig.launch(tracker, 'GET', 'k');
    await writer.must('SET', 'k', 'theirs');
    const { reply } = await rig.launch(tracker, 'SET', 'k', 'mine');
    rig.relay.resume();
    await reply;
    await tracker.must('PING');
    const invalidation = ['invalidate', ['k']];
    expect(frames).toEqual([null, invalidation, 'OK', invalidation, 'PONG']);
  },
);
