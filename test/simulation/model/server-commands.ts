// The model's commands on connections and on the server itself.
import { array, bulk, error, integer, map, nilArray, OK, SYNTAX } from './replies.js';
import type { Client, Command, ModelServer } from './server.js';

/** Besides the default user, Redis 7 has one who may use only the keys under a prefix. */
export const GUEST = { name: 'guest', password: 'secret', prefix: 'a:' };

function infoSections(server: ModelServer): Record<string, Record<string, unknown>> {
  const { tracking, keyspace, options } = server;
  const readers = [...tracking.readers.values()];
  const calls = [...server.calls].map(([name, count]) => [`cmdstat_${name}`, `calls=${count},`]);
  const sizes = keyspace.databases.map(({ size }, at) => [`db${at}`, `keys=${size},expires=0`]);
  return {
    server: { redis_version: options.version, run_id: options.runId },
    clients: { connected_clients: server.clients.size, tracking_clients: tracking.clients.length },
    memory: {
      used_memory: 1_000_000,
      maxmemory: options.maxMemory,
      maxmemory_policy: options.maxMemory ? 'allkeys-lru' : 'noeviction',
    },
    stats: {
      evicted_keys: keyspace.evicted,
      pubsub_patterns: server.channels.patterns,
      tracking_total_keys: readers.length,
      tracking_total_items: readers.reduce((sum, { size }) => sum + size, 0),
    },
    replication: { role: 'master' },
    cluster: { cluster_enabled: 0 },
    keyspace: Object.fromEntries(sizes),
    commandstats: Object.fromEntries(calls),
  };
}

function info(_: Client, [wanted = 'default']: string[], server: ModelServer): string {
  const lines = Object.entries(infoSections(server))
    .filter(([name]) => name === wanted || (wanted === 'default' && name !== 'commandstats'))
    .flatMap(([, fields]) => Object.entries(fields).map((field) => `${field.join(':')}\r\n`));
  return bulk(lines.join(''));
}

function config(client: Client, [verb, name, value]: string[], { channels }: ModelServer): string {
  const isFlags = name === 'notify-keyspace-events';
  if (verb === 'GET') return map(client, isFlags ? [name, channels.flags].map(bulk) : []);
  if (!isFlags) return error('ERR Unsupported CONFIG parameter');
  channels.flags = value;
  return OK;
}

const describe = ({ id, name, channels, patterns }: Client) =>
  `id=${id} name=${name} idle=0 sub=${channels.size} psub=${patterns.size} omem=0\n`;

function clientCommand(client: Client, [verb, ...args]: string[], server: ModelServer): string {
  const named = server.clients.get(Number(verb === 'KILL' ? args[1] : args[0]));
  if (verb === 'ID') return integer(client.id);
  if (verb === 'SETNAME') return ((client.name = args[0]), OK);
  if (verb === 'LIST') return bulk([...server.clients.values()].map(describe).join(''));
  if (verb === 'KILL') return (named?.close(), integer(named !== undefined));
  if (verb === 'UNBLOCK') return integer(named?.unblock(nilArray(named)) ?? false);
  if (!server.isModern) return SYNTAX;
  if (verb === 'CACHING') return ((client.isCaching = true), OK);
  return verb === 'TRACKING' ? server.tracking.configure(client, args) : SYNTAX;
}

function auth(client: Client, args: string[], { isModern }: ModelServer): string {
  if (!isModern) return error('ERR Client sent AUTH, but no password is set');
  const [user, password] = args;
  if (user !== 'default' && (user !== GUEST.name || password !== GUEST.password)) {
    return error('WRONGPASS invalid username-password pair or user is disabled.');
  }
  client.user = user;
  return OK;
}

function endTransaction(client: Client): void {
  client.queued = undefined;
  client.isAborted = client.isWatchBroken = false;
  client.watched.clear();
}

function exec(client: Client, _: string[], server: ModelServer): string {
  if (!client.queued) return error('ERR EXEC without MULTI');
  const { queued, isAborted, isWatchBroken } = client;
  endTransaction(client);
  if (isAborted) return error('EXECABORT Transaction discarded because of previous errors.');
  if (isWatchBroken) return nilArray(client);
  client.isInExec = true;
  const replies = queued.map((args) => server.call(client, args));
  client.isInExec = false;
  return array(replies);
}

function watch(client: Client, keys: string[], { keyspace }: ModelServer): string {
  for (const key of keys) {
    keyspace.get(client.database, key);
    client.watched.add(`${client.database} ${key}`);
  }
  return OK;
}

function ping(client: Client, [text]: string[]): string {
  if (client.isSubscriber) return array(['pong', text ?? ''].map(bulk));
  return text === undefined ? '+PONG\r\n' : bulk(text);
}

const subscription =
  (name: string): Command['run'] =>
  (client, names, { channels }) =>
    channels.change(client, name, names);

const RUNS: Record<string, Command['run']> = {
  ping,
  info,
  config,
  auth,
  exec,
  watch,
  client: clientCommand,
  subscribe: subscription('subscribe'),
  unsubscribe: subscription('unsubscribe'),
  psubscribe: subscription('psubscribe'),
  punsubscribe: subscription('punsubscribe'),
  echo: (_, [text]) => bulk(text),
  select: (client, [database]) => ((client.database = Number(database)), OK),
  multi: (client) =>
    client.queued ? error('ERR MULTI calls can not be nested') : ((client.queued = []), OK),
  discard: (client) =>
    client.queued ? (endTransaction(client), OK) : error('ERR DISCARD without MULTI'),
  unwatch: (client) => (endTransaction(client), OK),
  pubsub: (_, [verb, ...names], { channels }) =>
    verb === 'NUMPAT'
      ? integer(channels.patterns)
      : array(names.flatMap((name) => [bulk(name), integer(channels.count(name))])),
};

const MODERN_RUNS: Record<string, Command['run']> = {
  hello: (client, [protocol], { options }) => {
    client.protocol = Number(protocol ?? client.protocol);
    return map(client, ['server', 'redis', 'version', options.version].map(bulk));
  },
  acl: () =>
    array(
      [
        'user default on nopass ~* &* +@all',
        `user ${GUEST.name} on ~${GUEST.prefix}* &* +@all`,
      ].map(bulk),
    ),
};

const asCommands = (runs: Record<string, Command['run']>): Record<string, Command> =>
  Object.fromEntries(Object.entries(runs).map(([name, run]) => [name, { run, keys: () => [] }]));

export const SERVER_COMMANDS = asCommands(RUNS);
export const MODERN_COMMANDS = asCommands(MODERN_RUNS);
SERVER_COMMANDS.watch.keys = (keys) => keys;
