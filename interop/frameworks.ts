// Job queues and locks, each split over two sidecars. A program gets both ports, and fails by its
// exit code.
import type { ProxyOptions } from '../src/index.js';
import { readMetrics, startTestProxy } from '../test/support/proxy.js';
import { startServer } from '../test/support/servers.js';
import { startCluster } from '../test/topology/cluster.js';
import { type CommandLine, go, java, node, python, run } from './languages.js';

type Programs = Record<string, () => Promise<CommandLine>>;

/** With their default settings, their own scripts call what Redis 5 lacks. */
export const WITH_SCRIPTS: Programs = {
  celery: () => python('frameworks.py', 'celery'),
  bullmq: () => node('bullmq.mjs', 'bull'),
  asynq: () => go('frameworks', 'asynq'),
  rueidislock: () => go('frameworks', 'rueidislock'),
  redisson: () => java('Scripts.java'),
};

/** Standalone clients, with the settings that docs/clients.md gives for a Cluster. */
export const OVER_CLUSTER: Programs = {
  ...WITH_SCRIPTS,
  pipeline: () => python('frameworks.py', 'pipeline'),
  celery: () => python('frameworks.py', 'tagged-celery'),
  bullmq: () => node('bullmq.mjs', '{bull}'),
};

/** Gives the number of scripts that the sidecars ran in a rewritten form. */
async function runThroughSidecars(
  command: CommandLine,
  upstream: { url: string },
  options: Partial<ProxyOptions> = {},
): Promise<number> {
  const sidecars = await Promise.all([1, 2].map(() => startTestProxy(upstream, options)));
  await run([...command, ...sidecars.map(({ port }) => String(port))], '.', 120_000);
  return (await Promise.all(sidecars.map((sidecar) => readMetrics(sidecar))))
    .flatMap((samples) => [...samples])
    .filter(([name]) => name.startsWith('trackside_emulated_commands_total{command="eval'))
    .reduce((sum, [, value]) => sum + value, 0);
}

export async function checkScripts(framework: string): Promise<string> {
  const command = await WITH_SCRIPTS[framework]!();
  const server = await startServer({ kind: 'legacy' });
  const rewritten = await runThroughSidecars(command, server, {
    ...(server.major >= 7 && { upstreamVersion: '5.0.14' }),
    // BullMQ's getState() uses LPOS only when INFO names a version that has it.
    ...(framework === 'bullmq' && { infoVersion: '7.0.0' }),
  });
  if (rewritten === 0 && server.major !== 6) throw new Error('None of its scripts was rewritten.');
  return `over Redis ${server.version}, through two sidecars: ${rewritten} script runs were rewritten`;
}

export async function checkOverCluster(framework: string): Promise<string> {
  const command = await OVER_CLUSTER[framework]!();
  const cluster = await startCluster();
  await runThroughSidecars(command, cluster);
  return `over a cluster of Redis ${cluster.primaries[0]!.server.version}`;
}
