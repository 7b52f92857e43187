import { describe, expect, it } from 'vitest';
import { connect } from '../support/client.js';
import { metric, readInfo } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';
import { errorOf, KINDS, startRig, warm } from './rig.js';

describe.each(KINDS)('replication on a %s upstream', (kind) => {
  it('leaves a demoted primary, and drops what it knew', async () => {
    const { relay, proxy, direct, open } = await startRig(kind);
    const promoted = await startServer({ kind });
    const onPromoted = await connect(promoted.port);
    await onPromoted.must('SET', 'k', 'on the new primary');
    const client = await open({ protocol: 3 });
    await client.must('SET', 'k', 'on the old primary');
    await client.must('CLIENT', 'TRACKING', 'ON');
    await warm(proxy, client, 'k');

    // As with a DNS name or a Service: new connections go elsewhere, old ones stay.
    relay.retarget(promoted);
    await direct.must('SLAVEOF', '127.0.0.1', promoted.port);
    await until(async () => (await client.call('SET', 'written', 'yes')) === 'OK');
    expect(await onPromoted.call('GET', 'written')).toBe('yes');
    expect(await client.invalidations()).toContain(null);
    expect(await client.call('GET', 'k')).toBe('on the new primary');
  });

  it('serves reads from a replica chosen on purpose, and stays on it', async () => {
    const primary = await startServer({ kind });
    const onPrimary = await connect(primary.port);
    await onPrimary.must('SET', 'k', 'old');
    const rig = await startRig(kind, {}, ['--slaveof', '127.0.0.1', primary.port]);
    await until(async () => (await readInfo(rig.direct)).master_link_status === 'up');
    const client = await rig.open();
    await until(async () => (await client.call('GET', 'k')) === 'old');
    await warm(rig.proxy, client, 'k');

    const subscriber = await rig.open();
    await subscriber.must('SUBSCRIBE', 'news');
    for (let i = 0; i < 20; i++) {
      expect(await errorOf(client.call('SET', 'k', 'mine'))).toMatch(/^READONLY/);
    }
    await onPrimary.must('SET', 'k', 'new');
    await until(async () => (await client.call('GET', 'k')) === 'new');
    expect(subscriber.isClosed).toBe(false);
    expect(await metric(rig.proxy, 'trackside_upstream_reconnects_total')).toBe(0);
  });

  it('acknowledges no write that was refused inside a transaction', async () => {
    const { server, direct, open } = await startRig(kind);
    await direct.must('SLAVEOF', '127.0.0.1', server.port);
    const client = await open();
    // Before Redis 6 this refusal does not abort the transaction, and EXEC just leaves it out.
    const replies = await client.pipeline([['MULTI'], ['INCR', 'n'], ['ECHO', 'hello'], ['EXEC']]);
    expect(await errorOf(replies[1])).toMatch(/^READONLY/);
    expect(await errorOf(replies[3])).toMatch(/^EXECABORT/);
  });

  it('does not take a READONLY made up by a script for a failover', async () => {
    const { open } = await startRig(kind);
    const [client, watcher] = [await open(), await open()];
    await watcher.must('WATCH', 'k');
    const script = `return redis.error_reply("READONLY You can't write against a read only replica.")`;
    expect(await errorOf(client.call('EVAL', script, 0))).toMatch(/^READONLY/);
    expect(await client.call('INCR', 'n')).toBe(1);
    expect(await watcher.pipeline([['MULTI'], ['EXEC']])).toEqual(['OK', []]);
  });
});
