import { expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { startServer } from '../support/servers.js';

it('runs the write of a NOLOOP client when there is no link left to lease', async () => {
  const { port } = await startTestProxy(await startServer({ kind: 'legacy' }), {
    maxLeasedLinks: 1,
  });
  const [holder, client] = [await connect(port), await connect({ port, protocol: 3 })];
  await holder.must('WATCH', 'other');
  await client.must('CLIENT', 'TRACKING', 'ON', 'NOLOOP');
  expect(
    await client.pipeline([
      ['INCR', 'n'],
      ['INCR', 'n'],
      ['GET', 'n'],
    ]),
  ).toEqual([1, 2, '2']);
});
