import { expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { connect } from '../support/client.js';
import { startTestProxy } from '../support/proxy.js';
import { words } from '../support/dialogue.js';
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

async function startNoloopClient(rules: string) {
  const server = await startServer({ kind: 'modern' });
  const direct = await connect(server.port);
  await direct.must(...words(`ACL SETUSER ann on >pw ~* &* +@all ${rules}`));
  const { port } = await startTestProxy(server, { feed: 'keyspace' });
  const open = () => connect({ port, protocol: 3, username: 'ann', password: 'pw' });
  const client = await open();
  await client.must('CLIENT', 'TRACKING', 'ON', 'NOLOOP');
  return { direct, client, open };
}

it('lets a NOLOOP client delete keys from a server that is out of memory', async () => {
  const { direct, client } = await startNoloopClient('');
  await direct.must('SET', 'k', 1);
  await direct.must('CONFIG', 'SET', 'maxmemory', 1);
  expect(await client.call('DEL', 'k')).toBe(1);
  expect(await client.raw('SET', 'k', 2)).toMatch(/^-OOM/);
});

it('goes on writing for a NOLOOP client that may no longer PUBLISH', async () => {
  const { direct, client, open } = await startNoloopClient('');
  const other = await open();
  await other.must('CLIENT', 'TRACKING', 'ON', 'NOLOOP');
  await direct.must('ACL', 'SETUSER', 'ann', '-publish');
  expect(await client.call('INCR', 'n')).toBe(1);
  const transact = async () => (await other.pipeline([['MULTI'], ['INCR', 'n'], ['EXEC']]))[2];
  expect(String(await transact())).toContain('EXECABORT');
  expect(await transact()).toEqual([2]);
});

it('leaves no shared link inside MULTI for a user who may not DISCARD', async () => {
  const { client, open } = await startNoloopClient('-discard');
  expect(await client.call('GET', 'k')).toBeNull();
  await (await open()).pipeline([['MULTI'], ['GET', 'k'], ['DISCARD']]);
  await (await open()).pipeline([['MULTI'], ['CLIENT', 'NOSUCH'], ['EXEC']]);
  expect(await (await open()).call('INCR', 'n')).toBe(1);
});
