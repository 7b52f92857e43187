// The filters of CLIENT LIST and KILL, as Valkey 9 has them, which includes all of Redis's.
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import { parseInteger } from '../../resp/decode.js';
import { type Bytes, error, fromText } from '../../resp/encode.js';
import type { Client } from '../clients.js';
import type { Caller } from '../services.js';
import { NOT_AN_INTEGER, SYNTAX_ERROR } from './errors.js';

export type Filter = (client: Client) => boolean;
/** Gives the filter for an option's value, or an error. */
type Option = (value: Bytes, caller: Caller<'id'>) => Filter | Bytes;

/** Every flag that a server may show, though the proxy's clients have only some. */
const ANY_FLAGS = /^[OSMPxbtRBdcuAUreTIiEN]*$/;
const WITHOUT_NEGATION = new Set(['maxage', 'idle', 'skipme']);

export const secondsSince = (time: number): number => Math.floor((clock.now - time) / 1000);

export function flagsOf(client: Client, isUnix: boolean): string {
  const { tracker } = client;
  const flags = {
    O: client.subscriptions.monitor,
    P: client.isSubscribed,
    x: client.transaction,
    b: client.blocked,
    t: tracker.mode !== 'off',
    R: tracker.redirectBroken,
    B: tracker.mode === 'bcast',
    U: isUnix,
    e: client.noEvict,
    T: client.route.scope.noTouch,
  };
  return (
    Object.entries(flags).reduce((all, [flag, isSet]) => (isSet ? all + flag : all), '') || 'N'
  );
}

const equal =
  (of: (client: Client) => Bytes): Option =>
  (value) =>
  (client) =>
    of(client) === value;

const olderThan =
  (name: string, since: (client: Client) => number): Option =>
  (value) => {
    const seconds = parseInteger(value) ?? 0;
    if (seconds <= 0) return error(`ERR ${name} should be greater than 0`);
    return (client) => secondsSince(since(client)) >= seconds;
  };

const OPTIONS = new Map<string, Option>(
  Object.entries({
    addr: equal(({ connection }) => fromText(connection.address)),
    laddr: equal(({ connection }) => fromText(connection.localAddress)),
    ip: equal(({ connection }) => connection.address.replace(/^\[?(.*?)\]?:\d+$/, '$1')),
    name: equal(({ labels }) => labels.name),
    'lib-name': equal(({ labels }) => labels['lib-name']),
    'lib-ver': equal(({ labels }) => labels['lib-ver']),
    maxage: olderThan('maxage', ({ connection }) => connection.openedAt),
    idle: olderThan('idle', ({ connection }) => connection.lastActiveAt),
    type(value) {
      const type = word(value);
      if (type === 'normal') return (client) => !client.isSubscribed;
      if (type === 'pubsub') return (client) => client.isSubscribed;
      if (['master', 'primary', 'replica', 'slave'].includes(type)) return () => false;
      return error(`ERR Unknown client type '${value}'`);
    },
    user(value, { services }) {
      const users = services.topology.anyNode?.contact?.serverState.keyPatterns;
      if (users && !users.has(value)) return error(`ERR No such user '${value}'`);
      return ({ route }) => route.scope.identity.user === value;
    },
    db(value) {
      const database = parseInteger(value);
      if (database === undefined || database < 0) return NOT_AN_INTEGER;
      return ({ route }) => route.scope.database === database;
    },
    flags(value, { services }) {
      if (!ANY_FLAGS.test(value)) return error(`ERR Unknown flags found in the filter: ${value}`);
      const isUnix = 'path' in services.settings.listen;
      const wanted = [...new Set(value)];
      return (client) => wanted.every((flag) => flagsOf(client, isUnix).includes(flag));
    },
    capa(value) {
      if (!/^r*$/.test(value)) return error(`ERR Unknown capa found in the filter: ${value}`);
      return (client) => value === '' || client.canRedirect;
    },
    skipme(value, caller) {
      if (word(value) === 'no') return () => true;
      return word(value) === 'yes' ? (client) => client.id !== caller.id : SYNTAX_ERROR;
    },
  } satisfies Record<string, Option>),
);

/** All the filters as one. Of two with the same name the later counts. ID takes several values. */
export function parseFilters(caller: Caller<'id'>, words: Args, badId: Bytes): Filter | Bytes {
  const filters = new Map<string, Filter>();
  for (let at = 0; at < words.length;) {
    const [given, value] = [word(words[at++]), words[at++]];
    const name = given.replace(/^not-/, '');
    if (value === undefined || (name !== given && WITHOUT_NEGATION.has(name))) return SYNTAX_ERROR;
    let filter = OPTIONS.get(name)?.(value, caller) ?? SYNTAX_ERROR;
    if (name === 'id') {
      const ids = new Set([parseInteger(value) ?? 0]);
      for (let id; (id = parseInteger(words[at] ?? '')) !== undefined; at++) ids.add(id);
      filter = [...ids].every((id) => id > 0) ? (client) => ids.has(client.id) : badId;
    }
    if (typeof filter === 'string') return filter;
    const test = filter;
    filters.set(given, name === given ? test : (client) => !test(client));
  }
  const all = [...filters.values()];
  return (client) => all.every((test) => test(client));
}
