// npm run simulate -- [--seed N] [--runs N | --minutes N] [--verbose]
import { parseArgs } from 'node:util';
import { simulate } from './simulate.js';

const realSeconds = () => process.uptime();

const { values: flags } = parseArgs({
  options: {
    seed: { type: 'string' },
    runs: { type: 'string' },
    minutes: { type: 'string' },
    verbose: { type: 'boolean', default: false },
    'keep-going': { type: 'boolean', default: false },
  },
});

function numberOf(flag: 'seed' | 'runs' | 'minutes', fallback: number): number {
  const value = Number(flags[flag] ?? fallback);
  if (value >= 0) return value;
  console.error(`--${flag} takes a number, not ${JSON.stringify(flags[flag])}`);
  return process.exit(2);
}

const first = numberOf('seed', Number(process.hrtime.bigint() % 1_000_000_000n));
const runs = numberOf('runs', flags.minutes ? Infinity : flags.seed ? 1 : 100);
const seconds = numberOf('minutes', Infinity) * 60;
const total = { runs: 0, failures: 0, replies: 0, hits: 0 };
let lastDigest = '';

while (total.runs < runs && realSeconds() < seconds) {
  const seed = first + total.runs++;
  const { plan, failure, digest, replies, hits } = await simulate(seed, flags.verbose);
  total.replies += replies;
  total.hits += hits;
  lastDigest = digest;
  if (!failure) continue;
  total.failures++;
  console.log(`Seed ${seed} failed. Its plan: ${JSON.stringify(plan)}\n${failure}`);
  console.log(`Replay it with: npm run simulate -- --seed ${seed} --verbose\n`);
  if (!flags['keep-going']) break;
}
console.log(
  `${total.runs} runs from seed ${first} in ${realSeconds().toFixed(0)} s: ${total.replies} replies, ` +
    `${total.hits} hits, ${total.failures} failed`,
);
console.log(lastDigest);
process.exitCode = total.failures > 0 ? 1 : 0;
