import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { startChild } from '../support/child.js';
import { connect } from '../support/client.js';
import { onRelease } from '../support/resources.js';
import { freePort, type TestServer } from '../support/servers.js';
import { until } from '../support/wait.js';

/** The binary that TRACKSIDE_TEST_TWEMPROXY_BIN names, in front of one server. */
export async function startTwemproxy(server: TestServer): Promise<{ url: string }> {
  const [port, statsPort] = [await freePort(), await freePort()];
  const file = join(server.dir, 'twemproxy.yml');
  const pool = `listen: 127.0.0.1:${port}\n  redis: true\n  servers:\n   - 127.0.0.1:${server.port}:1`;
  await writeFile(file, `pool:\n  ${pool}\n`);
  const args = ['-c', file, '-o', `${file}.log`, '-a', '127.0.0.1', '-s', String(statsPort)];
  const child = startChild(process.env.TRACKSIDE_TEST_TWEMPROXY_BIN!, args);
  onRelease(() => {
    child.signal('SIGKILL');
    return child.exited;
  });
  await until(() => connect(port), { what: 'twemproxy to listen' });
  return { url: `redis://127.0.0.1:${port}` };
}
