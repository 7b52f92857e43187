// What one seed draws before its run: the settings, and which commands and faults it leaves out.
import type { Random } from '../support/random.js';

const COMMANDS = [
  ...['get', 'mget', 'absent', 'exists', 'lrange', 'set', 'expiring', 'mset', 'del', 'incr'],
  ...['queue', 'block', 'transaction', 'watch', 'script', 'publish', 'select', 'auth', 'hello'],
  ...['flush', 'ping', 'unblock'],
];
const FAULTS = [
  ...['slow', 'stall', 'cut', 'pause', 'busy', 'evict', 'restart', 'failover', 'freeze'],
  ...['flags', 'reload'],
];
const ROLES = ['default', 'optin', 'optout', 'bcast', 'subscriber'];

/** Each brings together what one part of the proxy needs in order to be pressed hard. */
const FOCUSES = {
  // Other faults would excuse a slow read.
  pauses: {
    version: '7.0.15',
    faults: ['pause'],
    commands: ['get', 'mget', 'absent'],
    maxMemory: 20_000_000,
    roles: ['plain'],
    clients: 7,
    keys: 200,
    writeShare: 0.02,
    crowding: 0.7,
    depth: 12,
    faultEveryMs: 1000,
    settings: { cacheAlways: true, feed: 'auto', upstreamMemoryBudget: '8kb', pipelineDepth: 8 },
  },
  misses: {
    commands: ['get', 'mget', 'exists'],
    keys: 200,
    proxies: 1,
    hasTiers: false,
    roles: ['plain'],
    clients: 7,
    directWriters: 4,
    crowding: 0.95,
    faults: [],
    depth: 4,
    skewMs: 20,
    writeShare: 0.02,
    settings: { cacheAlways: true, feed: 'auto', pipelineDepth: undefined },
  },
  deadlines: {
    faults: [],
    commands: ['get', 'mget'],
    roles: ['default'],
    keys: 200,
    startsWithTtls: true,
    expiresLazily: true,
    settings: { trackingMaxMemory: '4kb', trackingTableMaxKeys: undefined },
  },
};

export type Plan = ReturnType<typeof drawMix>;

export function drawPlan(random: Random): Plan {
  const mix = drawMix(random);
  if (mix.settings.feed === 'none' || random.chance(0.6)) return mix;
  const focus = random.pick(Object.values(FOCUSES));
  return { ...mix, ...focus, settings: { ...mix.settings, ...focus.settings } };
}

function drawMix(random: Random) {
  const some = (all: string[], share: number) => all.filter(() => random.chance(share));
  const sometimes = (...values) => (random.chance(0.5) ? random.pick(values) : undefined);
  const version = random.pick(['5.0.14', '7.0.15']);
  const named = version === '7.0.15' ? ['tracking', 'tracking', 'tracking'] : ['per-key'];
  const feed = random.pick([...named, 'auto', 'auto', 'per-key', 'keyspace', 'keyspace', 'none']);
  const soleWriter = feed === 'none' && random.chance(0.6);
  const proxies = soleWriter ? 1 : random.between(1, 3);
  const maxMemory = random.pick([0, 20_000_000]);
  const isPossible = (fault: string) => fault !== 'evict' || (maxMemory > 0 && !soleWriter);
  const faults = some(FAULTS, random.pick([0.1, 0.2, 0.5])).filter(isPossible);
  return {
    version,
    maxMemory,
    proxies,
    faults,
    /** The first proxy is the upstream of the others. */
    hasTiers: proxies > 1 && feed !== 'none' && random.chance(0.3),
    hasSentinel: faults.includes('failover'),
    /** The operator's own notification flags. */
    flags: random.pick(['', '', 'Ex', 'KEA']),
    commands: ['get', ...some(COMMANDS, random.pick([0.2, 0.5, 0.9]))],
    roles: ['plain', 'plain', ...some(ROLES, random.pick([0, 0.3, 0.8]))],
    clients: random.between(2, 7),
    directWriters: soleWriter ? 0 : random.between(0, 2),
    keys: random.pick([2, 4, 12, 40]),
    depth: random.pick([1, 4, 12, 40]),
    writeShare: random.pick([0.02, 0.1, 0.4]),
    /** How often a client takes the key that all of them want at that moment. */
    crowding: random.pick([0.1, 0.4]),
    startsWithTtls: random.chance(0.2),
    /** A real server with many keys can be slow to find one that has expired. */
    expiresLazily: random.chance(0.3),
    faultEveryMs: random.pick([300, 1000, 2500]),
    delayMs: random.pick([0.05, 0.05, 0.6, 3]),
    /** Some links to the server are this much slower than the rest, so replies overtake events. */
    skewMs: random.pick([0, 0, 3, 20, 20]),
    turnMs: random.pick([0.02, 0.3, 2]),
    splitChance: random.pick([0, 0.05, 0.5]),
    window: random.pick([256, 65_536]),
    settings: {
      feed,
      soleWriter,
      shadow: random.chance(0.05),
      cacheAlways: random.chance(0.7),
      topKeys: random.chance(0.1),
      confirmHits: sometimes(['*'], ['a:'], []),
      lostReply: sometimes('error'),
      auditRate: sometimes('0', '10%'),
      cacheSize: sometimes('2kb', '16kb') ?? '256kb',
      cacheMaxEntrySize: sometimes('200'),
      cacheMaxAge: sometimes('300ms', '3s'),
      pipelineDepth: sometimes(1, 3, 8),
      maxLeasedLinks: sometimes(2, 6),
      trackingTableMaxKeys: sometimes(2, 10),
      trackingMaxMemory: sometimes('2kb', '16kb'),
      trackingMaxAgeWithoutFeed: '1s',
      upstreamMemoryBudget: sometimes('2kb', '8kb', '40kb'),
      upstreamWait: sometimes('200ms', '1s'),
      heartbeatInterval: sometimes('100ms', '400ms'),
    },
  };
}
