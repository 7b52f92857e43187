import { beforeAll, describe, expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { adminGet, spawnProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

let server;
beforeAll(async () => {
  [server] = await Promise.all([startServer({ kind: 'legacy' }), builtCli()]);
});

async function startDraining(drainPeriod: string) {
  const proxy = await spawnProxy(['--upstream', server.url, '--drain-period', drainPeriod]);
  const client = await connect(proxy.port);
  await client.must('PING');
  const signalled = performance.now();
  proxy.signal('SIGTERM');
  await until(async () => (await adminGet(proxy, '/readyz')).status === 503);
  return { proxy, client, signalled };
}

describe('on SIGTERM', () => {
  it('fails /readyz, serves old and new connections, and exits 0 once they have gone', async () => {
    const { proxy, client } = await startDraining('10m');
    expect((await adminGet(proxy, '/healthz')).status).toBe(200);
    const popped = client.call('BLPOP', 'jobs', 0);
    const newcomer = await connect(proxy.port);
    expect(await newcomer.call('RPUSH', 'jobs', 'x')).toBe(1);
    expect(await popped).toEqual(['jobs', 'x']);
    await client.close();
    expect(await newcomer.call('INCR', 'n')).toBe(1);
    await newcomer.close();
    expect(await proxy.exited).toEqual({ code: 0, signal: null });
  });

  it('exits 0 when the drain period ends, whoever is left', async () => {
    const { proxy, client, signalled } = await startDraining('1s');
    void client.call('BLPOP', 'nothing', 0);
    expect(await proxy.exited).toEqual({ code: 0, signal: null });
    expect(performance.now() - signalled).toBeGreaterThan(950);
    await client.closed;
  });

  it('answers every command that ran, though its clients are still busy', async () => {
    const relay = await startRelay(server);
    const proxy = await spawnProxy(['--upstream', relay.url, '--drain-period', '100ms']);
    relay.delay(5);
    let answered = 0;
    const work = async (client) => {
      for (;;) await client.must('INCR', 'busy').then(() => answered++);
    };
    const clients = await Promise.all(Array.from({ length: 20 }, () => connect(proxy.port)));
    const ended = Promise.allSettled([...clients, ...clients].map(work));
    await until(() => answered > 100);
    expect(await proxy.stop('SIGTERM')).toEqual({ code: 0, signal: null });
    await ended;
    expect(await (await connect(server.port)).call('GET', 'busy')).toBe(String(answered));
  });

  it('exits at once on a second signal', async () => {
    const { proxy } = await startDraining('10m');
    proxy.signal('SIGTERM');
    await until(() => !proxy.running());
    expect(proxy.running()).toBe(false);
  });
});
