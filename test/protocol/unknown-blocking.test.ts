import { expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { infoNumber, startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

it('ends a blocking command that the table does not know when its client leaves', async () => {
  const server = await startServer({ kind: 'stock', args: ['--rename-command', 'BLPOP', 'TAKE'] });
  const proxy = await startTestProxy(server);
  const [direct, client] = [await connect(server.port), await connect(proxy.port)];
  const blocked = () => infoNumber(direct, 'blocked_clients');
  client.call('TAKE', 'jobs', 0).catch(() => undefined);
  await until(async () => (await blocked()) === 1);
  client.close();
  await until(async () => (await blocked()) === 0);
  await direct.must('RPUSH', 'jobs', 'kept');
  expect(await direct.call('LRANGE', 'jobs', 0, -1)).toEqual(['kept']);
});
