// Installs each language's packages once, and gives the command that runs one of its programs.
import { execFile } from 'node:child_process';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const BUILT = join(HERE, '../node_modules/.cache/trackside-interop');

export type CommandLine = [program: string, ...args: string[]];

export const run = ([program, ...args]: CommandLine, folder = '.', timeout = 0) =>
  promisify(execFile)(program, args, { cwd: join(HERE, folder), timeout });

function once<Result>(install: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => (result ??= mkdir(BUILT, { recursive: true }).then(install));
}

const interpreter = once(async () => {
  const program = join(BUILT, 'python/bin/python');
  await run(['python3', '-m', 'venv', join(BUILT, 'python')]);
  await run([program, '-m', 'pip', 'install', '-q', '-r', 'python/requirements.txt']);
  return program;
});

const classPath = once(async () => {
  const list = join(BUILT, 'classpath');
  await run(['mvn', '-q', '-B', 'dependency:build-classpath', `-Dmdep.outputFile=${list}`], 'java');
  return readFile(list, 'utf8');
});

export const python = async (file: string, ...args: string[]): Promise<CommandLine> => [
  await interpreter(),
  join(HERE, 'python', file),
  ...args,
];

export async function go(folder: string, ...args: string[]): Promise<CommandLine> {
  const program = join(BUILT, `go-${folder === '.' ? 'check' : folder}`);
  await run(['go', 'build', '-o', program, `./${folder}`], 'go');
  return [program, ...args];
}

export const java = async (file: string, ...args: string[]): Promise<CommandLine> => [
  'java',
  ...['-cp', await classPath(), join(HERE, 'java', file), ...args],
];

export const node = async (file: string, ...args: string[]): Promise<CommandLine> => [
  process.execPath,
  join(HERE, 'node', file),
  ...args,
];
