import { expect, it } from 'vitest';
import { eachUpstream } from '../support/rig.js';
import { until } from '../support/wait.js';

const RENEW = `redis.call('GET', KEYS[1]); redis.call('PEXPIRE', KEYS[1], 60000)
return redis.call('GET', KEYS[1])`;

eachUpstream(['legacy', 'stock'], ({ stage }) => {
  it.each(['through the proxy', 'directly'])(
    'a blocked move that is served %s is answered before its destination is invalidated',
    async (way) => {
      const tracker = await stage.tracker();
      const pusher = way === 'directly' ? stage.direct : await stage.open();
      await tracker.must('LLEN', 'dst');
      const frames = [];
      tracker.onFrame = ({ kind }) => frames.push(kind);
      const moved = tracker.call('BRPOPLPUSH', 'src', 'dst', 0);
      await stage.blocked(1);
      await pusher.must('LPUSH', 'src', 'job');
      expect(await moved).toBe('job');
      await until(() => frames.length === 2);
      expect(frames).toEqual(['reply', 'push']);
    },
  );

  it("a tracker that is blocked in a move hears of others' writes to its destination", async () => {
    const tracker = await stage.tracker();
    await tracker.must('LLEN', 'dst');
    tracker.send('BRPOPLPUSH', 'src', 'dst', 0);
    await stage.blocked(1);
    await stage.direct.must('LPUSH', 'dst', 'other');
    await until(() => tracker.pushes.length > 0);
    expect(tracker.takeInvalidations()).toEqual(['dst']);
  });

  it('NOLOOP hears nothing of scripts that are pipelined behind its own write', async () => {
    const tracker = await stage.tracker('NOLOOP');
    const renew = ['EVAL', RENEW, 1, 'lock'];
    expect(await tracker.pipeline([['SET', 'lock', 'me'], renew, renew])).toEqual([
      'OK',
      'me',
      'me',
    ]);
    await tracker.must('DBSIZE');
    expect(await tracker.invalidations()).toEqual([]);
    await stage.direct.must('SET', 'lock', 'other');
    await tracker.must('DBSIZE');
    expect(await tracker.invalidations()).toEqual(['lock']);
  });
});
