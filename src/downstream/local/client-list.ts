// CLIENT INFO, LIST and KILL, which speak of the proxy's clients and not of its links.
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import { parseInteger } from '../../resp/decode.js';
import { type Bytes, error, fromText, integer, OK, verbatim } from '../../resp/encode.js';
import { NOBODY } from '../../upstream/health/probe.js';
import type { Client } from '../clients.js';
import type { Caller, Services } from '../services.js';
import { flagsOf, parseFilters, secondsSince } from './client-filters.js';
import { switchedOff } from './errors.js';
import { askUpstream, denial, type Handler } from './handler.js';

const INVALID_ID = error('ERR Invalid client ID');
const ID_NOT_POSITIVE = error('ERR client-id should be greater than 0');

/** Redis's fields in its order, since clients parse them all. Those of no meaning here are 0. */
function describe(client: Client, { settings }: Services): Bytes {
  const { connection, tracker, labels, route } = client;
  const channels = client.subscriptions.pubsub?.channels;
  const [input, output] = [connection.framer.backlog, connection.outbox.size];
  const fields = {
    id: client.id,
    addr: fromText(connection.address),
    laddr: fromText(connection.localAddress),
    fd: -1,
    name: labels.name,
    age: secondsSince(connection.openedAt),
    idle: secondsSince(connection.lastActiveAt),
    flags: flagsOf(client, 'path' in settings.listen),
    db: route.scope.database,
    sub: channels?.[''].size ?? 0,
    psub: channels?.p.size ?? 0,
    ssub: channels?.s.size ?? 0,
    multi: client.transaction?.length ?? -1,
    qbuf: input,
    ...{ 'qbuf-free': 0, 'argv-mem': 0, 'multi-mem': 0, rbs: 0, rbp: 0, obl: 0, oll: 0 },
    omem: output,
    'tot-mem': input + output,
    events: output > 0 ? 'rw' : 'r',
    cmd: client.lastCommand?.name ?? 'NULL',
    user: route.scope.identity.user,
    redir: tracker.mode === 'off' ? -1 : tracker.redirect,
    resp: client.protocol,
    'lib-name': labels['lib-name'],
    'lib-ver': labels['lib-ver'],
  };
  const pairs = Object.entries(fields).map(([name, value]) => `${name}=${value}`);
  return `${pairs.join(' ')}\n`;
}

function listed(caller: Caller<'id'>, args: Args): Client[] | Bytes {
  const { clients } = caller.services;
  const ids = word(args[2]) === 'id' ? args.slice(3).map(parseInteger) : [];
  // Redis lists these in the order in which they are named.
  if (ids.length > 0 && !ids.includes(undefined))
    return [...new Set(ids)].flatMap((id) => clients.get(id!) ?? []);
  const filter = parseFilters(caller, args.slice(2), INVALID_ID);
  return typeof filter === 'string' ? filter : clients.all().filter(filter);
}

const list: Handler<'id' | 'route' | 'protocol'> = async (client, args) => {
  if (!client.services.settings.allowClientList)
    return switchedOff('CLIENT LIST', 'allow-client-list');
  const found =
    (await denial(client, ['CLIENT', 'LIST', 'TYPE', 'master'])) ?? listed(client, args);
  return typeof found === 'string'
    ? found
    : verbatim(found.map((one) => describe(one, client.services)).join(''), client.protocol);
};

/**
 * A server can hand a pushed element to a blocked link that it has not yet seen close. It may need
 * one turn of its event loop to read the blocking command, and another to read the end of the link.
 */
async function letUpstreamNoticeCloses(client: Caller<'route'>): Promise<void> {
  await askUpstream(client, ['PING']);
  await askUpstream(client, ['PING']);
}

const kill: Handler<'id' | 'route'> = async (caller, args) => {
  const { settings, clients } = caller.services;
  if (!settings.allowClientKill) return switchedOff('CLIENT KILL', 'allow-client-kill');
  const refusal = await denial(caller, ['CLIENT', 'KILL', 'ID', NOBODY]);
  if (refusal) return refusal;
  const isOldForm = args.length === 3;
  const words = isOldForm ? ['addr', args[2]!] : ['skipme', 'yes', ...args.slice(2)];
  const filter = parseFilters(caller, words, ID_NOT_POSITIVE);
  if (typeof filter === 'string') return filter;
  const doomed = clients.all().filter(filter);
  const wasAnyBlocked = doomed.some((client) => client.blocked);
  for (const client of doomed) {
    if (client.id === caller.id) client.finish();
    else client.destroy();
  }
  if (wasAnyBlocked) await letUpstreamNoticeCloses(caller);
  if (!isOldForm) return integer(doomed.length);
  return doomed.length > 0 ? OK : error('ERR No such client');
};

export const clientListHandlers: Record<string, Handler> = {
  'client|info': (client) => verbatim(describe(client, client.services), client.protocol),
  'client|list': list,
  'client|kill': kill,
};
