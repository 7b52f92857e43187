import { beforeAll, expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { adminGet, metric, spawnProxy, startTestProxy } from '../support/proxy.js';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/servers.js';
import { sleep, until } from '../support/wait.js';

const server = await startServer({ kind: 'modern' });
beforeAll(() => builtCli());

it('times forwarded commands by kind', async () => {
  const proxy = await startTestProxy(server, { cache: false });
  const client = await connect(proxy.port);
  await client.must('GET', 'k');
  await client.pipeline([
    ['SET', 'k', 1],
    ['INCR', 'k'],
  ]);
  for (let n = 0; n < 3; n++) await client.must('EVAL', 'return 1', 0);
  const count = (kind) => metric(proxy, 'trackside_forwarded_duration_seconds_count', { kind });
  expect(await Promise.all(['read', 'write', 'script'].map(count))).toEqual([1, 2, 3]);
});

it("does not show the time for which the proxy was stopped as the upstream's", async () => {
  const relay = await startRelay(server);
  const proxy = await spawnProxy(['--upstream', `127.0.0.1:${relay.port}`, '--no-cache']);
  const [client, direct] = await Promise.all([connect(proxy.port), connect(server.port)]);
  await client.must('GET', 'stalled');
  relay.stall('data', 'replies');
  const reply = client.must('INCR', 'stalled');
  await until(() => direct.must('GET', 'stalled'));
  proxy.signal('SIGSTOP');
  relay.resume();
  await sleep(1500);
  proxy.signal('SIGCONT');
  await reply;

  const { slowCommands } = JSON.parse((await adminGet(proxy, '/status')).body);
  const { upstreamMs, stalledMs } = slowCommands.find(({ command }) => command === 'incr');
  expect(stalledMs).toBeGreaterThan(1200);
  expect(upstreamMs).toBeLessThan(stalledMs / 2);
  expect(await metric(proxy, 'trackside_stalled_seconds_total')).toBeGreaterThan(1.2);
});
