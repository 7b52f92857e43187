import { beforeAll, describe, expect, test } from 'vitest';
import { feedHealth, openTracker } from '../coherence/rig.js';
import { upstreamBinary } from '../support/binaries.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { commandCalls, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { sleep } from '../support/wait.js';

const binary = await upstreamBinary();
const CLASSES = `g$lshzx${binary.major >= 5 ? 't' : ''}`;

beforeAll(builtCli);

/** The proxy cannot run CONFIG, and the test can, by another name. */
async function start(flags: string) {
  const args = ['--rename-command', 'config', 'hidden', '--notify-keyspace-events', flags];
  const server = await startServer({ kind: 'stock', args });
  const direct = await connect(server.port);
  const setFlags = (to: string) => direct.must('HIDDEN', 'SET', 'notify-keyspace-events', to);
  return { server, direct, setFlags };
}

describe.skipIf(binary.product === 'Kvrocks').each(['per-key', 'keyspace'] as const)(
  'with CONFIG blocked, the canary of the %s feed',
  (feed) => {
    const options = { feed, feedCanaryKey: 'canary' };

    test('finds any one class that is lacking', async () => {
      const { server, setFlags } = await start('');
      for (const flag of CLASSES) {
        await setFlags(`KE${CLASSES.replace(flag, '')}`);
        await expect(startTestProxy(server, options)).rejects.toThrow(`of the classes ${flag},`);
      }
    });

    test('makes the feed unhealthy when a class is lost, until it is back', async () => {
      const { server, setFlags } = await start('KEA');
      const proxy = await startTestProxy(server, options);
      await (await openTracker(proxy)).must('GET', 'k');
      await setFlags(`KE${CLASSES.replace('h', '')}`);
      await feedHealth(proxy, 0);
      await setFlags('KEA');
      await feedHealth(proxy, 1);
    });

    test('is shared by a fleet with no false alarm', async () => {
      const { server, direct } = await start('KEA');
      const fleet = await Promise.all([1, 2, 3, 4].map(() => startTestProxy(server, options)));
      for (const proxy of fleet) await (await openTracker(proxy)).must('GET', 'k');
      const before = await commandCalls(direct, 'hset');
      await sleep(2000);
      expect((await commandCalls(direct, 'hset')) - before).toBeGreaterThan(1);
      for (const proxy of fleet) expect(await metric(proxy, 'trackside_feed_gaps_total')).toBe(0);
    });
  },
);

test.each([
  ['a user who may only SET the canary', ['--feed-canary-key', 'canary'], 'lshzt'],
  ['no canary', [], 'g$lshzxt'],
])(
  'with %s, the feed stays healthy and the log names what is unproven',
  async (_, more, lacking) => {
    const denied = ['config', 'del', 'rpush', 'sadd', 'hset', 'zadd', 'xadd'].map((it) => `-${it}`);
    const user = ['--user', 'default', 'on', 'nopass', '~*', '&*', '+@all', ...denied];
    const args = ['--notify-keyspace-events', 'KEA', ...user];
    const { url } = await startServer({ kind: 'modern', args });
    const flags = ['--upstream', url, '--feed', 'per-key', '--log-format', 'json', ...more];
    const proxy = await spawnProxy(flags);
    await feedHealth(proxy, 1);
    const warnings = proxy.logs().filter(({ msg }) => String(msg).startsWith('Cannot prove'));
    expect(warnings.map(({ classes }) => classes)).toEqual([lacking]);
  },
);
