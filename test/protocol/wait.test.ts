import { expect, it } from 'vitest';
import { connect } from '../support/client.js';
import { readInfo } from '../support/proxy.js';
import { eachUpstream } from '../support/rig.js';
import { startServer } from '../support/servers.js';
import { until } from '../support/wait.js';

eachUpstream(['legacy', 'no-client'], ({ stage }) => {
  it('WAIT counts a replica only once it has the writes of that client', async () => {
    const replica = await startServer({
      kind: stage.kind === 'oracle' ? 'oracle' : 'stock',
      args: ['--slaveof', '127.0.0.1', stage.server.port],
    });
    await until(async () => (await readInfo(stage.direct)).slave0?.includes('state=online'));
    const [client, control] = [await stage.open(), await stage.open()];
    const write = (value: string, timeout: number) =>
      client.pipeline([
        ['SET', 'k', value],
        ['WAIT', 1, timeout],
      ]);
    expect(await write('first', 0)).toEqual(['OK', 1]);

    replica.signal('SIGSTOP');
    expect(await write('second', 50)).toEqual(['OK', 0]);
    await client.pipeline([['SELECT', 1], ['MULTI'], ['INCR', 'n'], ['EXEC'], ['SELECT', 0]]);
    expect(await client.call('WAIT', 1, 50)).toBe(0);

    const id = Number(await client.must('CLIENT', 'ID'));
    const cutShort = client.call('WAIT', 1, 0);
    await stage.blocked(1);
    expect(await control.call('CLIENT', 'UNBLOCK', id)).toBe(1);
    expect(await cutShort).toBe(0);

    const waiting = write('third', 0);
    await stage.blocked(1);
    replica.signal('SIGCONT');
    expect(await waiting).toEqual(['OK', 1]);
    expect(await (await connect(replica.port)).call('GET', 'k')).toBe('third');
  });
});
