// Real servers on loopback, each in a temporary folder, without persistence, with DEBUG allowed.
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Binary, modernBinary, upstreamBinary } from './binaries.js';
import { type Child, startChild } from './child.js';
import { freePort } from './ports.js';
import { onRelease } from './resources.js';
import { until } from './wait.js';

export { freePort };

/**
 * - `oracle`, `modern`: the modern binary, unmodified.
 * - `legacy`: no HELLO, RESET or CLIENT TRACKING.
 * - `no-client`: no CLIENT command either.
 * - `managed`: no CONFIG or COMMAND either.
 * - `stock`: the binary under test, unmodified.
 *
 * All but the first two use TRACKSIDE_TEST_UPSTREAM_BIN when it is set.
 */
export type ServerKind = 'oracle' | 'modern' | 'legacy' | 'no-client' | 'managed' | 'stock';

export interface ServerOptions {
  kind: ServerKind;
  /** These come last, so they override the defaults: `['--requirepass', 'pw']`. */
  args?: readonly (string | number)[];
  port?: number;
  /** The text of a configuration file, which Sentinel needs: `args: ['--sentinel']`. */
  config?: string;
}

export interface TestServer {
  readonly kind: ServerKind;
  readonly port: number;
  /** Without credentials. */
  readonly url: string;
  readonly pid: number;
  readonly version: string;
  readonly major: number;
  readonly dir: string;
  /** Whether this server runs a command: `supports('XADD')`, `supports('CLIENT UNBLOCK')`. */
  supports(command: string): boolean;
  log(): string;
  /** SIGSTOP and SIGCONT freeze and thaw it. */
  signal(name: NodeJS.Signals): void;
  /** Shuts it down in good order. */
  stop(): Promise<void>;
  kill(): Promise<void>;
  /** Kills it if it runs, then starts it on the same port and folder. */
  restart(options?: { waitForLoad?: boolean }): Promise<void>;
}

const REMOVED: Record<ServerKind, string[]> = {
  oracle: [],
  modern: [],
  stock: [],
  legacy: ['hello', 'reset'],
  'no-client': ['hello', 'reset', 'client'],
  managed: ['hello', 'reset', 'client', 'config', 'command'],
};

const READY = /ready to accept connections|Sentinel ID is/i;
const LISTENING = /Server (initialized|started)/;

export async function startServer(options: ServerOptions): Promise<TestServer> {
  const { kind } = options;
  const binary = await (kind === 'oracle' || kind === 'modern' ? modernBinary() : upstreamBinary());
  const dir = await mkdtemp(join(tmpdir(), 'trackside-'));
  const configFile = options.config === undefined ? [] : [join(dir, 'server.conf')];
  if (configFile[0]) await writeFile(configFile[0], options.config ?? '');
  const extra = (options.args ?? []).map(String);
  let port = options.port ?? (await freePort());
  let child: Child;

  async function launch(sign: RegExp): Promise<void> {
    child = startChild(binary.path, [
      ...configFile,
      ...['--port', String(port), '--bind', '127.0.0.1', '--dir', dir],
      ...defaults(binary, extra),
      ...restrictions(kind, binary, extra),
      ...extra,
    ]);
    await until(() => sign.test(child.output()) || !child.running(), {
      timeout: 30_000,
      what: `${binary.path} to start`,
    });
    if (!child.running()) throw new Error(`${binary.path} did not start:\n${child.output()}`);
  }

  async function end(signal: NodeJS.Signals): Promise<void> {
    child.signal(signal);
    child.signal('SIGCONT');
    await child.exited;
  }

  onRelease(async () => {
    await end('SIGKILL');
    await rm(dir, { recursive: true, force: true, maxRetries: 3 });
  });

  for (let attempt = 1; ; attempt++) {
    try {
      await launch(READY);
      break;
    } catch (error) {
      const lostRace = options.port === undefined && /already in use/.test(String(error));
      if (!lostRace || attempt === 5) throw error;
      port = await freePort();
    }
  }

  return {
    kind,
    port,
    url: `redis://127.0.0.1:${port}`,
    get pid() {
      return child.pid;
    },
    version: binary.version,
    major: binary.major,
    dir,
    supports(command) {
      const [name = '', subcommand] = command.toLowerCase().split(/[ |]/);
      if (REMOVED[kind].includes(name)) return false;
      if (kind === 'legacy' && name === 'client' && subcommand === 'tracking') return false;
      return binary.commands.has(subcommand ? `${name}|${subcommand}` : name);
    },
    log: () => child.output(),
    signal: (name) => child.signal(name),
    stop: () => end('SIGTERM'),
    kill: () => end('SIGKILL'),
    async restart({ waitForLoad = true } = {}) {
      await end('SIGKILL');
      await launch(waitForLoad ? READY : LISTENING);
    },
  };
}

function defaults({ product, major }: Binary, extra: string[]): string[] {
  if (product === 'Kvrocks') return ['--log-dir', 'stdout', '--workers', '1'];
  return [
    ...(extra.includes('--save') ? [] : ['--save', '']),
    ...(major >= 7 ? ['--enable-debug-command', 'yes'] : []),
    // Newer servers otherwise make a replica wait five seconds for its first sync.
    ...['--repl-diskless-sync-delay', '0'],
  ];
}

function restrictions(kind: ServerKind, binary: Binary, extra: string[]): string[] {
  const args = REMOVED[kind]
    .filter((name) => binary.commands.has(name))
    .flatMap((name) => ['--rename-command', name, '']);
  if (kind !== 'legacy' || !binary.commands.has('client|tracking')) return args;
  // Declaring the default user discards requirepass, so the password is repeated here.
  const at = extra.indexOf('--requirepass');
  const password = at === -1 ? 'nopass' : `>${extra[at + 1] ?? ''}`;
  // Redis 6 cannot deny one subcommand; it can only allow the others.
  const others = [...binary.commands].filter((name) => /^client\|(?!tracking$)/.test(name));
  const denial =
    binary.major >= 7 ? ['-client|tracking'] : ['-client', ...others.map((name) => `+${name}`)];
  const channels = binary.version.startsWith('6.0.') ? [] : ['&*'];
  return [...args, '--user', 'default', 'on', password, '~*', ...channels, '+@all', ...denial];
}
