// Commands that change who a connection is, where it is, or what it watches.
import { word } from '../../commands/arguments.js';
import { parseInteger } from '../../resp/decode.js';
import {
  array,
  bulk,
  bulks,
  type Bytes,
  error,
  fromText,
  integer,
  isError,
  map,
  OK,
  type Protocol,
} from '../../resp/encode.js';
import { scopeOf } from '../../upstream/access/scope.js';
import { ask } from '../../upstream/links/ask.js';
import { FIRST_SCOPE, NO_LEASE } from '../state/route.js';
import type { Caller } from '../services.js';
import { setName } from './client.js';
import { HELLO_NEEDS_AUTH, NO_RESP3, NOT_AN_INTEGER, SYNTAX_ERROR } from './errors.js';
import type { Handler } from './handler.js';
import { moveSubscriptions } from './subscriptions.js';
import { learnWhatUserMay } from './tracking.js';

/** redis-py and Jedis refuse client-side caching with an older one. */
const OLDEST_VERSION = { text: '7.4.0', release: 704 };

type LoginParts =
  | 'id'
  | 'connection'
  | 'protocol'
  | 'login'
  | 'route'
  | 'tracker'
  | 'tracking'
  | 'subscriptions'
  | 'finish';

async function logIn(
  client: Caller<LoginParts>,
  user: Bytes | undefined,
  password: Bytes,
): Promise<Bytes> {
  const identity = await client.services.logins.authenticate(user, password, client.route);
  if (typeof identity === 'string') {
    // A client that has sent more behind it would have that run as the previous user.
    if (identity.startsWith('-ERR Trackside')) client.finish();
    else {
      client.services.counters.failedLogins++;
      // The user's name is left out, since people type passwords there.
      client.services.log.warn({ client: client.connection.address }, 'A client failed to log in');
    }
    return identity;
  }
  const { database, protocol, noTouch, identity: before } = client.route.scope;
  client.route.enter(scopeOf(identity, database, protocol, noTouch));
  client.login.setAccess('granted');
  moveSubscriptions(client, identity);
  if (identity.user !== before.user) client.tracker.noteAccessChange();
  await learnWhatUserMay(client, client.tracker);
  return OK;
}

const auth: Handler<LoginParts> = (client, args) =>
  args.length > 3
    ? SYNTAX_ERROR
    : logIn(client, args.length === 3 ? args[1] : undefined, args.at(-1)!);

const hello: Handler<LoginParts | 'labels'> = async (client, args) => {
  const version = args[1] === undefined ? client.protocol : parseInteger(args[1]);
  if (version === undefined) return error('ERR Protocol version is not an integer or out of range');
  if (version !== 2 && version !== 3) return error('NOPROTO unsupported protocol version');
  if (version === 3 && !client.services.settings.resp3) return NO_RESP3;
  for (let at = 2; at < args.length; at++) {
    const option = word(args[at]);
    let reply: Bytes;
    if (option === 'auth' && at + 2 < args.length)
      reply = await logIn(client, args[++at], args[++at]!);
    else if (option === 'setname' && at + 1 < args.length) reply = setName(client, args[++at]!);
    else reply = error(`ERR Syntax error in HELLO option '${args[at]}'`);
    if (isError(reply)) return reply;
  }
  if (client.login.access !== 'granted') return HELLO_NEEDS_AUTH;
  const { identity, database, noTouch } = client.route.scope;
  client.route.enter(scopeOf(identity, database, version, noTouch));
  return greeting(client, version);
};

function greeting({ id, services }: Caller<'id'>, protocol: Protocol): Bytes {
  const { settings, topology } = services;
  const { facts, role } = topology.anyNode ?? {};
  const isNewer =
    facts && facts.release >= OLDEST_VERSION.release && !facts.info.has('valkey_version');
  const version = settings.helloVersion ?? ((isNewer && facts.version) || OLDEST_VERSION.text);
  const encode = (value: unknown): Bytes => {
    if (Array.isArray(value)) return bulks(value.map((item) => fromText(String(item))));
    return typeof value === 'number' ? integer(value) : bulk(fromText(String(value)));
  };
  const modules = Array.isArray(facts?.modules) ? (facts.modules as unknown[][]) : [];
  const fields = {
    server: settings.helloServer,
    version,
    proto: protocol,
    id,
    mode: settings.presentAs,
  };
  return map(
    [
      ...Object.entries(fields).flat().map(encode),
      ...['role', role === 'replica' ? 'replica' : 'master', 'modules'].map(bulk),
      array(modules.map((module) => map(module.map(encode), protocol))),
    ],
    protocol,
  );
}

const select: Handler<'route' | 'finish'> = async (client, [, text = '']) => {
  const database = parseInteger(text);
  if (database === undefined) return NOT_AN_INTEGER;
  const { identity, protocol, noTouch } = client.route.scope;
  const scope = scopeOf(identity, database, protocol, noTouch);
  // If a token no longer opens a link, this finds that out, and the next try gets a spare one.
  if (identity.kind === 'client' && identity.origin === 'token')
    await ask(client.route.senderFor(scope), ['SELECT', text]);
  // The link for that database is in it already, so this asks only whether the user may.
  const { reply, source } = await client.route.askAnyLink(['SELECT', text], scope);
  // A client that has sent more behind it would have that run in the wrong database.
  if (source.failure && reply.startsWith('-ERR Trackside')) client.finish();
  if (!isError(reply)) client.route.enter(scope);
  return reply;
};

const watch: Handler<'route' | 'finish'> = async (client, args) => {
  const { route } = client;
  const lease = route.takeLease();
  const { reply, source } = lease ? await route.ask(lease, args) : { reply: NO_LEASE };
  route.isWatching ||= !isError(reply);
  // A transaction that was sent behind it must not run unguarded.
  if (!source || source.failure || lease?.isLost) client.finish();
  return reply;
};

const unwatch: Handler<'route'> = async ({ route }, args) => {
  if (!route.isWatching || !route.lease) return OK;
  const { reply } = await route.ask(route.lease, args);
  if (!isError(reply)) route.isWatching = false;
  return reply;
};

const reset: Handler = (client) => {
  const { route } = client;
  client.subscriptions.close();
  client.transaction = undefined;
  client.services.coherence.stopTracking(client.tracker);
  route.endLease();
  route.enter(FIRST_SCOPE);
  client.labels.name = '';
  client.replies.mode = 'on';
  client.tracking.caching = client.noEvict = false;
  client.login.setAccess('unknown');
  return '+RESET\r\n';
};

const quit: Handler<'finish'> = (client) => {
  client.finish();
  return OK;
};

/** A web page can make a browser send commands in the body of an HTTP request. */
const refuseHttp: Handler<'connection' | 'destroy'> = (client) => {
  const fields = { client: client.connection.address };
  client.services.log.warn(fields, 'Closed a client that sent HTTP to the Redis port');
  client.destroy();
  return '';
};

export const connectionHandlers: Record<string, Handler> = {
  auth,
  hello,
  select,
  watch,
  unwatch,
  reset,
  quit,
  post: refuseHttp,
  'host:': refuseHttp,
  exec: () => error('ERR EXEC without MULTI'),
  discard: () => error('ERR DISCARD without MULTI'),
};
