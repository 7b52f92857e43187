// `npx tsx interop/job-rate.ts OTHER/dist/cli.js`: BullMQ's job rate through this build and another.
// The two take turns, so that noise falls on both. CPU time shows the cost on a busy machine too.
import { Queue, Worker } from 'bullmq';
import { builtCli } from '../test/support/build.js';
import { startChild } from '../test/support/child.js';
import { connect } from '../test/support/client.js';
import { freePort } from '../test/support/ports.js';
import { adminGet, infoNumber, metric } from '../test/support/readings.js';
import { onRelease, releaseAll } from '../test/support/resources.js';
import { startServer } from '../test/support/servers.js';
import { until } from '../test/support/wait.js';

const JOBS = 3000;
const AT_ONCE = 50;
const WARM_UPS = 2;
const ROUNDS = 11;

async function startSide(cli: string) {
  const server = await startServer({ kind: 'legacy' });
  const proxy = { port: await freePort(), adminPort: await freePort() };
  const child = startChild(process.execPath, [
    ...[cli, '--upstream', server.url, '--listen', `127.0.0.1:${proxy.port}`],
    ...['--admin', `127.0.0.1:${proxy.adminPort}`],
  ]);
  onRelease(() => child.signal('SIGKILL'));
  await until(async () => (await adminGet(proxy, '/readyz')).status === 200, { timeout: 60_000 });
  const direct = await connect(server.port);
  const cpuSeconds = async () => ({
    proxy: await metric(proxy, 'process_cpu_seconds_total'),
    server:
      (await infoNumber(direct, 'used_cpu_user')) + (await infoNumber(direct, 'used_cpu_sys')),
  });
  return { port: proxy.port, cpuSeconds, rounds: [] as Record<string, number>[] };
}

/** Adds the jobs one by one and then works them off. Gives the seconds that this took. */
async function runJobs(port: number): Promise<number> {
  const connection = { host: '127.0.0.1', port };
  const queue = new Queue('rate', { connection, defaultJobOptions: { removeOnComplete: true } });
  const options = { connection, concurrency: AT_ONCE, autorun: false };
  const worker = new Worker('rate', () => Promise.resolve(), options);
  await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
  const start = performance.now();
  for (let n = 0; n < JOBS; n += AT_ONCE)
    await Promise.all(Array.from({ length: AT_ONCE }, () => queue.add('job', { n })));
  let left = JOBS;
  await new Promise<void>((resolve, reject) => {
    worker.on('completed', () => --left === 0 && resolve());
    worker.run().catch(reject);
  });
  const seconds = (performance.now() - start) / 1000;
  await Promise.all([worker.close(), queue.close()]);
  return seconds;
}

const median = (values: number[]): number => values.sort((a, b) => a - b)[values.length >> 1]!;

// BullMQ warns of an old server on every connection.
console.warn = () => undefined;
const other = process.argv[2];
if (!other?.endsWith('.js')) {
  console.error("Give the path of the other build's dist/cli.js.");
  process.exit(2);
}
const [ours, theirs] = [await startSide(await builtCli()), await startSide(other)];
for (let round = -WARM_UPS; round < ROUNDS; round++) {
  for (const side of round % 2 ? [ours, theirs] : [theirs, ours]) {
    const before = await side.cpuSeconds();
    const seconds = await runJobs(side.port);
    const after = await side.cpuSeconds();
    if (round < 0) continue;
    side.rounds.push({
      'jobs a second': JOBS / seconds,
      "proxy's CPU µs a job": ((after.proxy - before.proxy) / JOBS) * 1e6,
      "server's CPU µs a job": ((after.server - before.server) / JOBS) * 1e6,
    });
  }
}
for (const name of Object.keys(ours.rounds[0]!)) {
  const [a, b] = [ours, theirs].map(({ rounds }) => median(rounds.map((each) => each[name]!)));
  const ratios = ours.rounds.map((each, at) => each[name]! / theirs.rounds[at]![name]!);
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)}`;
  console.log(
    `${name}: ${a!.toFixed(0)} against ${b!.toFixed(0)}; median ratio ${median(ratios).toFixed(2)}, from ${range}`,
  );
}
await releaseAll();
