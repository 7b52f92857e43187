import { readdirSync } from 'node:fs';
import { beforeAll, expect, it } from 'vitest';
import { scratchFolder } from '../config/scratch.js';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { connect, ReplyError } from '../support/client.js';
import { spawnCli, spawnProxy } from '../support/proxy.js';
import { until } from '../support/wait.js';
import { expectFirstInvalidation, readWelcome } from './welcome.js';

beforeAll(builtCli);

async function startEmbedded() {
  const folder = scratchFolder();
  const proxy = await spawnProxy(['--embedded'], { TMPDIR: folder });
  const { serverPort } = await readWelcome(proxy);
  return { proxy, folder, direct: await connect(serverPort) };
}

it('gives RESP3 and tracking over a throwaway server that has neither', async () => {
  const { proxy, direct } = await startEmbedded();
  expect(await direct.call('HELLO', 3)).toBeInstanceOf(ReplyError);
  expect(await direct.call('CLIENT', 'TRACKING', 'ON')).toBeInstanceOf(ReplyError);
  await expectFirstInvalidation(proxy.port);
  expect(await direct.call('GET', 'greeting')).toBe('hello');
});

it.each(['SIGINT', 'SIGTERM', 'SIGKILL'])('leaves no server or file after %s', async (signal) => {
  const { proxy, folder, direct } = await startEmbedded();
  expect(readdirSync(folder)).toHaveLength(1);
  await proxy.stop(signal);
  await direct.closed;
  await until(() => readdirSync(folder).length === 0);
});

it('says how to install a server when PATH has none', async () => {
  const child = await spawnCli(['--embedded'], { PATH: scratchFolder() });
  expect((await child.exited).code).toBe(2);
  expect(child.output()).toMatch(/needs redis-server or valkey-server on PATH.* install redis/);
});
