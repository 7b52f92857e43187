import { writeFile } from 'node:fs/promises';
import os from 'node:os';
import { fileURLToPath } from 'node:url';
import yargs from 'yargs';
import { modernBinary, upstreamBinary } from '../test/support/binaries.js';
import { FEEDS } from '../test/support/feeds.js';
import { releaseAll } from '../test/support/resources.js';
import { CASES } from './cases.js';
import { drawChart } from './chart.js';
import { hold } from './contest.js';
import { GROWTHS, measureGrowth } from './growth.js';
import { describeCase, describeGrowth, describeRow, describeUpstreamCost } from './report.js';
import type { CaseResult, GrowthResult, RowResult } from './report.js';
import { ROWS } from './rows.js';
import { measureUpstreamCost, type UpstreamCost } from './scaling.js';

const CHART = fileURLToPath(new URL('../docs/images/performance.svg', import.meta.url));
const GROUPS = {
  throughput: ROWS.map(({ id }) => id),
  cases: CASES.map(({ id }) => id),
  growth: GROWTHS.map(({ id }) => id),
  scaling: FEEDS.map((feed) => `scaling-${feed}`),
};

const options = yargs(process.argv.slice(2))
  .usage('npm run bench -- [all | group | row | start of a row]... [options]')
  .options({
    rounds: { default: 7, describe: 'Rounds for each contender' },
    seconds: { default: 0.6, describe: 'The length of a round' },
    trace: {
      type: 'string',
      requiresArg: true,
      describe:
        'The file that the trace row replays: a big-endian 32-bit key number for each request',
    },
    json: { type: 'string', requiresArg: true, describe: 'Write the results to this file' },
    chart: { type: 'boolean', describe: 'Redraw docs/images/performance.svg' },
  })
  .epilogue(
    Object.entries(GROUPS)
      .map(([group, ids]) => `${group}: ${ids.join(', ')}`)
      .join('\n\n') + '\n\nWith nothing named, it runs the throughput group.',
  )
  .check(({ _: words, rounds, seconds, chart, trace }) => {
    const unknown = words.find((word) => select([word]).length === 0);
    if (unknown !== undefined) return `No row or group is called "${unknown}".`;
    if (words.includes('trace') && !trace) return 'The trace row needs --trace FILE.';
    if (!Number.isInteger(rounds) || rounds < 1) return '--rounds must be a whole number above 0.';
    if (!(seconds > 0)) return '--seconds must be a number above 0.';
    const hasEveryRow = GROUPS.throughput.every((id) => select(words).includes(id));
    return !chart || hasEveryRow || '--chart needs the whole throughput group.';
  })
  .strictOptions()
  .version(false)
  .parseSync();

function select(words: (string | number)[]): string[] {
  const wanted = words.length > 0 ? words.map(String) : ['throughput'];
  return Object.entries(GROUPS).flatMap(([group, ids]) =>
    ids.filter((id) => wanted.some((word) => ['all', group].includes(word) || id.startsWith(word))),
  );
}

const selected = select(options._);

function progressOf(id: string): (step: string) => void {
  const place = `[${selected.indexOf(id) + 1}/${selected.length}] ${id}`;
  if (process.stderr.isTTY) return (step) => process.stderr.write(`\r\x1b[K${place}: ${step}`);
  console.error(place);
  return () => undefined;
}

function print(text: string): void {
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  console.log(text);
}

const versions = new Set([(await upstreamBinary()).version, (await modernBinary()).version]);
const machine = [
  `${os.availableParallelism()} cores of ${os.cpus()[0]?.model}`,
  `${os.type()} ${os.arch()}`,
  `Node ${process.versions.node}`,
  `server ${[...versions].join(', and for some rows ')}`,
].join(', ');
const throughput: RowResult[] = [];
const cases: CaseResult[] = [];
const growth: GrowthResult[] = [];
const scaling: UpstreamCost[] = [];
print(`${machine}\n`);

for (const { start, repeats = 1, ...row } of ROWS.filter(({ id }) => selected.includes(id))) {
  const progress = progressOf(row.id);
  const pace = { rounds: options.rounds * repeats, seconds: options.seconds };
  const outcome = await start()
    .then((contest) => hold(contest, pace, progress))
    .finally(releaseAll);
  throughput.push({ ...row, ...outcome });
  print(describeRow({ ...row, ...outcome }));
}

for (const subject of CASES.filter(({ id }) => selected.includes(id))) {
  if (subject.id === 'trace' && !options.trace) {
    print('The trace row is left out, since it needs --trace FILE.\n');
    continue;
  }
  progressOf(subject.id)('measuring');
  const result = { ...subject, figures: await subject.measure(options).finally(releaseAll) };
  cases.push(result);
  print(describeCase(result));
}

for (const subject of GROWTHS.filter(({ id }) => selected.includes(id))) {
  const progress = progressOf(subject.id);
  const measureAt = (size: number) => {
    progress(`${size} ${subject.items}`);
    return measureGrowth(subject, size).finally(releaseAll);
  };
  const tenth = await measureAt(subject.size / 10);
  const result = { ...subject, tenth, full: await measureAt(subject.size) };
  growth.push(result);
  print(describeGrowth(result));
}

for (const feed of FEEDS.filter((feed) => selected.includes(`scaling-${feed}`))) {
  const costs = await measureUpstreamCost(feed, progressOf(`scaling-${feed}`)).finally(releaseAll);
  scaling.push(...costs);
  print(describeUpstreamCost(costs));
}

if (options.json) {
  const { rounds, seconds } = options;
  const results = { machine, rounds, seconds, throughput, cases, growth, scaling };
  await writeFile(options.json, `${JSON.stringify(results, undefined, 2)}\n`);
}
if (options.chart) await writeFile(CHART, drawChart(throughput, machine));
