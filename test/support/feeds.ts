import { upstreamBinary } from './binaries.js';
import { type ServerOptions, startServer, type TestServer } from './servers.js';

export const FEEDS = ['keyspace', 'tracking'] as const;
export type Feed = (typeof FEEDS)[number];

/** A server on which `--feed auto` picks this feed: the binary under test, if it has the feed. */
export async function startServerFor(
  feed: Feed,
  args?: ServerOptions['args'],
): Promise<TestServer> {
  if (feed === 'keyspace') return startServer({ kind: 'legacy', args });
  const { commands } = await upstreamBinary();
  return startServer({ kind: commands.has('client|tracking') ? 'stock' : 'modern', args });
}
