// Runs the proxy as a file in deploy/ describes it, with only the addresses changed.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { adminGet, spawnCli } from '../support/proxy.js';
import { freePort } from '../support/servers.js';
import { until } from '../support/wait.js';

export const deployPath = (name: string) =>
  fileURLToPath(new URL(`../../deploy/${name}`, import.meta.url));

export const readDeployFile = (name: string) => readFileSync(deployPath(name), 'utf8');

export const parseAssignments = (words: string[]) =>
  Object.fromEntries(words.map((word) => word.split(/=(.*)/, 2)));

export const imageEnvironment = parseAssignments(
  /^ENV (.*)$/m.exec(readDeployFile('Dockerfile'))[1].split(' '),
);

/** `moved` maps more text, such as a mount path, to what stands for it here. `files` are written. */
export async function rehearse({ args = [], env, server, moved = {}, files = {} }) {
  const [port, adminPort] = [await freePort(), await freePort()];
  const ports = { 6379: server.port, 6380: port, 9480: adminPort, 26379: await freePort() };
  const relocate = (text: string) =>
    Object.entries(moved)
      .reduce((result, [from, to]) => result.replaceAll(from, to), text)
      .replace(/(\[::\]|\bredis|\btrackside):(?=\d{4,5}\b)/g, '127.0.0.1:')
      .replace(/\b(6379|6380|9480|26379)\b/g, (number) => ports[number]);

  for (const [path, text] of Object.entries(files)) writeFileSync(path, relocate(text));
  const settings = {
    TRACKSIDE_LISTEN: '127.0.0.1:6380',
    TRACKSIDE_ADMIN: '127.0.0.1:9480',
    ...env,
  };
  const child = await spawnCli(
    args.map(relocate),
    Object.fromEntries(Object.entries(settings).map(([name, value]) => [name, relocate(value)])),
  );
  const ready = async () => (await adminGet({ adminPort }, '/readyz')).status === 200;
  await until(ready, { timeout: 20_000, interval: 50 }).catch((cause) => {
    throw new Error(`The proxy never got ready:\n${child.output()}`, { cause });
  });
  return { ...child, port, adminPort, relocate };
}
