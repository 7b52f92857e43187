// Runs one set of tests on the oracle itself, which proves the tests, and then through a fresh
// proxy in front of each kind of upstream, which proves the proxy.
import './auto-cleanup.js';
import { beforeAll, beforeEach, describe } from 'vitest';
import type { ProxyHandle } from '../../src/index.js';
import { type Client, connect } from './client.js';
import { infoNumber, startTestProxy } from './proxy.js';
import { type ServerKind, startServer, type TestServer } from './servers.js';
import { until } from './wait.js';

/** Where clients connect, and the server that holds the data. For the oracle they are the same. */
export class Stage {
  port = 0;
  server!: TestServer;
  /** A connection to the server that bypasses the proxy. */
  direct!: Client;
  private proxy: ProxyHandle | undefined;

  constructor(readonly kind: ServerKind) {}

  open(protocol: 2 | 3 = 3): Promise<Client> {
    return connect({ port: this.port, protocol });
  }

  /** A RESP3 client with tracking on. */
  async tracker(...options: (string | number)[]): Promise<Client> {
    const client = await this.open();
    await client.must('CLIENT', 'TRACKING', 'ON', ...options);
    return client;
  }

  /** Waits until exactly this many commands are blocked on the server. */
  async blocked(count: number): Promise<void> {
    await until(async () => (await infoNumber(this.direct, 'blocked_clients')) === count, {
      what: `${count} blocked clients`,
      interval: 1,
    });
  }

  /** Empties the server and, unless it is the oracle, puts a new proxy in front of it. */
  async reset(password?: string): Promise<void> {
    await this.proxy?.close();
    this.direct = await connect({ port: this.server.port, password });
    await this.direct.pipeline([['FLUSHALL'], ['SCRIPT', 'FLUSH']]);
    const url = this.server.url.replace('//', password ? `//:${password}@` : '//');
    if (this.kind !== 'oracle') this.proxy = await startTestProxy(url);
    this.port = (this.proxy ?? this.server).port;
  }
}

export interface Rig {
  stage: Stage;
  /** What `play` gives on an empty oracle. It is played once for each `key`. */
  onOracle<T>(key: string, play: (oracle: Stage) => Promise<T>): Promise<T>;
}

/** The keyspace feed, the keyspace feed with no CLIENT, no feed, and the best the binary has. */
export const ALL_UPSTREAMS = ['legacy', 'no-client', 'managed', 'stock'] as const;

export function eachUpstream(
  kinds: readonly ServerKind[],
  define: (rig: Rig) => void,
  { password }: { password?: string } = {},
): void {
  const args = password ? ['--requirepass', password] : [];
  const oracle = new Stage('oracle');
  const answers = new Map<string, Promise<unknown>>();

  function onOracle<T>(key: string, play: (oracle: Stage) => Promise<T>): Promise<T> {
    const answer = answers.get(key) ?? oracle.reset(password).then(() => play(oracle));
    answers.set(key, answer);
    return answer as Promise<T>;
  }

  beforeAll(async () => void (oracle.server = await startServer({ kind: 'oracle', args })));

  for (const kind of ['oracle', ...kinds] as const) {
    describe(kind === 'oracle' ? 'on the oracle' : `over a ${kind} upstream`, () => {
      const stage = new Stage(kind);
      beforeAll(async () => void (stage.server = await startServer({ kind, args })));
      beforeEach(() => stage.reset(password));
      define({ stage, onOracle });
    });
  }
}
