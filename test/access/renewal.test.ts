import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { disconnected, errorOf, warm } from '../faults/rig.js';
import { connect } from '../support/client.js';
import { commandCalls, metric, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { temporaryFolder } from './certificates.js';
import { kindWithUsers, startTokenService } from './token-service.js';

async function start(options = {}) {
  const service = await startTokenService('entra');
  const dir = temporaryFolder();
  const tokens = {};
  const write = (user, token = service.issue(user)) =>
    writeFileSync(join(dir, user), `${(tokens[user] = token)}\n`);
  write('proxy');
  write('app');
  const proxy = await startTestProxy(service, {
    upstreamUsername: 'proxy',
    upstreamPasswordFile: join(dir, 'proxy'),
    clientUsername: 'app',
    clientPasswordFile: join(dir, 'app'),
    cacheAlways: true,
    ...options,
  });
  /** Writes a new token, waits until all but `left` links have moved, and lets the old expire. */
  async function renew(user, left = 0) {
    const old = tokens[user];
    write(user);
    await until(
      () => service.connectionsOf(tokens[user]) > 0 && service.connectionsOf(old) <= left,
    );
    service.expire(old);
  }
  const open = (protocol: 2 | 3 = 2) => connect({ port: proxy.port, protocol });
  return { service, direct: service.direct, proxy, tokens, write, renew, open };
}

describe('a password file whose token is renewed', () => {
  it.each(['tracking', 'per-key', 'keyspace'])(
    'keeps the %s feed and the cache through the expiry',
    async (feed) => {
      const { direct, proxy, renew, open } = await start({ feed });
      const [client, tracker, listener] = [await open(), await open(3), await open(3)];
      await client.must('MSET', 'k', 'old', 'tracked', 'old');
      await tracker.must('CLIENT', 'TRACKING', 'ON');
      await listener.must('CLIENT', 'TRACKING', 'ON', 'BCAST', 'PREFIX', 'tracked');
      await tracker.must('GET', 'tracked');
      await warm(proxy, client, 'k');
      await Promise.all([renew('proxy'), renew('app')]);

      const reads = await commandCalls(direct, 'get');
      expect(await client.call('GET', 'k')).toBe('old');
      expect(await commandCalls(direct, 'get')).toBe(reads);
      await direct.must('MSET', 'k', 'new', 'tracked', 'new');
      await client.must('DBSIZE');
      expect(await client.call('GET', 'k')).toBe('new');
      expect(await tracker.invalidations()).toEqual(['tracked']);
      expect(await listener.invalidations()).toEqual(['tracked']);
      await tracker.must('GET', 'tracked');
      await direct.must('FLUSHALL');
      await until(async () => (await tracker.invalidations()).includes(null));
      expect(await metric(proxy, 'trackside_feed_gaps_total')).toBe(0);
      expect(await metric(proxy, 'trackside_upstream_reconnects_total')).toBe(0);
    },
  );

  it("keeps a sidecar's feed through a middle tier", async () => {
    const { service, direct, proxy: middle } = await start();
    const file = join(temporaryFolder(), 'sidecar');
    const [old, fresh] = [service.issue('proxy'), service.issue('proxy')];
    writeFileSync(file, old);
    const own = { upstreamUsername: 'proxy', upstreamPasswordFile: file, cacheAlways: true };
    const sidecar = await startTestProxy(`redis://${middle.address}`, own);
    const client = await connect(sidecar.port);
    await client.must('AUTH', 'app', service.issue('app'));
    await warm(sidecar, client, 'k');
    writeFileSync(file, fresh);
    await until(() => service.connectionsOf(old) === 0, { timeout: 15_000 });
    service.expire(old);
    await direct.must('SET', 'k', 'new');
    await until(async () => (await client.must('GET', 'k')) === 'new');
    expect(await metric(sidecar, 'trackside_feed_gaps_total')).toBe(0);
  });

  it('keeps subscriptions, a WATCH and a busy pipeline', async () => {
    const { direct, renew, open } = await start();
    const [two, three, watcher, writer] = [await open(), await open(3), await open(), await open()];
    for (const subscriber of [two, three]) await subscriber.must('SUBSCRIBE', 'news');
    await watcher.must('WATCH', 'guarded');
    let [count, isRenewing] = [0, true];
    const writing = (async () => {
      while (isRenewing) {
        const replies = await writer.pipeline(Array(20).fill(['INCR', 'n']));
        expect(replies).toEqual(replies.map(() => ++count));
      }
    })();
    await renew('app');
    await renew('app');
    isRenewing = false;
    await writing;

    expect(await direct.call('PUBLISH', 'news', 'hello')).toBe(2);
    expect(await two.raw('PING')).toBe('*2\r\n$4\r\npong\r\n$0\r\n\r\n');
    expect(await three.raw('PING', 'echo')).toBe('$4\r\necho\r\n');
    const message = '3\r\n$7\r\nmessage\r\n$4\r\nnews\r\n$5\r\nhello\r\n';
    expect([two, three].map(({ pushes }) => pushes.map(({ raw }) => raw))).toEqual([
      [`*${message}`],
      [`>${message}`],
    ]);
    await direct.must('SET', 'guarded', 1);
    expect(await watcher.pipeline([['MULTI'], ['INCR', 'x'], ['EXEC']])).toEqual([
      'OK',
      'QUEUED',
      null,
    ]);
  });

  it('sends no AUTH into an open MULTI or behind a blocking command', async () => {
    const { service, direct, tokens, write, open } = await start();
    const [inMulti, blocked, plain] = [await open(), await open(), await open()];
    await plain.must('DBSIZE');
    await inMulti.pipeline([['WATCH', 'w'], ['MULTI'], ['INCR', 'n']]);
    const job = blocked.call('BLPOP', 'jobs', 0);
    const old = tokens.app;
    await until(() => service.connectionsOf(old) === 3);
    write('app');
    await until(() => service.connectionsOf(old) === 2);
    expect(await inMulti.call('EXEC')).toEqual([1]);
    await direct.must('RPUSH', 'jobs', 'a');
    expect(await job).toEqual(['jobs', 'a']);
    await until(() => service.connectionsOf(old) === 0);
    expect(service.refusedAuths()).toBe(0);
  });

  it('moves nothing to a token that is refused, or to a file that is half written', async () => {
    const { service, proxy, tokens, write, renew, open } = await start();
    const client = await open();
    await warm(proxy, client, 'k');
    const good = { ...tokens };
    write('proxy', 'mistake');
    write('app', '');
    await until(() => service.refusedAuths() > 0);
    const latecomer = await open();
    expect(
      await latecomer.pipeline([
        ['WATCH', 'k'],
        ['ACL', 'WHOAMI'],
      ]),
    ).toEqual(['OK', 'app']);
    expect(await latecomer.call('UNWATCH')).toBe('OK');
    Object.assign(tokens, good);
    await Promise.all([renew('proxy'), renew('app')]);
    expect(await client.call('INCR', 'n')).toBe(1);
    expect(await metric(proxy, 'trackside_feed_gaps_total')).toBe(0);
  });

  it('closes its clients if it is not renewed in time, and serves new ones once it is', async () => {
    const { service, proxy, tokens, write, open } = await start();
    const client = await open();
    await warm(proxy, client, 'k');
    service.expire(tokens.app);
    await disconnected(client);
    const refused = await open();
    expect(await errorOf(refused.call('GET', 'k'))).toMatch(/^NOAUTH/);
    write('app');
    await disconnected(refused);
    expect(await (await open()).call('ACL', 'WHOAMI')).toBe('app');
  });

  it('waits until every node of a cluster accepts it, and then moves subscribers too', async () => {
    const cluster = await startCluster({ kind: await kindWithUsers(), primaries: 2 });
    const [first, second] = cluster.primaries.map(({ client }) => client);
    const allow = (node, password) =>
      node.must('ACL', 'SETUSER', 'app', 'on', `>${password}`, '~*', '&*', '+@all');
    for (const node of [first, second]) await allow(node, 'old');
    const file = join(temporaryFolder(), 'app');
    writeFileSync(file, 'old');
    const proxy = await startTestProxy(cluster, {
      clientUsername: 'app',
      clientPasswordFile: file,
    });
    const [subscriber, client] = [await connect(proxy.port), await connect(proxy.port)];
    await subscriber.must('SUBSCRIBE', 'news');
    const hasMoved = async () => {
      const lists = await Promise.all([first, second].map((node) => node.must('CLIENT', 'LIST')));
      return / sub=1 .* cmd=auth user=app/.test(lists.join());
    };

    await allow(first, 'new');
    writeFileSync(file, 'new');
    await until(async () => (await second.must('ACL', 'LOG')).length > 0);
    expect(await client.call('DBSIZE')).toBe(0);
    expect(await hasMoved()).toBe(false);
    await allow(second, 'new');
    await until(hasMoved);
    await client.must('PUBLISH', 'news', 'hello');
    await until(() => subscriber.messages.length === 1);
  });
});
