import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ensureTool } from '../../scripts/tools.mjs';
import { startChild } from './child.js';
import { type Client, connect, type Value } from './client.js';
import { freePort } from './ports.js';
import { until } from './wait.js';

/** What a server binary can do before anything is taken away from it. */
export interface Binary {
  path: string;
  product: 'Redis' | 'Valkey' | 'Kvrocks';
  /** The product's own version. */
  version: string;
  major: number;
  /** Lower case. Subcommands read `client|id`; before Redis 7 only those of CLIENT are listed. */
  commands: ReadonlySet<string>;
}

const inspected = new Map<string, Promise<Binary>>();

export async function modernBinary(): Promise<Binary> {
  return inspectOnce(await ensureTool('redis-server'));
}

/** TRACKSIDE_TEST_UPSTREAM_BIN when it is set, or else the modern binary. */
export function upstreamBinary(): Promise<Binary> {
  const path = process.env.TRACKSIDE_TEST_UPSTREAM_BIN;
  return path ? inspectOnce(path) : modernBinary();
}

export function inspectOnce(path: string): Promise<Binary> {
  const binary = inspected.get(path) ?? inspect(path);
  inspected.set(path, binary);
  return binary;
}

async function inspect(path: string): Promise<Binary> {
  const { stdout } = await promisify(execFile)(path, ['--version']);
  const version = /(?: v=|^kvrocks version )(\S+)/.exec(stdout)?.[1];
  if (!version) throw new Error(`${path} is not Redis, Valkey or Kvrocks: it said ${stdout}`);
  const product = /^kvrocks/.test(stdout) ? 'Kvrocks' : /^Valkey/.test(stdout) ? 'Valkey' : 'Redis';
  const dir = await mkdtemp(join(tmpdir(), 'trackside-'));
  const socket = join(dir, 'probe.sock');
  // Kvrocks cannot do without a port.
  const port = product === 'Kvrocks' ? await freePort() : 0;
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--unixsocket', socket];
  const child = startChild(path, [...args, '--dir', dir]);
  try {
    const client = await until(() => connect({ path: socket }), { what: `${path} to start` });
    const commands = await listCommands(client);
    await client.close();
    return { path, product, version, major: parseInt(version), commands };
  } finally {
    child.signal('SIGKILL');
    await child.exited;
    await rm(dir, { recursive: true, force: true });
  }
}

async function listCommands(client: Client): Promise<Set<string>> {
  const names = new Set<string>();
  for (const row of (await client.must('COMMAND')) as Value[][]) {
    names.add((row[0] as string).toLowerCase());
    for (const subcommand of (row[9] ?? []) as Value[][]) names.add(subcommand[0] as string);
  }
  if (names.has('client|id')) return names;
  // Redis 5 and 6 list them in CLIENT HELP; older servers, in the error that it gets.
  const help = await client.call('CLIENT', 'HELP');
  const lines = Array.isArray(help) ? help : (help as Error).message.split(/[(|]/).slice(1);
  for (const line of lines as string[]) {
    const name = /^ ?([a-z]+)/i.exec(line)?.[1];
    if (name) names.add(`client|${name.toLowerCase()}`);
  }
  return names;
}
