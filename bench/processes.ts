// What the benchmark starts besides servers. All of it ends with the harness's `releaseAll`.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ensureTool } from '../scripts/tools.mjs';
import { createAuthority } from '../test/access/certificates.js';
import { startChild } from '../test/support/child.js';
import { connect } from '../test/support/client.js';
import { type ProxyProcess, spawnProxy } from '../test/support/proxy.js';
import { onRelease } from '../test/support/resources.js';
import { freePort, startServer, type TestServer } from '../test/support/servers.js';
import { until } from '../test/support/wait.js';
import { fill } from './data.js';

export const startTrackside = (
  { url }: { url: string },
  flags: string[] = [],
  env: NodeJS.ProcessEnv = {},
): Promise<ProxyProcess> => spawnProxy(['--upstream', url, ...flags], env);

export async function startTwemproxy(
  ...servers: TestServer[]
): Promise<{ port: number; pid: number }> {
  const [port, statsPort] = [await freePort(), await freePort()];
  const { dir } = servers[0]!;
  const file = join(dir, 'twemproxy.yml');
  const pool = [`listen: 127.0.0.1:${port}`, 'redis: true', 'preconnect: true', 'servers:'];
  const members = servers.map((server) => ` - 127.0.0.1:${server.port}:1`);
  await writeFile(file, `${['bench:', ...pool, ...members].join('\n  ')}\n`);
  const args = [
    ...['--conf-file', file, '--output', join(dir, 'twemproxy.log')],
    ...['--stats-addr', '127.0.0.1', '--stats-port', String(statsPort)],
  ];
  return startRival(await ensureTool('nutcracker'), args, port);
}

/** Gives nothing unless TRACKSIDE_BENCH_PREDIXY_BIN names its binary. */
export async function startPredixy(server: TestServer) {
  const binary = process.env.TRACKSIDE_BENCH_PREDIXY_BIN;
  if (!binary) return undefined;
  const port = await freePort();
  const file = join(server.dir, 'predixy.conf');
  const group = ['Group bench {', `+ 127.0.0.1:${server.port}`, '}'];
  const pool = ['StandaloneServerPool {', 'RefreshMethod fixed', ...group, '}'];
  await writeFile(file, `${[`Bind 127.0.0.1:${port}`, 'WorkerThreads 1', ...pool].join('\n')}\n`);
  return startRival(binary, [file], port);
}

async function startRival(binary: string, args: string[], port: number) {
  const child = startChild(binary, args);
  onRelease(() => {
    child.signal('SIGKILL');
    return child.exited;
  });
  await (await until(() => connect(port), { what: `${binary} to start` })).close();
  return { port, pid: child.pid };
}

/** Two filled servers that speak TLS, the flags of a proxy that does on both sides, and a client's options. */
export async function startTlsServers() {
  const authority = createAuthority('bench');
  const { certFile, keyFile } = authority.issue('server');
  const identity = ['--tls-cert-file', certFile, '--tls-key-file', keyFile];
  async function start() {
    const port = await freePort();
    const args = ['--tls-port', port, '--tls-auth-clients', 'no', ...identity];
    const server = await startServer({ kind: 'modern', args });
    await fill(server.port);
    return { port, pid: server.pid, url: `rediss://127.0.0.1:${port}` };
  }
  const flags = [...identity, '--upstream-ca-file', authority.caFile];
  return { ours: await start(), theirs: await start(), flags, tls: { ca: authority.ca } };
}

/** The same server, some milliseconds away. */
export async function startDistance(
  server: TestServer,
  ms = 1,
): Promise<{ port: number; url: string }> {
  const port = await startScript('distance.ts', server.port, ms).answer();
  return { port, url: `redis://127.0.0.1:${port}` };
}

/** Runs the work, and gives the longest that another client of the proxy waited meanwhile, in ms. */
export type StallWatch = (work: () => Promise<unknown>) => Promise<number>;

export async function startBystander({ port }: ProxyProcess): Promise<StallWatch> {
  const { answer, ask } = startScript('bystander.ts', port);
  await answer();
  return async (work) => {
    await ask();
    await work();
    return ask();
  };
}

function startScript(name: string, ...args: number[]) {
  const child = fork(new URL(name, import.meta.url), args.map(String));
  const exited = once(child, 'exit');
  onRelease(() => {
    child.kill('SIGKILL');
    return exited;
  });
  async function answer(): Promise<number> {
    const gone = exited.then(() => Promise.reject(new Error(`bench/${name} has exited`)));
    return Number((await Promise.race([once(child, 'message'), gone]))[0]);
  }
  return { answer, ask: () => (child.send('?'), answer()) };
}
