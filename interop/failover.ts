// Cluster and Sentinel clients, given the proxy's address and nothing else, through one failover.
// Each program writes, reads and hears its own message, and prints "ready". It goes on writing
// until {b}done is 1, does all three again with the same client object, and exits. It prints
// "retrying" for each error that reaches it.
import { type Stage, STAGES, TAG } from '../test/clients/failovers.js';
import { type Child, startChild } from '../test/support/child.js';
import { onRelease } from '../test/support/resources.js';
import { until } from '../test/support/wait.js';
import { type CommandLine, go, java, python } from './languages.js';

const PATIENTLY = { timeout: 90_000, interval: 50 };

export const FAILOVER_CLIENTS: Record<string, () => Promise<CommandLine>> = {
  'redis-py': () => python('discovery.py'),
  'go-redis': () => go('discovery', 'go-redis'),
  rueidis: () => go('discovery', 'rueidis'),
  jedis: () => java('Discovery.java', 'jedis'),
  lettuce: () => java('Discovery.java', 'lettuce'),
  redisson: () => java('Discovery.java', 'redisson'),
};

/** Runs the clients side by side, and gives a function for each that waits for its outcome. */
export async function failOver(mode: keyof typeof STAGES, names: readonly string[]) {
  const commands: CommandLine[] = [];
  for (const name of names) commands.push(await FAILOVER_CLIENTS[name]!());
  const stage = await STAGES[mode]();
  await stage.call('SET', `${TAG}done`, 0);
  const children: Child[] = [];
  // One at a time, since several starting JVMs can starve the servers into a failover of their own.
  for (const [program, ...args] of commands) {
    const child = startChild(program, [...args, mode, String(stage.port)]);
    onRelease(() => child.signal('SIGKILL'));
    children.push(child);
    await until(() => isReady(child) || !child.running(), PATIENTLY).catch(() => undefined);
  }
  const before = children.map((child) => child.output());
  await stage.failOver();
  await until(async () => (await stage.call('SET', `${TAG}done`, 1)) === 'OK', PATIENTLY);
  return names.map((name, at) => () => judge(stage, name, children[at]!, before[at]!));
}

const isReady = (child: Child): boolean => /^ready$/m.test(child.output());
const errorsIn = (output: string): number => output.match(/^retrying/gm)?.length ?? 0;

async function judge(stage: Stage, name: string, child: Child, before: string): Promise<string> {
  const fail = (what: string) => new Error(`${what}:\n${child.output().slice(-3000)}`);
  if (!/^ready$/m.test(before) || errorsIn(before) > 0) throw fail('It failed before the failover');
  await until(() => !child.running(), PATIENTLY).catch(() => Promise.reject(fail('It is stuck')));
  if ((await child.exited).code !== 0) throw fail('It failed');
  if ((await stage.call('GET', TAG + name)) !== 'after') throw fail('Its last write is missing');
  return `over Redis ${stage.version}: it saw ${errorsIn(child.output())} errors in the failover`;
}
