// npm run matrix -- SERVER... [--node NODE] [--twemproxy NUTCRACKER] [--only test/servers]
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import yargs from 'yargs';
import { hideBin } from 'yargs/helpers';
import { type Binary, inspectOnce } from '../support/binaries.js';
import { builtCli } from '../support/build.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const SUITES = ['test/commands/', 'test/tracking/', 'test/coherence/', 'test/servers/'];
/** The other suites compare with Redis's own wording, or need a feed. */
const KVROCKS_SUITES = ['test/servers/'];

const flags = yargs(hideBin(process.argv))
  .scriptName('npm run matrix --')
  .usage('$0 SERVER...\n\nRuns the command, tracking and coherence tests on each server binary.')
  .options({
    node: { type: 'string', default: process.execPath, describe: 'The Node to run the proxy on' },
    twemproxy: { type: 'string', describe: 'A nutcracker binary, to test in front of each server' },
    only: { type: 'string', array: true, describe: 'Test files or folders to run instead' },
    workers: { type: 'number', default: 1, describe: 'How many test files run side by side' },
  })
  .demandCommand(1, 'Name at least one redis-server, valkey-server or kvrocks binary.')
  .version(false)
  .strictOptions()
  .parseSync();

interface Report {
  numPassedTests: number;
  numFailedTests: number;
  numPendingTests: number;
  testResults: {
    name: string;
    status: string;
    message: string;
    assertionResults: { status: string; fullName: string }[];
  }[];
}

/** A file that fails before its first test has no failed test to show for it. */
const failuresIn = ({ testResults }: Report): string[] =>
  testResults.flatMap(({ name, status, message, assertionResults }) => {
    const tests = assertionResults.filter((one) => one.status === 'failed');
    const names = tests.map(({ fullName }) => fullName);
    if (status === 'failed' && tests.length === 0) names.push(message || 'its set-up failed');
    return names.map((one) => `${relative(ROOT, name)}: ${one}`);
  });

async function runOn(binary: Binary) {
  const dir = await mkdtemp(join(tmpdir(), 'trackside-'));
  const file = join(dir, 'report.json');
  const args = [
    ...[join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', `--maxWorkers=${flags.workers}`],
    ...['--reporter=default', '--reporter=json', `--outputFile.json=${file}`],
    ...(flags.only ?? (binary.product === 'Kvrocks' ? KVROCKS_SUITES : SUITES)),
  ];
  const env = {
    ...process.env,
    TRACKSIDE_TEST_UPSTREAM_BIN: binary.path,
    ...(flags.twemproxy && { TRACKSIDE_TEST_TWEMPROXY_BIN: flags.twemproxy }),
  };
  try {
    const [code] = await once(
      spawn(flags.node, args, { cwd: ROOT, env, stdio: 'inherit' }),
      'exit',
    );
    const report = JSON.parse(await readFile(file, 'utf8')) as Report;
    const failures = failuresIn(report);
    if (code !== 0 && failures.length === 0) failures.push(`vitest ended with status ${code}`);
    return { binary, report, failures };
  } finally {
    await rm(dir, { recursive: true, force: true });
  }
}

// npm has changed to the project's folder, and a relative path means the caller's.
const locate = (path: string) => resolve(process.env.INIT_CWD ?? '.', path);
const node = execFileSync(flags.node, ['--version'], { encoding: 'utf8' }).trim().slice(1);
const binaries = await Promise.all(flags._.map((path) => inspectOnce(locate(String(path)))));
// Or the first test that runs the command would spend its time on the build.
await builtCli();
const results = [];
for (const binary of binaries) results.push(await runOn(binary));

console.log('\n| Server | Node | Passed | Failed | Not for this server |\n|---|---|---|---|---|');
for (const { binary, report, failures } of results) {
  const counts = [report.numPassedTests, failures.length, report.numPendingTests];
  console.log(`| ${binary.product} ${binary.version} | ${node} | ${counts.join(' | ')} |`);
}
for (const { binary, failures } of results) {
  for (const failure of failures) console.log(`${binary.product} ${binary.version}: ${failure}`);
}
process.exitCode = results.some(({ failures }) => failures.length > 0) ? 1 : 0;
