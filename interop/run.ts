// `npm run interop [name...]`: real clients and frameworks, through a proxy over an old server.
// TRACKSIDE_TEST_UPSTREAM_BIN names that server. Without it, a modern one stands in.
// A name is a client, a group such as `cluster`, or both, as in `cluster:jedis`.
import { releaseAll } from '../test/support/resources.js';
import { CACHING_CLIENTS, checkCache } from './caches.js';
import { FAILOVER_CLIENTS, failOver } from './failover.js';
import { checkOverCluster, checkScripts, OVER_CLUSTER, WITH_SCRIPTS } from './frameworks.js';

const GROUPS = {
  cache: Object.keys(CACHING_CLIENTS),
  cluster: Object.keys(FAILOVER_CLIENTS),
  sentinel: Object.keys(FAILOVER_CLIENTS),
  scripts: Object.keys(WITH_SCRIPTS),
  crossslot: Object.keys(OVER_CLUSTER),
};
type Group = keyof typeof GROUPS;

const asked = process.argv.slice(2);
const namesFor = (group: string, client: string) => [group, client, `${group}:${client}`];
const known = Object.entries(GROUPS).flatMap(([group, clients]) =>
  clients.flatMap((client) => namesFor(group, client)),
);
if (!asked.every((name) => known.includes(name))) {
  console.error(`Choose among ${[...new Set(known)].join(', ')}.`);
  process.exit(asked.includes('--help') ? 0 : 2);
}

const chosen = (group: Group): string[] =>
  GROUPS[group].filter(
    (client) => asked.length === 0 || namesFor(group, client).some((name) => asked.includes(name)),
  );

async function report(name: string, check: () => Promise<string>): Promise<void> {
  try {
    console.log(`ok      ${name} ${await check()}`);
  } catch (thrown) {
    console.error(`FAILED  ${name}: ${thrown instanceof Error ? thrown.message : String(thrown)}`);
    process.exitCode = 1;
  }
}

for (const [group, check] of [
  ['cache', checkCache],
  ['scripts', checkScripts],
  ['crossslot', checkOverCluster],
] as const) {
  for (const client of chosen(group)) {
    await report(`${group}:${client}`, () => check(client));
    await releaseAll();
  }
}

for (const mode of ['cluster', 'sentinel'] as const) {
  const clients = chosen(mode);
  if (clients.length === 0) continue;
  const outcomes = failOver(mode, clients);
  for (const [at, client] of clients.entries())
    await report(`${mode}:${client}`, async () => (await outcomes)[at]!());
  await releaseAll();
}
