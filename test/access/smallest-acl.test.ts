import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ensureTool } from '../../scripts/tools.mjs';
import { warm } from '../faults/rig.js';
import { connect, toObject } from '../support/client.js';
import { commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { freePort, startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

const manual = readFileSync(new URL('../../docs/permissions.md', import.meta.url), 'utf8');

/** Runs in a shell the first block under a heading of the manual, and gives its words. */
async function paste(heading: string, server): Promise<string[]> {
  const block = new RegExp(`^## ${heading}$[^]*?^\`\`\`sh\n([^\`]+)`, 'm').exec(manual)[1];
  const shim = `#!/bin/sh\nexec '${await ensureTool('redis-cli')}' -p ${server.port} "$@"\n`;
  writeFileSync(join(server.dir, 'redis-cli'), shim, { mode: 0o755 });
  const options = { cwd: server.dir, env: { PATH: server.dir }, encoding: 'utf8' };
  expect(execFileSync('/bin/sh', ['-c', block], options)).toBe('OK\n');
  return block.replaceAll("'", '').split(/\s+/);
}

const LOGIN = { upstreamUsername: 'trackside', upstreamPassword: 'change-me' };
const FLAGS = { tracking: '', 'per-key': 'KEA', keyspace: 'EA' };
/** The optional rules that the released manual gave to every user, and to those of the other feeds. */
const RELEASED = ['+acl|list', '+config|get', '+client|kill'];
const RELEASED_FOR_FLAGS = ['+multi', '+config|set', '+publish', '+exec'];

describe.each(['tracking', 'per-key', 'keyspace'] as const)(
  "the manual's ACL for the %s feed",
  (feed) => {
    const heading = `For the \`${feed}\` feed`;

    it('with its optional rules is enough for everything, and grants no command that goes unused', async () => {
      const server = await startServer({ kind: 'modern' });
      const relay = await startRelay(server);
      const direct = await connect(server.port);
      const username = LOGIN.upstreamUsername;
      const optional = [...RELEASED, ...(feed === 'tracking' ? [] : RELEASED_FOR_FLAGS)];
      const rules = [...(await paste(heading, server)), ...optional];
      await direct.must('ACL', 'SETUSER', username, ...optional);
      // Denied PTTL, this user leaves the most for the proxy's own to do.
      await direct.must('ACL', 'SETUSER', 'app', 'on', '>pw', '~app:*', '+@all', '-pttl');
      await direct.must('ACL', 'SETUSER', 'default', '>root');
      await direct.must('SELECT', 1);
      const proxy = await startTestProxy(relay, { feed, ...LOGIN });
      const login = () =>
        connect({ port: proxy.port, username: 'app', password: 'pw', protocol: 3 });
      const [reader, listener, blocked] = [await login(), await login(), await login()];
      await reader.must('SELECT', 1);
      await reader.must('CLIENT', 'TRACKING', 'ON');
      await listener.must('CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', 'app:');

      await reader.must('SET', 'app:k', 'old', 'EX', 100);
      await warm(proxy, reader, 'app:k');
      await Promise.all([reader.invalidations(), listener.invalidations()]);
      await direct.must('SET', 'app:k', 'new');
      await until(() => reader.takeInvalidations().includes('app:k'));
      await until(() => listener.takeInvalidations().includes('app:k'));
      expect(await reader.call('GET', 'app:k')).toBe('new');

      const id = await blocked.must('CLIENT', 'ID');
      const popped = blocked.call('BLPOP', 'app:jobs', 0);
      await until(async () => (await reader.call('CLIENT', 'UNBLOCK', id)) === 1);
      expect(await popped).toBeNull();

      await direct.must('SWAPDB', 0, 1);
      await until(() => reader.takeInvalidations().includes(null));
      expect(await reader.call('GET', 'app:k')).toBeNull();

      await listener.must('CLIENT', 'TRACKING', 'OFF');
      if (feed === 'per-key') await until(() => commandCalls(direct, 'punsubscribe'));

      relay.stall('feed');
      await until(() => commandCalls(direct, 'client|kill'), { interval: 50 });
      relay.resume();
      await until(async () => (await metric(proxy, 'trackside_feed_healthy')) === 1);

      const denials = (await direct.must('ACL', 'LOG')).map(toObject);
      expect(denials.filter((denial) => denial.username === username)).toEqual([]);
      for (const rule of rules.filter((rule) => rule.startsWith('+'))) {
        expect(await commandCalls(direct, rule.slice(1)), rule).toBeGreaterThan(0);
      }
    });

    it('alone keeps a cache coherent, and shows no value and no password', async () => {
      const args = ['--notify-keyspace-events', FLAGS[feed]];
      const server = await startServer({ kind: 'modern', args });
      const direct = await connect(server.port);
      await paste(heading, server);
      const canary = feed === 'tracking' ? {} : { feedCanaryKey: 'trackside:canary' };
      if (canary.feedCanaryKey) await paste('With a canary key', server);
      const proxy = await startTestProxy(server, { feed, ...LOGIN, ...canary });
      const client = await connect({ port: proxy.port, protocol: 3 });
      await client.must('CLIENT', 'TRACKING', 'ON');
      await client.must('SET', 'k', 'old');
      await warm(proxy, client, 'k');
      await client.invalidations();
      await direct.must('SET', 'k', 'new');
      await until(() => client.takeInvalidations().includes('k'));
      expect(await client.call('GET', 'k')).toBe('new');

      const values = ['GET k', 'SET k v', 'DEL k', 'FLUSHALL', 'EVAL return 0'];
      for (const attempt of [...values, 'CONFIG GET requirepass', 'CONFIG SET dir /', 'ACL LIST']) {
        const verdict = await direct.call('ACL', 'DRYRUN', 'trackside', ...attempt.split(' '));
        expect(verdict, attempt).toMatch(/no permissions/);
      }
    });
  },
);

it("the manual's ACL for a Cluster finds the slots, and has a feed", async () => {
  const server = await startServer({
    kind: 'modern',
    args: ['--cluster-enabled', 'yes', '--cluster-port', await freePort()],
  });
  const direct = await connect(server.port);
  await direct.must('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
  await paste('For the `tracking` feed', server);
  await paste('For a Cluster', server);
  const isUp = async () => (await direct.must('CLUSTER', 'INFO')).includes('cluster_state:ok');
  await until(isUp, { timeout: 15_000, interval: 50 });
  const proxy = await startTestProxy(server, LOGIN);
  expect(await metric(proxy, 'trackside_build_info', { topology: 'cluster' })).toBe(1);
  expect(await metric(proxy, 'trackside_feed_healthy')).toBe(1);
});
