// The parameters that belong to the proxy, and the commands that change who may do what.
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import { elements, parseInteger, stringOf } from '../../resp/decode.js';
import { bulk, type Bytes, detach, error, isError, map, OK } from '../../resp/encode.js';
import { matchesGlob } from '../../upstream/access/key-patterns.js';
import type { Services } from '../services.js';
import { switchedOff, SYNTAX_ERROR } from './errors.js';
import { askUpstream, denial, type Editor, type Handler } from './handler.js';

interface Parameter {
  get(services: Services): string;
  /** Gives the change to make, or what is wrong with the value. */
  prepare(services: Services, value: Bytes): (() => void) | string;
}

const PARAMETERS = new Map<string, Parameter>();
PARAMETERS.set('tracking-table-max-keys', {
  get: ({ coherence }) => String(coherence.tracking.maxKeys),
  prepare({ coherence }, value) {
    const count = parseInteger(value);
    if (count === undefined) return "argument couldn't be parsed into an integer";
    if (count < 0) return 'argument must be between 0 and 9223372036854775807 inclusive';
    return () => {
      coherence.tracking.maxKeys = count;
      coherence.tidy();
    };
  },
});
PARAMETERS.set('trackside-cache', {
  get: ({ coherence }) => (coherence.reads.cacheEnabled ? 'yes' : 'no'),
  prepare({ coherence: { reads } }, value) {
    if (word(value) !== 'yes' && word(value) !== 'no') return "argument must be 'yes' or 'no'";
    return () => {
      reads.cacheEnabled = word(value) === 'yes';
      if (!reads.cacheEnabled) reads.dropCache();
    };
  },
});

const CONFIG_OFF = switchedOff("CONFIG for the proxy's parameters", 'allow-config');

export const setsOwnConfig = (args: Args): boolean =>
  args.some((name, at) => at >= 2 && at % 2 === 0 && PARAMETERS.has(word(name)));

export const setOwnConfig: Handler<'route' | 'connection'> = async (client, args) => {
  const { services } = client;
  if (!services.settings.allowConfig) return CONFIG_OFF;
  const refusal = await denial(client, ['CONFIG', 'SET', 'trackside-permission-check', '']);
  if (refusal) return refusal;
  if (args.length % 2 !== 0) return SYNTAX_ERROR;
  const changes: { parameter: string; value: Bytes; change: () => void }[] = [];
  const others: Bytes[] = [];
  for (let at = 2; at < args.length; at += 2) {
    const [name, value] = [args[at]!, args[at + 1]!];
    const change = PARAMETERS.get(word(name))?.prepare(services, value);
    if (typeof change === 'string') {
      return error(
        `ERR CONFIG SET failed (possibly related to argument '${word(name)}') - ${change}`,
      );
    }
    if (change) changes.push({ parameter: word(name), value, change });
    else others.push(name, value);
  }
  const forwarded = ['CONFIG', 'SET', ...others];
  const reply = others.length > 0 ? await askUpstream(client, forwarded) : OK;
  for (const { change, ...what } of isError(reply) ? [] : changes) {
    change();
    const fields = { client: client.connection.address, ...what };
    services.log.warn(fields, 'A client changed a setting with CONFIG SET');
  }
  return afterSet(client, forwarded, reply);
};

const get: Editor<'route' | 'protocol'> = async (client, [, , ...patterns], reply) => {
  const { services } = client;
  const own = [...PARAMETERS].filter(([name]) =>
    patterns.some((pattern) => matchesGlob(pattern.toLowerCase(), name)),
  );
  if (!services.settings.allowConfig && patterns.some((name) => PARAMETERS.has(word(name)))) {
    return CONFIG_OFF;
  }
  let replies = [reply];
  // Before Redis 7, it takes one pattern at a time.
  if (patterns.length > 1 && /^-ERR .*wrong number of arguments/i.test(reply)) {
    replies = await Promise.all(patterns.map((one) => askUpstream(client, ['CONFIG', 'GET', one])));
  }
  const refusal = replies.find(isError);
  const isLacking = refusal?.startsWith('-ERR unknown');
  if (refusal && !(isLacking && own.length > 0)) return refusal;
  const items = replies.flatMap((part) => elements(part) ?? []);
  const values = new Map<Bytes, Bytes>();
  for (let at = 0; at < items.length; at += 2)
    values.set(stringOf(items[at]!) ?? '', items[at + 1]!);
  for (const [name, parameter] of own) {
    if (services.settings.allowConfig) values.set(name, bulk(parameter.get(services)));
    else values.delete(name);
  }
  const pairs = [...values].flatMap(([name, value]) => [bulk(name), value]);
  return map(pairs, client.protocol);
};

export const getsOwnConfig = (args: Args): boolean =>
  args.length > 2 && args.slice(2).every((name) => PARAMETERS.has(word(name)));

/** Never queued in a transaction, which an upstream without CONFIG would then abort. */
export const getOwnConfig: Handler<'route' | 'protocol'> = async (client, args) =>
  get(client, args, await askUpstream(client, args));

/** Runs even if the reply was lost, since the change may have been made. */
const afterAclChange: Editor<never> = async ({ services }, _, reply) => {
  if (reply.startsWith('-NO')) return reply;
  const { coherence, logins, topology } = services;
  logins.forget();
  coherence.reads.dropCache();
  await Promise.all(topology.nodes.map(async ({ contact }) => contact?.serverState.readUsers()));
  await refreshKeyAccess(services);
  return reply;
};

const afterSet: Editor<never> = (client, args, reply) => {
  const names = args.map((name, at) => (at % 2 === 0 ? name.toLowerCase() : ''));
  const at = reply === OK ? names.indexOf('notify-keyspace-events') : -1;
  if (at >= 0) client.services.coherence.feeds.clientsFlags = detach(args[at + 1] ?? '');
  return names.includes('requirepass') ? afterAclChange(client, args, reply) : reply;
};

const afterDelete: Editor<'id'> = (caller, args, reply) => {
  const deleted = new Set(isError(reply) ? [] : args.slice(2));
  for (const client of caller.services.clients.all()) {
    if (!deleted.has(client.route.scope.identity.user)) continue;
    if (client.id === caller.id) client.finish();
    else client.destroy();
  }
  return afterAclChange(caller, args, reply);
};

/** Checks again what the users of BCAST clients may read. */
export async function refreshKeyAccess({ clients, coherence, keyAccess }: Services): Promise<void> {
  if (coherence.tracking.prefixes.size === 0) return;
  const listeners = clients.all().filter(({ tracker }) => tracker.mode === 'bcast');
  const logins = new Map(listeners.map(({ route: { scope } }) => [scope.login, scope.identity]));
  await Promise.all([...logins.values()].map((identity) => keyAccess.refresh(identity)));
}

export const configEditors: Record<string, Editor> = {
  'config|get': get,
  'config|set': afterSet,
  'acl|setuser': afterAclChange,
  'acl|load': afterAclChange,
  'acl|deluser': afterDelete,
};
