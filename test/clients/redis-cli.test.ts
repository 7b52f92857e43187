import { execFile, spawn } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { ensureTool } from '../../scripts/tools.mjs';
import { onRelease } from '../support/resources.js';
import { eachUpstream } from '../support/rig.js';
import { until } from '../support/wait.js';

eachUpstream(['legacy', 'no-client', 'managed'], ({ stage }) => {
  it('redis-cli -3 prints the invalidation of a key that it has read', async () => {
    const cli = await ensureTool('redis-cli');
    const flags = ['-3', '-p', String(stage.port), '--no-raw', '--show-pushes', 'yes'];
    const first = spawn(cli, flags);
    onRelease(() => first.kill());
    let screen = '';
    for (const output of [first.stdout, first.stderr])
      output.on('data', (text) => (screen += text));

    first.stdin.write('HELLO 3\nCLIENT TRACKING ON\nSET user_count 100\nGET user_count\n');
    await until(() => screen.endsWith('"100"\n'));
    const second = await promisify(execFile)(cli, [...flags, 'INCR', 'user_count']);
    expect(second.stdout).toBe('(integer) 101\n');
    first.stdin.end('GET user_count\n');
    await until(() => screen.endsWith('"101"\n'));

    expect(screen).toContain('"proto" => (integer) 3\n');
    expect(screen.slice(screen.indexOf('OK\n'))).toBe(
      `OK\nOK\n"100"\n-> invalidate: 'user_count'\n"101"\n`,
    );
  });

  it('redis-cli --pipe loads data', async () => {
    const flags = ['-p', String(stage.port), '--pipe'];
    const run = promisify(execFile)(await ensureTool('redis-cli'), flags);
    run.child.stdin?.end('INCR n\r\n'.repeat(5000));
    expect((await run).stdout).toContain('errors: 0, replies: 5000');
    expect(await stage.direct.call('GET', 'n')).toBe('5000');
  });
});
