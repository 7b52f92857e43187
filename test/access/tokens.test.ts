import { describe, expect, it } from 'vitest';
import { disconnected, errorOf, warm } from '../faults/rig.js';
import { connect } from '../support/client.js';
import { commandCalls, startTestProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { startCluster } from '../topology/cluster.js';
import { kindWithUsers, startTokenService } from './token-service.js';

/** The same tests run with no proxy, which shows what a client can expect. */
async function start(provider, way = 'through the proxy', options = {}) {
  const service = await startTokenService(provider, options);
  const own = { upstreamUsername: 'proxy', upstreamPassword: service.issue('proxy') };
  const proxy = await startTestProxy(service, { ...own, cacheAlways: true });
  const { port } = way === 'directly' ? service : proxy;
  const open = (password, protocol: 2 | 3 = 2, username = 'app') =>
    connect({ port, username, password, protocol });
  return { service, direct: service.direct, proxy, open };
}

describe.each(['directly', 'through the proxy'])('a client with its own token, %s', (way) => {
  it.each([2, 3])('does everything after an IAM token has aged (RESP%i)', async (protocol) => {
    const { service, direct, open } = await start('iam', way);
    const token = service.issue('app');
    const clients = await Promise.all([1, 2, 3].map(() => open(token, protocol)));
    service.expire(token);

    async function work(client, n) {
      const [key, channel] = [`key${n}`, `channel${n}`];
      expect(await client.call('HSET', key, 'f', 1)).toBe(1);
      expect(await client.call('WATCH', key)).toBe('OK');
      expect(await client.raw('HGETALL', key)).toMatch(protocol === 3 ? /^%1/ : /^\*2/);
      for (const command of [['MULTI'], ['DEL', key]]) await client.must(...command);
      expect(await client.call('EXEC')).toEqual([1]);
      await client.must('SUBSCRIBE', channel);
      expect(await direct.call('PUBLISH', channel, 'hello')).toBe(1);
      await client.must('UNSUBSCRIBE');
      expect(client.messages.splice(0)).toEqual([['message', channel, 'hello']]);
      expect(await client.call('BLPOP', key, '0.01')).toBeNull();
    }
    for (let round = 0; round < 2; round++) await Promise.all(clients.map(work));
    expect(await errorOf((await open(undefined)).call('AUTH', 'app', token))).toMatch(/^WRONGPASS/);
  });

  it('runs nothing in database 0 once its user has lost SELECT', async () => {
    const { service, direct, open } = await start('iam', way);
    const client = await open(service.issue('app'));
    await client.must('SELECT', 2);
    await direct.must('RPUSH', 'jobs', 'in zero');
    await direct.must('ACL', 'SETUSER', 'app', '-select');
    expect(await client.call('BLPOP', 'jobs', '0.01')).not.toEqual(['jobs', 'in zero']);
    expect(await direct.call('LLEN', 'jobs')).toBe(1);
  });

  it.each([
    ['google', undefined],
    ['entra', 'app'],
  ])('is only who its %s token says, where the service goes by that', async (name, username) => {
    const { service, direct, proxy, open } = await start(name, way, { ignoresNames: true });
    const port = way === 'directly' ? service.port : proxy.port;
    await direct.must('SET', 'k', 'secret');
    const token = service.issue('other');
    const stranger = await connect({ port, username, password: token });
    await stranger.must('PING');
    const owner = await open(service.issue('app'), 2, username ?? 'default');
    if (way !== 'directly') await warm(proxy, owner, 'k');
    expect(await errorOf(stranger.call('GET', 'k'))).toMatch(/^NOPERM/);

    // Each new database needs a link, which only the owner's token could still open.
    service.refuse(token);
    for (const database of [1, 2, 3]) {
      const replies = stranger.pipeline([
        ['SELECT', database],
        ['ACL', 'WHOAMI'],
      ]);
      expect(await replies.catch(() => [])).not.toContain('app');
    }
  });

  it('selects databases before and after an IAM token has aged', async () => {
    const { service, direct, open } = await start('iam', way);
    const token = service.issue('app');
    const client = await open(token);
    expect(await errorOf(client.call('SELECT', 9999))).toMatch(/out of range/);
    await client.must('SET', 'k', 'zero');
    service.expire(token);
    await client.pipeline([
      ['SELECT', 2],
      ['SET', 'k', 'two'],
      ['SELECT', 0],
    ]);
    expect(await client.call('GET', 'k')).toBe('zero');
    expect(
      await direct.pipeline([
        ['SELECT', 2],
        ['GET', 'k'],
      ]),
    ).toEqual(['OK', 'two']);
  });

  it('stays subscribed and watching when it sends a fresh AUTH in time', async () => {
    const { service, direct, open } = await start('entra', way);
    const [old, fresh] = [service.issue('app'), service.issue('app')];
    const [subscriber, watcher] = [await open(old, 3), await open(old)];
    await subscriber.must('SUBSCRIBE', 'news');
    await watcher.must('WATCH', 'k');
    for (const client of [subscriber, watcher]) await client.must('AUTH', 'app', fresh);
    await subscriber.must('PING');
    await watcher.must('GET', 'k');
    service.expire(old);

    expect(await direct.call('PUBLISH', 'news', 'hello')).toBe(1);
    await subscriber.must('PING');
    expect(subscriber.messages).toEqual([['message', 'news', 'hello']]);
    await direct.must('SET', 'k', 1);
    expect((await watcher.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']])).at(-1)).toBeNull();
  });

  it.each(['entra', 'iam'])('is closed when %s ends its connections, idle or not', async (name) => {
    const { service, open } = await start(name, way);
    const [ended, other] = [service.issue('app'), service.issue('app')];
    const [idle, busy, survivor] = [await open(ended), await open(ended), await open(other)];
    await busy.must('INCR', 'n');
    service.expire(ended);
    service.disconnect(ended);
    await Promise.all([idle, busy].map(disconnected));
    expect(await survivor.call('INCR', 'n')).toBe(2);
  });
});

describe('the tokens of one user', () => {
  it('share cached replies with each other, and not with another user', async () => {
    const { service, direct, proxy, open } = await start('iam');
    await direct.must('SET', 'k', 'secret');
    const [first, second] = [await open(service.issue('app')), await open(service.issue('app'))];
    await warm(proxy, first, 'k');
    const reads = await commandCalls(direct, 'get');
    expect(await second.call('GET', 'k')).toBe('secret');
    expect(await commandCalls(direct, 'get')).toBe(reads);
    const stranger = await open(service.issue('other'), 2, 'other');
    expect(await errorOf(stranger.call('GET', 'k'))).toMatch(/^NOPERM/);
  });

  it('lend each other links, which keep no client going once its own are ended', async () => {
    const { service, direct, open } = await start('iam');
    const old = service.issue('app');
    const client = await open(old, 3);
    service.expire(old);
    await open(service.issue('app'));
    await client.must('SET', 'k', 'v');
    await client.must('WATCH', 'k');
    await client.must('SUBSCRIBE', 'news');
    await client.must('UNWATCH');
    expect(await direct.call('PUBLISH', 'news', 'hello')).toBe(1);
    service.disconnect(old);
    await disconnected(client);
  });

  it('keep their spare links on every node of a cluster', async () => {
    const cluster = await startCluster({ kind: await kindWithUsers(), primaries: 2 });
    const token = 'cache/?Action=connect&X-Amz-Signature=0';
    const setUser = (...rules) =>
      Promise.all(
        cluster.primaries.map(({ client }) => client.must('ACL', 'SETUSER', 'app', ...rules)),
      );
    await setUser('on', `>${token}`, '~*', '&*', '+@all');
    const { port } = await startTestProxy(cluster);
    const client = await connect({ port, username: 'app', password: token });
    for (const { client: node } of cluster.primaries)
      await until(
        async () => (await node.must('CLIENT', 'LIST')).match(/cmd=auth user=app/g).length >= 2,
      );
    await setUser(`<${token}`);
    for (const key of ['a', 'b', 'a', 'b']) {
      await client.must('SUBSCRIBE', 'news');
      await client.must('UNSUBSCRIBE');
      const commands = [['WATCH', key], ['MULTI'], ['DEL', key], ['EXEC']];
      expect(await client.pipeline(commands)).toEqual(['OK', 'OK', 'QUEUED', [0]]);
    }
  });

  it('leave few links behind when each connection signs its own', async () => {
    const { service, open } = await start('iam');
    const tokens = Array.from({ length: 80 }, () => service.issue('app'));
    for (const token of tokens) await (await open(token)).close();
    await until(() => service.connectionsOf(tokens[0]) === 0);
    expect(service.connectionsOf(tokens.at(-1))).toBeGreaterThan(0);
  });

  it('hold two connections for a client with an IAM token, and none once it has left', async () => {
    const { service, open } = await start('iam');
    const token = service.issue('app');
    const client = await open(token);
    await client.pipeline([['SET', 'k', 'v'], ['WATCH', 'k'], ['UNWATCH']]);
    await until(() => service.connectionsOf(token) === 2);
    await client.close();
    await until(() => service.connectionsOf(token) === 0, { timeout: 10_000 });
  });
});
