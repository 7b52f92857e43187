// npm run soak -- [--operations N] [--seed N] [--feed NAME|all] [--evict] [--far] [--budget SIZE]
import { randomInt } from 'node:crypto';
import yargs from 'yargs';
import { hideBin } from 'yargs/helpers';
import { FEEDS } from '../support/feeds.js';
import { spawnProxy } from '../support/proxy.js';
import { releaseAll } from '../support/resources.js';
import { type Report, runChecker } from './checker.js';
import { standalone } from './standalone.js';

const PROGRESS_SECONDS = 10;

const { operations, seed, feed, evict, far, budget } = yargs(hideBin(process.argv))
  .scriptName('npm run soak --')
  .usage('Checks two proxies for stale reads and lost invalidations while their links fail.')
  .options({
    operations: { type: 'number', default: 10_000_000, describe: 'In all, shared between feeds' },
    seed: { type: 'number', default: randomInt(2 ** 31), defaultDescription: 'random' },
    feed: { choices: [...FEEDS, 'all'] as const, default: 'all' as const },
    evict: { type: 'boolean', describe: 'Keep the server full, so that it evicts' },
    far: { type: 'boolean', describe: 'Put the server 2 ms away, for the early fence' },
    budget: { type: 'string', describe: "The proxies' --upstream-memory-budget, such as 16kb" },
  })
  .check((flags) => {
    if (!Number.isSafeInteger(flags.seed)) return '--seed must be a whole number';
    const counts = Number.isSafeInteger(flags.operations) && flags.operations > 0;
    return counts || '--operations must be a whole number above 0';
  })
  .version(false)
  .strict()
  .parseSync();

const count = (n: number) => Math.round(n).toLocaleString('en-US');

function progress(report: Report): string {
  const rate = count(report.operations / report.seconds);
  return `${count(report.operations)} operations in ${count(report.seconds)} s (${rate} a second)`;
}

function summary(report: Report): string {
  const faults = Object.entries(report.faults).map(([name, rounds]) => `${name} ${rounds}`);
  return [
    progress(report),
    `${count(report.rounds)} rounds, by fault: ${faults.join(', ')}`,
    `${count(report.cacheHits)} cache hits, ${count(report.invalidations)} invalidations`,
    `${count(report.heldChecked)} held values judged, ${count(report.messages)} causal messages`,
    `${count(report.feedGaps)} feed gaps, ${count(report.errors)} commands failed by faults`,
    `${count(report.earlyFences)} early fences, ${count(report.evictions)} keys evicted upstream`,
    `caching resumed ${count(report.comebacks)} times after standing down`,
    `${report.violations.length} violations`,
    ...report.violations.map(({ rule, message }) => `${rule}: ${message}`),
  ].join('\n  ');
}

const limits = budget ? ['--upstream-memory-budget', budget] : [];
const feeds = feed === 'all' ? FEEDS : [feed];
for (const name of feeds) {
  console.log(`The ${name} feed, seed ${seed}`);
  let printedAt = 0;
  try {
    const report = await runChecker({
      ...(await standalone(name, { evict, far })),
      seed,
      operations: Math.ceil(operations / feeds.length),
      startProxy: (url) => spawnProxy(['--upstream', url, '--feed', name, ...limits]),
      onProgress(soFar) {
        if (soFar.seconds - printedAt < PROGRESS_SECONDS) return;
        printedAt = soFar.seconds;
        console.log(`  ${progress(soFar)}`);
      },
    });
    console.log(`  Done: ${summary(report)}`);
    if (report.violations.length > 0) process.exitCode = 1;
  } finally {
    await releaseAll();
  }
}
