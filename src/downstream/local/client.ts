// The CLIENT subcommands about a connection's own settings, and UNBLOCK.
import { word } from '../../commands/arguments.js';
import { parseInteger } from '../../resp/decode.js';
import { array, bulk, type Bytes, detach, error, integer, nil, OK } from '../../resp/encode.js';
import { scopeOf } from '../../upstream/access/scope.js';
import { NOBODY } from '../../upstream/health/probe.js';
import type { Caller } from '../services.js';
import { NOT_AN_INTEGER, switchedOff, SYNTAX_ERROR } from './errors.js';
import { denial, type Handler } from './handler.js';

const LONGEST_LABEL = 64 * 1024;

const HELP = [
  'CLIENT <subcommand> [<arg> [value] [opt] ...]. Subcommands are:',
  'CACHING (YES|NO)',
  'CAPA <option> [...]',
  'GETNAME',
  'GETREDIR',
  'ID',
  'INFO',
  'KILL (<ip:port>|<filter> <value> [...])',
  'LIST [<filter> <value> [...]], by MAXAGE, IDLE or SKIPME, or with or without NOT- by ID, TYPE,',
  '    ADDR, LADDR, IP, USER, NAME, LIB-NAME, LIB-VER, DB, FLAGS or CAPA',
  'NO-EVICT (ON|OFF)',
  'NO-TOUCH (ON|OFF)',
  'PAUSE <timeout> [WRITE|ALL]',
  'REPLY (ON|OFF|SKIP)',
  'SETINFO (LIB-NAME|LIB-VER) <value>',
  'SETNAME <name>',
  'TRACKING (ON|OFF) [REDIRECT <id>] [BCAST] [PREFIX <prefix> [...]] [OPTIN] [OPTOUT] [NOLOOP]',
  'TRACKINGINFO',
  'UNBLOCK <id> [TIMEOUT|ERROR]',
  'UNPAUSE',
];

function setLabel(
  client: Caller<'labels'>,
  label: keyof Caller['labels'],
  value: Bytes,
  what: Bytes,
): Bytes {
  if (value.length > LONGEST_LABEL)
    return error(`ERR ${what} cannot be over ${LONGEST_LABEL} bytes.`);
  if (/[^!-~]/.test(value)) {
    return error(`ERR ${what} cannot contain spaces, newlines or special characters.`);
  }
  client.labels[label] = detach(value);
  return OK;
}

export const setName = (client: Caller<'labels'>, name: Bytes): Bytes =>
  setLabel(client, 'name', name, 'Client names');

const setInfo: Handler<'labels'> = (client, [, , attribute = '', value = '']) => {
  const label = word(attribute);
  if (label === 'lib-name' || label === 'lib-ver') return setLabel(client, label, value, attribute);
  return error(`ERR Unrecognized option '${attribute}'`);
};

const reply: Handler<'replies'> = ({ replies }, args) => {
  const mode = word(args[2]);
  if (mode === 'on' || mode === 'off') replies.mode = mode;
  else if (mode !== 'skip') return SYNTAX_ERROR;
  else if (replies.mode !== 'off') replies.mode = 'skip-next';
  return OK;
};

/** The proxy evicts no client for memory, so this only shows in CLIENT LIST. */
const noEvict: Handler<'noEvict'> = (client, args) => {
  const state = word(args[2]);
  if (state !== 'on' && state !== 'off') return SYNTAX_ERROR;
  client.noEvict = state === 'on';
  return OK;
};

/** Its commands take links of their own. A server that lacks NO-TOUCH goes on touching keys. */
const noTouch: Handler<'route'> = ({ route }, args) => {
  const state = word(args[2]);
  if (state !== 'on' && state !== 'off') return SYNTAX_ERROR;
  const { identity, database, protocol } = route.scope;
  route.enter(scopeOf(identity, database, protocol, state === 'on'));
  return OK;
};

/** The proxy follows a failover itself and redirects nobody, so only a filter shows this. */
const capa: Handler<'canRedirect'> = (client, args) => {
  client.canRedirect ||= args.slice(2).some((name) => word(name) === 'redirect');
  return OK;
};

const unblock: Handler<'route'> = async (client, args) => {
  const { settings, clients, counters } = client.services;
  if (!settings.allowClientUnblock) return switchedOff('CLIENT UNBLOCK', 'allow-client-unblock');
  const refusal = await denial(client, ['CLIENT', 'UNBLOCK', NOBODY]);
  if (refusal) return refusal;
  if (args.length > 4) {
    return error(
      `ERR unknown subcommand or wrong number of arguments for '${args[1]}'. Try CLIENT HELP.`,
    );
  }
  const reason = word(args[3] ?? 'timeout');
  if (reason !== 'timeout' && reason !== 'error') {
    return error('ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR');
  }
  const id = parseInteger(args[2]!);
  if (id === undefined) return NOT_AN_INTEGER;
  const wasBlocked = await clients.get(id)?.blocked?.unblock(reason);
  if (wasBlocked) counters.unblocks++;
  return integer(wasBlocked ? 1 : 0);
};

export const clientHandlers: Record<string, Handler> = {
  'client|id': ({ id }) => integer(id),
  'client|getname': ({ labels, protocol }) => (labels.name ? bulk(labels.name) : nil(protocol)),
  'client|setname': (client, args) => setName(client, args[2]!),
  'client|setinfo': setInfo,
  'client|reply': reply,
  'client|no-evict': noEvict,
  'client|no-touch': noTouch,
  'client|capa': capa,
  'client|unblock': unblock,
  'client|help': () => array(HELP.map((line) => `+${line}\r\n`)),
};
