// Every setting, once. Flags, variables, file keys, --help and the reference page derive from this.
import { z } from 'zod';
import * as value from './values.js';

export interface SettingInfo {
  readonly key: string;
  readonly group: string;
  /** What the value looks like: `size`, `time`, `switch`, `list`, `auto|none` and so on. */
  readonly takes: string;
  readonly help: string;
  /** The default, as a user would write it. */
  readonly fallback: string | undefined;
}

const described = z.registry<Pick<SettingInfo, 'takes' | 'help' | 'fallback'>>();

function optional<Out, In>(type: z.ZodType<Out, In>, takes: string, help: string) {
  const schema = type.optional();
  described.add(schema, { takes, help, fallback: undefined });
  return schema;
}

function defaulted<Out, In>(type: z.ZodType<Out, In>, takes: string, fallback: In, help: string) {
  const schema = type.prefault(fallback as z.core.util.NoUndefined<In>);
  described.add(schema, { takes, help, fallback: String(fallback) || undefined });
  return schema;
}

const text = (help: string) => optional(value.text, 'text', help);
const file = (help: string) => optional(value.text, 'file', help);
const list = (help: string) => defaulted(value.prefixList, 'list', [], help);
const toggle = (fallback: boolean, help: string) =>
  defaulted(value.onOrOff, 'switch', fallback, help);
const address = (fallback: string, help: string) =>
  defaulted(value.listenAddress, 'address', fallback, help);
const size = (fallback: string, help: string, range = {}) =>
  defaulted(value.size(range), 'size', fallback, help);
const time = (fallback: string, help: string, range = {}) =>
  defaulted(value.duration(range), 'time', fallback, help);
const count = (fallback: number, help: string, range = {}) =>
  defaulted(value.count(range), 'number', fallback, help);
const choice = <const T extends string>(choices: readonly T[], fallback: T, help: string) =>
  defaulted(value.oneOf(choices), choices.join('|'), fallback, help);

/** Frames are held as strings, and V8 has none much longer. */
const LARGEST_FRAME = { max: '500MiB' };

described.add(value.upstreamUrl, {
  takes: 'url',
  help: 'The server, sentinels or cluster to stand in front of. Required.',
  fallback: undefined,
});

const upstream = {
  upstream: value.upstreamUrl,
  upstreamUsername: text("The ACL user for the proxy's own links. Clients log in as themselves."),
  upstreamPassword: text("The password for the proxy's own links."),
  upstreamPasswordFile: file(
    'Holds that password or token. When it changes, open links move to the new one.',
  ),
  upstreamCaFile: file("The authorities that may sign the upstream's certificate, in PEM."),
  upstreamCertFile: file('A client certificate to show the upstream, in PEM.'),
  upstreamKeyFile: file('The private key of that certificate.'),
  upstreamServername: text("The name to send in SNI and verify, if not the URL's host."),
  upstreamTlsVerify: toggle(true, "Verify the upstream's certificate."),
  sentinelUsername: text('The ACL user on the sentinels.'),
  sentinelPassword: text('The password of the sentinels.'),
  sentinelPasswordFile: file('Holds that password.'),
  connectTimeout: time('2s', 'How long an attempt to connect to the upstream may take.'),
  upstreamWait: time('5s', 'How long a command waits for an upstream that is away.', { min: 0 }),
  lostReply: choice(
    ['close', 'error'],
    'close',
    "When a sent command's reply is lost: close its client, as a server would, or send an error.",
  ),
};

const listening = {
  listen: address('127.0.0.1:6380', 'Where clients connect.'),
  admin: defaulted(
    value.addressOrOff,
    'address',
    '127.0.0.1:9480',
    'Where health checks, metrics and the status page are served, or off.',
  ),
  privateStatus: toggle(
    false,
    'Show the status page, /status and /config only to callers on loopback. Probes and metrics stay open.',
  ),
  tlsCertFile: file('Serve clients over TLS with this certificate, in PEM.'),
  tlsKeyFile: file('The private key of that certificate.'),
  tlsCaFile: file('Require client certificates signed by these authorities.'),
  watchConfig: toggle(false, 'Reload when the --config file changes, as on SIGHUP.'),
  drainPeriod: time('10s', 'How long clients are still served after SIGTERM.', { min: 0 }),
};

const clients = {
  presentAs: choice(
    ['standalone', 'cluster'],
    'standalone',
    'What clients are told that the proxy is. cluster is one node that owns every slot.',
  ),
  announce: optional(
    value.announcedAddress,
    'host[:port]',
    'The address given to Cluster and Sentinel clients, if not the one that they connected to.',
  ),
  sentinelListen: optional(
    value.listenAddress,
    'address',
    'A second port, which answers as a sentinel and names this proxy as the primary.',
  ),
  sentinelListenName: text("The group name on that port. Otherwise the upstream's, or mymaster."),
  sentinelListenPassword: text('The password that clients must give on that port.'),
  sentinelListenPasswordFile: file('Holds that password.'),
  clientPasswordFile: file(
    'Holds the password or token with which clients that send no AUTH are logged in.',
  ),
  clientUsername: text('The ACL user of those clients, if not the default user.'),
  exposeClientLogin: toggle(
    false,
    'Allow --client-password-file where others can connect with no client certificate.',
  ),
};

const coherence = {
  feed: choice(
    ['auto', 'tracking', 'per-key', 'keyspace', 'none'],
    'auto',
    'How the proxy learns of writes that bypass it. auto takes the first that works.',
  ),
  configureKeyspace: toggle(true, 'Add the notify-keyspace-events flags that the feed needs.'),
  feedCanaryKey: text(
    'A key that the proxy may overwrite, to test keyspace events where CONFIG is blocked.',
  ),
  heartbeatInterval: time('250ms', 'How often the feed is checked. At most 400ms.', {
    max: '400ms',
  }),
  soleWriter: toggle(
    false,
    'Promise that every write comes through this proxy: cache with no feed.',
  ),
  fence: choice(
    ['all', 'shard'],
    'all',
    "In a cluster, whether a reply waits for every shard's feed or only for its own.",
  ),
  expectedProxies: count(
    4,
    'How many proxies share the upstream, where they cannot count each other.',
  ),
  upstreamMemoryBudget: defaulted(
    value.shareOrSize,
    'share|size',
    '5%',
    "What all proxies together may take of each upstream server's memory: a share of maxmemory, or a size.",
  ),
};

const cache = {
  cache: toggle(true, 'Answer repeated reads from memory.'),
  shadow: toggle(
    false,
    'Serve no hit, but measure the hits and the saving that the cache would give.',
  ),
  auditRate: defaulted(
    value.share,
    'share',
    '0',
    'The share of hits to read again from the upstream, to find stale ones.',
  ),
  confirmHits: list(
    'Key prefixes, or * for all, whose hits first wait for the feed, so that they show every earlier write through any proxy.',
  ),
  cacheSize: size('64MiB', 'The memory that cached replies may take.'),
  cacheMaxEntrySize: size('1MiB', 'Larger replies are not cached.'),
  cacheMaxAge: time('60s', 'No reply is cached for longer.'),
  cacheAlways: toggle(false, 'Keep caching even where that costs the upstream more than it saves.'),
  touchKeys: toggle(
    true,
    'TOUCH keys that are served from the cache, so that LRU and LFU keep them.',
  ),
  cacheInclude: list('Cache only keys that begin with one of these prefixes.'),
  cacheExclude: list('Never cache keys that begin with one of these prefixes.'),
};

const tracking = {
  trackingTableMaxKeys: count(
    1_000_000,
    'Tracked keys; beyond it, some are invalidated early. 0 means no limit.',
    { min: 0 },
  ),
  trackingMaxMemory: size(
    '256MiB',
    "The memory that tracked keys, their deadlines and the feed's records may take, with the same effect.",
  ),
  trackingMaxAge: time(
    '1h',
    'On the per-key and keyspace feeds, a tracked key is invalidated after this long.',
  ),
  trackingMaxAgeWithoutFeed: time(
    '5s',
    'With no feed and no --sole-writer, a tracked key is invalidated after this long, and BCAST clients are told to drop everything as often.',
    { min: '100ms' },
  ),
  maxPrefixes: count(10_000, 'BCAST prefixes, over all clients.'),
};

const limits = {
  maxClients: count(20_000, 'Client connections.'),
  maxLeasedLinks: count(4096, 'Upstream links held by blocked, subscribed or watching clients.'),
  maxBulkSize: size('256MiB', 'One argument of a command. At most 500MiB.', LARGEST_FRAME),
  maxRequestSize: size('500MiB', 'One whole command. At most 500MiB.', LARGEST_FRAME),
  maxReplySize: size('500MiB', 'One whole reply. At most 500MiB.', LARGEST_FRAME),
  maxArguments: count(4_194_304, 'Arguments in one command.'),
  maxInlineLength: size('64KiB', 'One inline command.', LARGEST_FRAME),
  maxUnauthenticatedBulkSize: size('16KiB', 'One argument, before the client has logged in.'),
  maxUnauthenticatedArguments: count(10, 'Arguments, before the client has logged in.'),
  maxClientInput: size('256MiB', 'Commands from one client that are queued, as inside MULTI.'),
  maxClientOutput: size('512MiB', 'Replies that one client has not read.'),
  maxPushBacklog: size('32MiB', 'Messages and invalidations that one client has not read.'),
  maxLinkBacklog: size('512MiB', 'Commands that wait to be written to one upstream link.'),
  pipelineDepth: count(128, 'Commands from one client that are at the upstream at once.'),
};

const commands = {
  helloServer: defaulted(value.text, 'text', 'redis', 'The server name that HELLO reports.'),
  helloVersion: text("The version that HELLO reports. Otherwise 7.4.0, or a newer Redis's own."),
  resp3: toggle(true, 'Accept HELLO 3. Without it, clients that can fall back to RESP2 do so.'),
  polyfill: toggle(true, 'Run the commands and options of Redis 7.0 on a server that lacks them.'),
  upstreamVersion: optional(
    value.version,
    'version',
    "Choose what to emulate by this version, not by the server's own word.",
  ),
  infoVersion: optional(
    value.version,
    'version',
    'The redis_version that INFO reports, for programs that refuse an old one.',
  ),
  allowClientKill: toggle(true, 'Answer CLIENT KILL.'),
  allowClientList: toggle(true, 'Answer CLIENT LIST.'),
  allowClientUnblock: toggle(true, 'Answer CLIENT UNBLOCK.'),
  allowConfig: toggle(true, "Answer CONFIG for the proxy's own parameters."),
};

const telemetry = {
  topKeys: toggle(false, 'Show key names: the busiest keys and prefixes, and those found stale.'),
  logLevel: choice(['debug', 'info', 'warn', 'error', 'silent'], 'info', 'The least level logged.'),
  logFormat: choice(['auto', 'json', 'pretty'], 'auto', 'auto is pretty on a terminal, else JSON.'),
};

export const schema = z.object({
  ...upstream,
  ...listening,
  ...clients,
  ...coherence,
  ...cache,
  ...tracking,
  ...limits,
  ...commands,
  ...telemetry,
});

export const SETTINGS: readonly SettingInfo[] = Object.entries({
  Upstream: upstream,
  Listening: listening,
  Clients: clients,
  Coherence: coherence,
  Cache: cache,
  Tracking: tracking,
  Limits: limits,
  Commands: commands,
  Telemetry: telemetry,
}).flatMap(([group, shape]) =>
  Object.entries<z.ZodType>(shape).map(([key, type]) => ({ key, group, ...described.get(type)! })),
);

export const FILE_KEYS = SETTINGS.filter(({ takes }) => takes === 'file').map(({ key }) => key);

export const SETTING_KEYS: readonly string[] = SETTINGS.map(({ key }) => key);
