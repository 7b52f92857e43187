// The model's commands on keys. Its clients never mix up types, so it does not check them.
import { array, bulk, bulkOrNil, error, integer, nilArray, OK } from './replies.js';
import type { Client, Command, ModelServer } from './server.js';

/** The model has no Lua. It knows these scripts, each of which makes one call. */
export const SCRIPTS = {
  get: "return redis.call('get', KEYS[1])",
  set: "return redis.call('set', KEYS[1], ARGV[1])",
};

const first = (args: string[]) => args.slice(0, 1);
const all = (args: string[]) => args;
const read = (keys, run: Command['run']): Command => ({ keys, run, access: 'read' });
const write = (keys, run: Command['run']): Command => ({ keys, run, access: 'write' });

const find = ({ server, database }: Client, key: string) => server.keyspace.get(database, key);
const textOf = (client: Client, key: string) => find(client, key)?.value as string | undefined;
const listOf = (client: Client, key: string) => (find(client, key)?.value ?? []) as string[];
const countPresent = (client: Client, keys: string[]) =>
  integer(keys.filter((key) => find(client, key)).length);

function store(client: Client, key: string, value: string | string[], ...events: string[]) {
  const deadline = find(client, key)?.deadline ?? Infinity;
  const stored = Array.isArray(value) && value.length === 0 ? undefined : { value, deadline };
  client.server.keyspace.write(client, key, stored, ...events, ...(stored ? [] : ['g del']));
}

function set(client: Client, [key, value, ...options]: string[]): string {
  if (find(client, key) && options.includes('NX')) return bulkOrNil(client, undefined);
  const life = options.includes('PX') ? Number(options[options.indexOf('PX') + 1]) : Infinity;
  const events = life < Infinity ? ['$ set', 'g expire'] : ['$ set'];
  const { keyspace, now } = client.server;
  keyspace.write(client, key, { value, deadline: now + life }, ...events);
  return OK;
}

function pop(client: Client, key: string): string | undefined {
  const [element, ...rest] = listOf(client, key);
  if (element !== undefined) store(client, key, rest, 'l lpop');
  return element;
}

function remove(client: Client, key: string): boolean {
  if (!find(client, key)) return false;
  client.server.keyspace.write(client, key, undefined, 'g del');
  return true;
}

function evaluate(client: Client, [script, , ...rest]: string[], server: ModelServer) {
  if (script === SCRIPTS.set) {
    client.isInScript = true;
    const reply = set(client, rest);
    client.isInScript = false;
    return reply;
  }
  if (script !== SCRIPTS.get) return error('ERR the model does not know this script');
  const reply = bulkOrNil(client, textOf(client, rest[0]));
  server.tracking.remember(client, rest);
  return reply;
}

export const DATA_COMMANDS: Record<string, Command> = {
  get: read(first, (client, [key]) => bulkOrNil(client, textOf(client, key))),
  mget: read(all, (client, keys) =>
    array(keys.map((one) => bulkOrNil(client, textOf(client, one)))),
  ),
  exists: read(all, countPresent),
  touch: read(all, countPresent),
  lrange: read(first, (client, [key]) => array(listOf(client, key).map(bulk))),
  pttl: read(first, (client, [key], { now }) => {
    const deadline = find(client, key)?.deadline;
    return integer(deadline === undefined ? -2 : deadline === Infinity ? -1 : deadline - now);
  }),
  set: write(first, set),
  mset: write(
    (args) => args.filter((_, at) => at % 2 === 0),
    (client, args) => {
      for (let at = 0; at < args.length; at += 2) set(client, args.slice(at, at + 2));
      return OK;
    },
  ),
  del: write(all, (client, keys) => integer(keys.filter((key) => remove(client, key)).length)),
  incrby: write(first, (client, [key, amount]) => {
    const sum = Number(textOf(client, key) ?? 0) + Number(amount);
    store(client, key, String(sum), '$ incrby');
    return integer(sum);
  }),
  pexpire: write(first, (client, [key, life], { keyspace, now }) => {
    const stored = find(client, key);
    if (stored)
      keyspace.write(client, key, { ...stored, deadline: now + Number(life) }, 'g expire');
    return integer(stored !== undefined);
  }),
  rpush: write(first, (client, [key, element]) => {
    store(client, key, [...listOf(client, key), element], 'l rpush');
    return integer(listOf(client, key).length);
  }),
  lpop: write(first, (client, [key]) => bulkOrNil(client, pop(client, key))),
  blpop: write(first, (client, [key]) => {
    const element = pop(client, key);
    if (element !== undefined) return array([key, element].map(bulk));
    return client.isInExec ? nilArray(client) : undefined;
  }),
  flushall: write(
    () => [],
    (_, __, { keyspace }) => (keyspace.flush(), OK),
  ),
  eval: write((args) => args.slice(2, 3), evaluate),
  publish: write(
    () => [],
    (_, [channel, message], { channels }) => integer(channels.publish(channel, message)),
  ),
};
