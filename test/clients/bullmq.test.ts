import { Queue, QueueEvents, Worker } from 'bullmq';
import { expect, it } from 'vitest';
import { needs } from '../support/parity.js';
import { onRelease } from '../support/resources.js';
import { eachUpstream } from '../support/rig.js';

eachUpstream(['legacy', 'no-client', 'managed'], ({ stage }) => {
  it('BullMQ runs plain, delayed and retried jobs once each, and closes', async (context) => {
    await needs(context, ['XADD', 'BZPOPMIN']);
    const options = { connection: { host: '127.0.0.1', port: stage.port } };
    const queue = new Queue('sums', options);
    const events = new QueueEvents('sums', { ...options, lastEventId: '0' });
    const ran: number[] = [];
    const work = async ({ name, data, attemptsMade }) => {
      if (name === 'flaky' && attemptsMade === 0) throw new Error('try again');
      ran.push(data.n);
      return data.n * 2;
    };
    const workers = [1, 2].map(() => new Worker('sums', work, { ...options, concurrency: 4 }));
    const errors: Error[] = [];
    for (const part of [queue, events, ...workers]) {
      part.on('error', (error) => errors.push(error));
      onRelease(() => part.close());
    }
    events.setMaxListeners(0);
    queue.setMaxListeners(0);
    await stage.blocked(3);
    expect(await queue.getWorkersCount()).toBe(2);

    const numbers = Array.from({ length: 32 }, (_, n) => n);
    const jobs = [
      await queue.add('delayed', { n: 0 }, { delay: 50 }),
      await queue.add('flaky', { n: 1 }, { attempts: 2 }),
      ...(await queue.addBulk(numbers.slice(2).map((n) => ({ name: 'plain', data: { n } })))),
    ];
    const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
    expect(results).toEqual(numbers.map((n) => n * 2));
    expect(ran.sort((a, b) => a - b)).toEqual(numbers);
    expect(await queue.getJobCounts('completed', 'failed')).toEqual({ completed: 32, failed: 0 });
    await Promise.all([events, ...workers].map((part) => part.close()));
    await stage.blocked(0);
    expect(errors).toEqual([]);
  });
});
