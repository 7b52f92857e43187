// A real primary, its replica and three sentinels, on loopback.
import { type Argument, type Client, connect, type Value } from '../support/client.js';
import { type ServerOptions, startServer, type TestServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const PATIENTLY = { timeout: 40_000, interval: 10 };
const NAME = 'main';

export interface Process {
  readonly server: TestServer;
  /** A direct connection. */
  readonly client: Client;
}

interface Passwords {
  password?: string;
  sentinelPassword?: string;
}

export const urlOf = (sentinels: readonly Process[], name = NAME) =>
  `redis+sentinel://${sentinels.map(({ server }) => `127.0.0.1:${server.port}`).join()}/${name}`;

export async function startProcess(
  { kind = 'stock', args = [], config }: Partial<ServerOptions>,
  password?: string,
): Promise<Process> {
  const guard = password ? ['--requirepass', password] : [];
  const server = await startServer({ kind, config, args: [...args, ...guard] });
  return { server, client: await connect({ port: server.port, password }) };
}

export function startSentinel(
  primary: Process,
  { password, sentinelPassword }: Passwords = {},
  epoch = 0,
): Promise<Process> {
  const lines = [
    `monitor ${NAME} 127.0.0.1 ${primary.server.port} 2`,
    `down-after-milliseconds ${NAME} 1000`,
    `failover-timeout ${NAME} 2000`,
    `config-epoch ${NAME} ${epoch}`,
    ...(password ? [`auth-pass ${NAME} "${password}"`] : []),
  ];
  const config = lines.map((line) => `sentinel ${line}\n`).join('');
  // A sentinel takes no password before Redis 5.
  const kind = sentinelPassword ? 'modern' : 'stock';
  return startProcess({ kind, config, args: ['--sentinel'] }, sentinelPassword);
}

export async function startGroup() {
  const primary = await startProcess({});
  const replica = await startProcess({ args: ['--slaveof', '127.0.0.1', primary.server.port] });
  const holds = async ({ client }: Process, text: string, ...args: Argument[]) =>
    String(await client.must(...args)).includes(text);
  await until(() => holds(replica, 'link_status:up', 'INFO', 'replication'), PATIENTLY);
  const sentinels = await Promise.all([0, 1, 2].map(() => startSentinel(primary)));
  for (const sentinel of sentinels) {
    await until(() => holds(sentinel, 'slaves=1,sentinels=3', 'INFO', 'sentinel'), PATIENTLY);
  }
  let direct = primary.client;
  return {
    primary,
    replica,
    sentinels,
    url: urlOf(sentinels),
    /** Runs a command on the primary, without a proxy. */
    call: (...args: Argument[]): Promise<Value> => direct.call(...args),
    /** Resolves when a sentinel first names the replica as the primary. */
    async untilPromoted(): Promise<void> {
      const port = String(replica.server.port);
      const living = sentinels.filter(({ client }) => !client.isClosed);
      const names = (one: Process) => holds(one, port, 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', NAME);
      await until(async () => (await Promise.all(living.map(names))).includes(true), PATIENTLY);
      // A sentinel disconnects the clients of a server that it promotes.
      direct = await connect(replica.server.port);
    },
  };
}
