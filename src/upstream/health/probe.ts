// Finds out what a server can do by trying it, with commands that change nothing.
import { descriptionsIn } from '../../commands/described.js';
import { type Control, hangUpRefusal, isReplyError, parseInfo, Refusal } from './control.js';

/** No client has this ID. */
export const NOBODY = String(Number.MAX_SAFE_INTEGER);

export interface Facts {
  /** Why the proxy's own commands are refused, if it could not authenticate. */
  readonly lockedOut: string | undefined;
  /** The default sections. Empty where INFO is refused. */
  readonly info: ReadonlyMap<string, string>;
  /** INFO as a client's login showed it, while the proxy is locked out. Only emulation goes by it. */
  readonly infoFromClient?: ReadonlyMap<string, string>;
  /** The upstream is another Trackside, whose `run_id` stands in `info` in place of the server's. */
  readonly isTrackside: boolean;
  /** It is one that gives a `TierReport`. */
  readonly hasTierReport: boolean;
  readonly version: string | undefined;
  /** As a number that can be compared: 702 for 7.2. Zero when it is not known. */
  readonly release: number;
  /** INFO counts the calls of each command, which is how flushes and swaps are found. */
  readonly countsCommands: boolean;
  /** It closes the connection on a command that it does not know, as twemproxy does. */
  readonly hangsUp: boolean;
  /** The flags of each command and `container|subcommand`. Missing where COMMAND is refused. */
  readonly commandFlags: ReadonlyMap<string, readonly unknown[]> | undefined;
  /** The server's clock minus the proxy's, in milliseconds. Measured only before Redis 5. */
  readonly clockOffset: number;
  readonly canUnblock: boolean;
  /** It is part of a cluster, whose map the proxy may read. */
  readonly isClusterNode: boolean;
  /** False where HELLO is unknown, or makes the upstream hang up as it does twemproxy. */
  readonly knowsHello: boolean;
  /** The server closes connections that are idle for this long. Infinite if never, or not known. */
  readonly idleTimeoutMs: number;
  /** Why the proxy cannot use CLIENT TRACKING, if it cannot. */
  readonly trackingRefusal: string | undefined;
  /** Why the proxy cannot use CONFIG GET, if it cannot. */
  readonly configRefusal: string | undefined;
  /** `hidden` where users may have key patterns that the proxy cannot list. */
  readonly acl: 'absent' | 'readable' | 'hidden';
  /** The replies to COMMAND and MODULE LIST, or refusals. */
  readonly commands: unknown;
  readonly modules: unknown;
}

/** What identifies the process that answers, be it a server or a Trackside, from INFO's text. */
export const runIdOf = (info: string): string | undefined =>
  (/^trackside_run_id:(\w+)/m.exec(info) ?? /^run_id:(\w+)/m.exec(info))?.[1];

/** From the reply to TIME. */
export const clockOffsetOf = (time: unknown): number =>
  Array.isArray(time) ? Math.round(time[0] * 1000 + time[1] / 1000) - Date.now() : 0;

const refusalOf = (answer: unknown): string | undefined =>
  answer instanceof Refusal ? answer.message : undefined;

/** Rejects if the server cannot be reached, or is loading or busy. */
export async function probe(
  open: () => Promise<Control>,
  unlessSilent: <Result>(step: Promise<Result>) => Promise<Result>,
): Promise<{ control: Control; facts: Facts }> {
  let control = await unlessSilent(open());
  const answered = new Set<string>();
  const fatal = new Set<string>();

  // Proxies such as twemproxy hang up on a command that they do not know.
  async function ask(...args: string[]): Promise<unknown> {
    for (let attempt = 0; attempt < 2; attempt++) {
      try {
        const answer = await unlessSilent(control.ask(...args));
        answered.add(args[0]!);
        return answer;
      } catch (thrown) {
        if (isReplyError(thrown) || (control.isOpen && control.silentMs > 0)) throw thrown;
        control.close();
        control = await unlessSilent(open());
        await unlessSilent(control.ask('PING'));
      }
    }
    fatal.add(args[0]!);
    return hangUpRefusal(args[0]!);
  }

  try {
    const pingRefusal = refusalOf(await unlessSilent(control.ask('PING')));
    const needsAuth = pingRefusal?.startsWith('NOAUTH') ? pingRefusal : undefined;
    const lockedOut = control.authRefusal ?? needsAuth;
    const facts = await learn(needsAuth ? () => Promise.resolve(new Refusal(needsAuth)) : ask);
    const hangsUp = fatal.size > 0;
    // This is the one further question that the proxy asks of an upstream with no feed.
    if (hangsUp) await ask('PUBSUB', 'NUMPAT');
    control.fatalCommands = new Set([...fatal].filter((name) => !answered.has(name)));
    return { control, facts: { ...facts, lockedOut, hangsUp } };
  } catch (thrown) {
    control.close();
    throw thrown;
  }
}

async function learn(
  ask: (...args: string[]) => Promise<unknown>,
): Promise<Omit<Facts, 'lockedOut' | 'hangsUp'>> {
  const text = await ask('INFO');
  const info = parseInfo(typeof text === 'string' ? text : '');
  // A middle tier that has lost its own upstream would pass for a server that refuses everything.
  if (refusalOf(text)?.startsWith('ERR Trackside')) throw new Error(refusalOf(text));
  const tierId = info.get('trackside_run_id');
  // A middle tier may present itself as a cluster, but is none to its sidecars.
  if (tierId) info.set('run_id', tierId).set('cluster_enabled', '0');
  if (info.get('loading') === '1') throw new Error('the upstream is loading its data');
  const [major = 0, minor = 0] = (info.get('redis_version') ?? '0').split('.').map(Number);
  const idRefusal = refusalOf(await ask('CLIENT', 'ID'));
  const aclRefusal = refusalOf(await ask('ACL', 'LIST'));
  const predatesAcl = major > 0 && major < 6;
  const helloRefusal = refusalOf(await ask('HELLO', '2'));
  const timeout = await ask('CONFIG', 'GET', 'timeout');
  const time = major === 3 || major === 4 ? await ask('TIME') : undefined;
  const stats = info.size > 0 ? await ask('INFO', 'commandstats') : undefined;
  const commands = await ask('COMMAND');
  return {
    countsCommands: typeof stats === 'string' && stats.includes('cmdstat_'),
    commandFlags: flagsIn(commands),
    clockOffset: clockOffsetOf(time),
    info,
    isTrackside: info.has('trackside_version'),
    hasTierReport: tierId !== undefined,
    version: info.get('valkey_version') ?? info.get('redis_version'),
    release: major * 100 + minor,
    canUnblock: !idRefusal && !refusalOf(await ask('CLIENT', 'UNBLOCK', NOBODY)),
    isClusterNode: info.get('cluster_enabled') === '1' && !refusalOf(await ask('CLUSTER', 'NODES')),
    knowsHello: !helloRefusal || /^NO(AUTH|PERM)/.test(helloRefusal),
    idleTimeoutMs: (Array.isArray(timeout) && Number(timeout[1]) * 1000) || Infinity,
    trackingRefusal: refusalOf(await ask('CLIENT', 'TRACKING', 'OFF')) ?? idRefusal,
    configRefusal: refusalOf(await ask('CONFIG', 'GET', 'notify-keyspace-events')),
    acl: aclRefusal ? (predatesAcl ? 'absent' : 'hidden') : 'readable',
    commands,
    modules: await ask('MODULE', 'LIST'),
  };
}

function flagsIn(commands: unknown): Facts['commandFlags'] {
  const all = descriptionsIn(commands).flatMap((one) => [one, ...one.subcommands]);
  return all.length > 0 ? new Map(all.map(({ name, flags }) => [name, flags])) : undefined;
}
