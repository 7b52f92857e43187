// Standalone clients with their own caches on, over an old server.
import { readMetrics, startTestProxy } from '../test/support/proxy.js';
import { startServer } from '../test/support/servers.js';
import { type CommandLine, go, java, python, run } from './languages.js';

/** Each program reads one key a thousand times, so a working cache sends far fewer. */
const MOST_READS = 100;

export const CACHING_CLIENTS: Record<string, () => Promise<CommandLine>> = {
  'redis-py': () => python('check.py'),
  'go-redis': () => go('.', 'go-redis'),
  rueidis: () => go('.', 'rueidis'),
  rueidisaside: () => go('.', 'rueidisaside'),
  jedis: () => java('Check.java', 'jedis'),
  lettuce: () => java('Check.java', 'lettuce'),
  redisson: () => java('Check.java', 'redisson'),
};

export async function checkCache(client: string): Promise<string> {
  const command = await CACHING_CLIENTS[client]!();
  const server = await startServer({ kind: 'legacy' });
  const proxy = await startTestProxy(server, server.major < 7 ? {} : { upstreamVersion: '5.0.14' });
  await run([...command, String(proxy.port), String(server.port)], '.', 60_000);

  const samples = [...(await readMetrics(proxy))];
  const total = (series: string): number =>
    samples.reduce((sum, [name, value]) => sum + (name.startsWith(series) ? value : 0), 0);
  const reads = total('trackside_commands_total{command="get"');
  if (reads > MOST_READS)
    throw new Error(`Its cache is not in use: ${reads} GETs reached the proxy.`);
  const emulated = total('trackside_emulated_commands_total');
  return `over Redis ${server.version}: ${reads} GETs reached the proxy, ${emulated} commands were emulated`;
}
