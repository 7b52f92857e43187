// BullMQ with deduplication. Arguments: its key prefix, and the ports of two sidecars.
import assert from 'node:assert/strict';
import { Queue, QueueEvents, Worker } from 'bullmq';

const [prefix, ...ports] = process.argv.slice(2);
const [first, second] = ports.map((port) => ({
  prefix,
  connection: { host: '127.0.0.1', port: Number(port) },
}));
const queues = [new Queue('sums', first), new Queue('sums', second)];
const events = new QueueEvents('sums', { ...first, lastEventId: '0' });

// Replacing a job while keeping its deduplication's TTL runs SET KEEPTTL.
const deduplicated = { delay: 60_000, deduplication: { id: 'once', ttl: 60_000, replace: true } };
let last;
for (const n of [1, 2, 3, 4]) last = await queues[n % 2].add('replaced', { n }, deduplicated);
assert.deepEqual(
  (await queues[1].getDelayed()).map(({ data }) => data.n),
  [4],
);
assert.equal(await queues[1].getDeduplicationJobId('once'), last.id);

const plain = await queues[0].add('plain', { n: 5 });
for (const queue of queues) assert.equal(await queue.getJobState(plain.id), 'waiting');

await last.promote();
const worker = new Worker('sums', async ({ data }) => data.n * 2, second);
const results = await Promise.all([last, plain].map((job) => job.waitUntilFinished(events)));
assert.deepEqual(results, [8, 10]);
assert.deepEqual(await queues[0].getJobCounts('completed', 'failed'), { completed: 2, failed: 0 });
await Promise.all([worker, events, ...queues].map((part) => part.close()));
