// One run: real proxies, between simulated applications and a model server.
import './world/install.js';
import { resolveSettings } from '../../src/config/settings.js';
import { ProxyServer } from '../../src/proxy.js';
import { OWN, scopeOf } from '../../src/upstream/access/scope.js';
import { Random } from '../support/random.js';
import { Application } from './application.js';
import { Faults } from './faults.js';
import { Gateway } from './judge/gateway.js';
import { GUEST } from './model/server-commands.js';
import { RECOVERY_MS, SENTINEL_PORT, Stage } from './stage.js';

const RUN_MS = 10_000;
const CHECK_EVERY_MS = 100;
const FIRST_PROXY_PORT = 7000;
/** Each unanswered BLPOP may take its one second. */
const BLOCK_MS = 1100;

// Scopes are numbered as the process first meets them, which would differ from a replay.
const logins = [
  ['AUTH', GUEST.name, GUEST.password],
  ['AUTH', 'default', 'any'],
].map((auth) => ({ kind: 'client', user: auth[1], auth }));
for (const identity of [OWN, { kind: 'anonymous' }, { kind: 'unproven' }, ...logins]) {
  for (const database of [0, 1])
    for (const protocol of [2, 3]) scopeOf(identity, database, protocol);
}

let current: Stage;
const crash = (thrown) => current.trace.fail('the process', 'proxy', `\n${thrown?.stack}`);
process.on('uncaughtException', crash).on('unhandledRejection', crash);

export async function simulate(seed: number, isVerbose = false) {
  const stage = (current = new Stage(new Random(seed), isVerbose));
  const { time, trace, plan } = stage;
  const hits = await time.run(() => play(stage));
  return { plan, hits, replies: stage.replies, failure: trace.failure, digest: trace.digest() };
}

async function startProxy(stage: Stage, number: number) {
  const { plan, trace } = stage;
  const server = plan.hasSentinel
    ? `redis+sentinel://127.0.0.1:${SENTINEL_PORT}/primary`
    : `redis://127.0.0.1:${stage.port}`;
  const options = {
    ...plan.settings,
    upstream: server,
    listen: `127.0.0.1:${FIRST_PROXY_PORT + number}`,
    admin: 'off',
    logLevel: 'silent',
  };
  if (plan.hasTiers && number > 0) {
    Object.assign(options, { upstream: `redis://127.0.0.1:${FIRST_PROXY_PORT}`, feed: 'auto' });
  }
  // A middle tier must confirm for its sidecars whatever its own settings say.
  const isMiddleTier = plan.hasTiers && number === 0;
  // Out of leases it would close a sidecar's link, and so clients that had met no fault.
  if (isMiddleTier) Object.assign(options, { confirmHits: [], maxLeasedLinks: undefined });
  const proxy = new ProxyServer(resolveSettings(options));
  const services = proxy['services'];
  const name = `proxy${number}`;
  const line = (fields, message) => `${message} ${JSON.stringify(fields)}`;
  const note = (fields, message) => trace.note(name, line(fields, message));
  const error = (fields, message) => trace.fail('an invariant', name, line(fields, message));
  Object.assign(services.log, { info: note, warn: note, error });
  await proxy.start();
  const confirms = isMiddleTier ? [] : (options.confirmHits ?? []);
  const gateway = new Gateway(`p${number}`, () => FIRST_PROXY_PORT + number, confirms);
  gateway.isSidecar = plan.hasTiers && !isMiddleTier;
  return {
    name,
    services,
    gateway,
    reload: (changes: object) => proxy.reload(resolveSettings({ ...options, ...changes })),
    close: () => proxy.close(),
  };
}

/** Gives the number of hits. */
async function play(stage: Stage): Promise<number> {
  const { plan, random, time, trace } = stage;
  if (plan.startsWithTtls) stage.fillWithTtls();
  const proxies = [];
  while (proxies.length < plan.proxies) proxies.push(await startProxy(stage, proxies.length));
  const gateways = [
    ...Array.from({ length: plan.clients }, () => random.pick(proxies).gateway),
    ...Array.from({ length: plan.directWriters }, () => stage.direct),
  ];
  const applications = gateways.map(
    (gateway, at) => new Application(stage, 'abcdefghijk'[at], gateway, random.fork()),
  );
  for (const application of applications) void application.run();
  const faults = new Faults(stage, random.fork(), (changes) =>
    random.pick(proxies).reload(changes),
  );

  async function runUntil(isOver: () => boolean): Promise<void> {
    while (!trace.failure && !isOver()) {
      await time.sleep(CHECK_EVERY_MS);
      const mayExpire = stage.server.state === 'ready' && !plan.expiresLazily;
      if (mayExpire && random.chance(0.3)) stage.server.keyspace.expireAll();
      stage.server.turn();
      if (random.chance(0.3)) faults.replicate();
      for (const application of applications) application.checkCaches();
    }
  }

  for (let at = 300; plan.faults.length > 0 && at < RUN_MS - 1000;) {
    time.after(at, () => faults.inject());
    at += random.chance(0.3) ? random.next() * 200 : random.next() * 2 * plan.faultEveryMs;
  }
  await runUntil(() => time.now > RUN_MS);
  for (const application of applications) application.isStopped = true;

  const clients = () => applications.flatMap((one) => one.clients).filter(({ isOpen }) => isOpen);
  const waiting = () => clients().filter(({ pending }) => pending.length > 0);
  const blocks = waiting().flatMap(({ pending }) =>
    pending.filter(({ args }) => args[0] === 'BLPOP'),
  );
  const patience = 2 * RECOVERY_MS + blocks.length * BLOCK_MS;
  const deadline = Math.max(stage.troubleUntil, time.now) + patience;
  // A deep pipeline over slow links takes longer, and is in time while its replies keep coming.
  const isStuck = () => time.now > Math.max(deadline, stage.lastReplyAt + RECOVERY_MS);
  await runUntil(() => isStuck() || (waiting().length === 0 && time.now > RUN_MS + 1500));
  for (const { name, pending } of waiting()) {
    trace.fail('Transparent', name, `${pending[0].args.join(' ')} was never answered`);
  }

  for (const client of clients()) client.leave();
  const drainedBy = Math.max(stage.troubleUntil, time.now) + patience;
  // A sidecar is a client of its middle tier, so it goes first.
  for (const { name, services, close } of proxies.toReversed()) {
    await runUntil(() => time.now > drainedBy || !leftOver(services));
    if (leftOver(services)) trace.fail('its limits', name, `it still has ${leftOver(services)}`);
    await close();
  }
  stage.checkRefused();
  return proxies.reduce((sum, { services }) => sum + services.counters.cacheHits, 0);
}

/** What a proxy with no clients should have let go of. */
function leftOver({ clients, coherence, topology }): string | undefined {
  const sizes = {
    clients: clients.size,
    trackers: coherence.tracking.clientCount,
    prefixes: coherence.tracking.prefixes.size,
    'keys in flight': coherence.changes.inFlight.size,
    'flushes in flight': coherence.changes.inFlight.flushes,
    'shared misses': coherence.reads.leaders.size,
    leases: topology.nodes.reduce(
      (sum, { leases }) => sum + leases.count - [...leases.idle.values()].flat().length,
      0,
    ),
  };
  return Object.entries(sizes)
    .find(([, size]) => size !== 0)
    ?.reverse()
    .join(' ');
}
