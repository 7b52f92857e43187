import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import '../support/auto-cleanup.js';
import { builtCli } from '../support/build.js';
import { connect } from '../support/client.js';
import { startServer } from '../support/servers.js';
import { parseAssignments, readDeployFile, rehearse } from './rehearsal.js';

beforeAll(() => builtCli());

it("the unit's environment starts the proxy, with the password lines switched on", async () => {
  const server = await startServer({ kind: 'modern', args: ['--requirepass', 'pw'] });
  writeFileSync(join(server.dir, 'password'), 'pw\n');
  const lines = readDeployFile('systemd/trackside.service').match(/(?<=^#?Environment=).*/gm);
  const proxy = await rehearse({
    env: parseAssignments(lines),
    server,
    moved: { '%d': server.dir },
  });
  const client = await connect({ port: proxy.port, password: 'pw' });
  expect(await client.call('SET', 'k', 'v')).toBe('OK');
});
