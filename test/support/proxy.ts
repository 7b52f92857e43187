import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { ProxyHandle, ProxyOptions } from '../../src/index.js';
import { builtCli } from './build.js';
import { type Child, type Exit, startChild } from './child.js';
import { freePort } from './ports.js';
import { adminGet } from './readings.js';
import { onRelease } from './resources.js';
import { until } from './wait.js';

export { adminGet, commandCalls, infoNumber, metric, readInfo, readMetrics } from './readings.js';

/** A silent proxy in this process, on free ports, in front of a URL, a server or a relay. */
export async function startTestProxy(
  upstream: string | { url: string },
  options: Partial<ProxyOptions> = {},
): Promise<ProxyHandle> {
  // Loaded late, so that a script that only spawns proxies does not carry one in its own memory.
  const { startProxy } = await import('../../src/index.js');
  const proxy = await startProxy({
    upstream: typeof upstream === 'string' ? upstream : upstream.url,
    listen: '127.0.0.1:0',
    admin: '127.0.0.1:0',
    logLevel: 'silent',
    ...options,
  });
  onRelease(() => proxy.close());
  return proxy;
}

export interface ProxyProcess extends Child {
  port: number;
  adminPort: number;
  /** The lines of its output that are JSON. */
  logs(): Record<string, unknown>[];
  /** Resident memory, in bytes. */
  rss(): number;
  /** Sends a signal, by default SIGKILL, and waits for the exit. */
  stop(signal?: NodeJS.Signals): Promise<Exit>;
}

/** Runs the command with exactly these arguments, and waits for nothing. */
export async function spawnCli(args: string[], env: NodeJS.ProcessEnv = {}): Promise<Child> {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TRACKSIDE_'));
  const child = startChild(process.execPath, [await builtCli(), ...args], {
    ...Object.fromEntries(inherited),
    ...env,
  });
  onRelease(() => {
    child.signal('SIGKILL');
    return child.exited;
  });
  return child;
}

/**
 * Runs the command on free ports, unless `args` has --listen or --admin, and waits for /readyz.
 * With an upstream that is down, pass `waitFor: '/healthz'`.
 */
export async function spawnProxy(
  args: string[],
  env: NodeJS.ProcessEnv = {},
  { waitFor = '/readyz' }: { waitFor?: '/readyz' | '/healthz' } = {},
): Promise<ProxyProcess> {
  const all = [...args];
  async function portOf(flag: string): Promise<number> {
    if (!all.includes(flag)) all.push(flag, `127.0.0.1:${await freePort()}`);
    return Number(all[all.indexOf(flag) + 1]?.split(':').at(-1));
  }
  const port = await portOf('--listen');
  const adminPort = await portOf('--admin');
  const child = await spawnCli(all, env);
  const answers = async () => (await adminGet({ adminPort }, waitFor)).status === 200;
  const started = await until(async () => !child.running() || (await answers()), {
    timeout: 20_000,
    interval: 20,
  }).catch(() => false);
  if (!started || !child.running()) {
    // Another test file may have taken a port since it was found free.
    const taken = /:(\d+) is already in use/.exec(child.output())?.[1];
    if (taken && !args.join().includes(taken)) return spawnProxy(args, env, { waitFor });
    throw new Error(`The proxy never answered ${waitFor}:\n${child.output()}`);
  }
  return {
    ...child,
    port,
    adminPort,
    logs: () =>
      (child.output().match(/^\{.*\}$/gm) ?? []).map(
        (line) => JSON.parse(line) as Record<string, unknown>,
      ),
    rss: () => residentBytes(child.pid),
    stop(signal = 'SIGKILL') {
      child.signal(signal);
      return child.exited;
    },
  };
}

function residentBytes(pid: number): number {
  const kibibytes =
    process.platform === 'linux'
      ? /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]
      : execFileSync('ps', ['-o', 'rss=', '-p', String(pid)], { encoding: 'utf8' });
  return Number(kibibytes) * 1024;
}
