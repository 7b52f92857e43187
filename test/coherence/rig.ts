// A server, a relay that can hold the feed back, and a proxy, in a row.
import type { ProxyOptions } from '../../src/index.js';
import '../support/auto-cleanup.js';
import { type Argument, type Client, connect, type ConnectOptions } from '../support/client.js';
import { type Feed, startServerFor } from '../support/feeds.js';
import { commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import type { ServerOptions } from '../support/servers.js';
import { until } from '../support/wait.js';

export { FEEDS } from '../support/feeds.js';

export type Rig = Awaited<ReturnType<typeof startRig>>;

export async function startRig(
  feed: Feed | 'none',
  options: Partial<ProxyOptions> = {},
  args: ServerOptions['args'] = [],
  prepare: Argument[][] = [],
) {
  const server = await startServerFor(feed === 'none' ? 'keyspace' : feed, args);
  const direct = await connect(server.port);
  for (const command of prepare) await direct.must(...command);
  const relay = await startRelay(server);
  const proxy = await startTestProxy(relay, { feed, ...options });

  /** Runs a command, and asks the server whether it got there. */
  async function isHit(client: Client, ...command: Argument[]): Promise<boolean> {
    const calls = () => commandCalls(direct, String(command[0]));
    const before = await calls();
    await client.must(...command);
    return (await calls()) === before;
  }

  return {
    server,
    relay,
    proxy,
    direct,
    isHit,
    open: (more: ConnectOptions = {}) => connect({ port: proxy.port, ...more }),
    track: (...flags: Argument[]) => openTracker(proxy, ...flags),
    metric: (name: string, labels?: Record<string, string>) =>
      metric(proxy, `trackside_${name}`, labels),

    /** Repeats a read until the cache answers it. */
    async warm(client: Client, ...command: Argument[]): Promise<void> {
      const what = `a cache hit on ${command.join(' ')}`;
      await until(() => isHit(client, ...command), { what, interval: 1 });
    },

    /** Whether a read is still forwarded after more repeats than admission ever asks for. */
    async isNeverHit(client: Client, ...command: Argument[]): Promise<boolean> {
      for (let n = 0; n < 6; n++) if (await isHit(client, ...command)) return false;
      return true;
    },

    /** Sends a command, and resolves once the server has run it, whatever becomes of the reply. */
    async launch(client: Client, ...command: Argument[]) {
      // A NOLOOP write goes inside a transaction, which old servers count only as EXEC.
      const calls = async () =>
        (await commandCalls(direct, String(command[0]))) + (await commandCalls(direct, 'EXEC'));
      const before = await calls();
      const reply = client.call(...command);
      await until(async () => (await calls()) > before, { interval: 1 });
      return { reply };
    },
  };
}

export async function openTracker({ port }: { port: number }, ...flags: Argument[]) {
  const client = await connect({ port, protocol: 3 });
  await client.must('CLIENT', 'TRACKING', 'ON', ...flags);
  return client;
}

/** The invalidations for all that the upstream has done so far: DBSIZE waits for the fence. */
export async function heard(client: Client): Promise<(string | null)[]> {
  await client.must('DBSIZE');
  return client.invalidations();
}

/** The next invalidations to come unprompted. The client sends nothing, so nothing is fenced. */
export function told(client: Client, timeout = 3000): Promise<(string | null)[]> {
  const take = () => {
    const keys = client.takeInvalidations();
    return keys.length > 0 ? keys : undefined;
  };
  return until(take, { timeout, interval: 1, what: 'an invalidation' });
}

/** Waits until the proxy calls its feed healthy (1) or not (0). */
export async function feedHealth(proxy: { adminPort: number }, value: 0 | 1): Promise<void> {
  await until(async () => (await metric(proxy, 'trackside_feed_healthy')) === value, {
    timeout: 10_000,
    interval: 20,
    what: `trackside_feed_healthy to be ${value}`,
  });
}

export async function notificationFlags(direct: Client): Promise<string> {
  return ((await direct.must('CONFIG', 'GET', 'notify-keyspace-events')) as string[])[1]!;
}
