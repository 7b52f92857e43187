// A process that reads a key every millisecond, and on each message says its longest wait since the last.
import { connect } from '../test/support/client.js';
import { sleep } from '../test/support/wait.js';

const client = await connect(Number(process.argv[2]));
let longestMs = 0;
let isAsked = true;
process.on('message', () => (isAsked = true));
process.on('disconnect', () => process.exit());

for (;;) {
  const sentAt = performance.now();
  await client.must('GET', 'bystander');
  longestMs = Math.max(longestMs, performance.now() - sentAt);
  if (isAsked) {
    process.send?.(longestMs);
    longestMs = 0;
    isAsked = false;
  }
  await sleep(1);
}
