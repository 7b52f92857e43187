// The SENTINEL command: one group, whose primary is this proxy and never changes.
import { isIP } from 'node:net';
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import type { Settings } from '../../config/settings.js';
import {
  array,
  bulk,
  bulks,
  type Bytes,
  error,
  fromText,
  map,
  nilArray,
  type Protocol,
  toText,
} from '../../resp/encode.js';
import { type Endpoint, stableId } from '../own-address.js';
import type { ServerServices } from '../server.js';

/** What the answers depend on. */
export interface Asker {
  readonly services: ServerServices;
  readonly address: string;
  readonly protocol: Protocol;
  readonly primary: Endpoint;
  readonly library: string;
  hasAskedForPrimary: boolean;
}

const NO_SUCH_GROUP = error('ERR No such master with that name');
const ONLY_ANSWERS = error(
  'ERR Trackside: this port only names the proxy as the primary. Send that to a real sentinel',
);
const WRONG_NAME =
  'A Sentinel client asked for another group. Give its name as --sentinel-listen-name';

export const groupName = ({ sentinelListenName, upstream }: Settings): Bytes =>
  fromText(sentinelListenName ?? upstream.primaryName ?? 'mymaster');

/** The fields that a sentinel gives for any server, and then those of its role. */
function describe(asker: Asker, name: Bytes, role: string, more: object): Bytes {
  const fields = {
    name,
    ip: asker.primary.host,
    port: asker.primary.port,
    runid: stableId(asker.services.settings, 'node'),
    flags: role,
    'link-pending-commands': 0,
    'link-refcount': 1,
    'last-ping-sent': 0,
    'last-ok-ping-reply': 0,
    'last-ping-reply': 0,
    'down-after-milliseconds': 30_000,
    'info-refresh': 0,
    'role-reported': role,
    'role-reported-time': 0,
    ...more,
  };
  return map(Object.entries(fields).flat().map(String).map(bulk), asker.protocol);
}

function primary(asker: Asker): Bytes {
  asker.hasAskedForPrimary = true;
  return describe(asker, groupName(asker.services.settings), 'master', {
    'config-epoch': 0,
    'num-slaves': 0,
    'num-other-sentinels': 0,
    quorum: 1,
    'failover-timeout': 180_000,
    'parallel-syncs': 1,
  });
}

function primaryAddress(asker: Asker): Bytes {
  asker.hasAskedForPrimary = true;
  return bulks([asker.primary.host, String(asker.primary.port)]);
}

/** The same host in other letters. Lettuce takes a replica at the primary's own address for the primary. */
function respelled(host: string): string {
  if (isIP(host) === 4) return `::ffff:${host}`;
  if (isIP(host) === 6) return `[${host}]`;
  return host === host.toUpperCase() ? host.toLowerCase() : host.toUpperCase();
}

/**
 * There are none, and a client that also knows the primary reads from that. One that asks only for
 * replicas would fail, so it is given the proxy. So is Lettuce, which asks for both in either case.
 */
function replicas(asker: Asker): Bytes {
  const isLettuce = asker.library.startsWith('Lettuce');
  if (asker.hasAskedForPrimary && !isLettuce) return array([]);
  const { host, port } = asker.primary;
  const replica = describe(asker, `${host}:${port}`, 'slave', {
    ip: isLettuce ? respelled(host) : host,
    'master-link-down-time': 0,
    'master-link-status': 'ok',
    'master-host': host,
    'master-port': port,
    'slave-priority': 100,
    'slave-repl-offset': 0,
    'replica-announced': 1,
  });
  return array([replica]);
}

const ABOUT_GROUP = new Map<string, (asker: Asker) => Bytes>([
  ['get-master-addr-by-name', primaryAddress],
  ['get-primary-addr-by-name', primaryAddress],
  ['master', primary],
  ['primary', primary],
  ['replicas', replicas],
  ['slaves', replicas],
  ['sentinels', () => array([])],
  [
    'ckquorum',
    () => '+OK 1 usable Sentinels. Quorum and failover authorization can be reached\r\n',
  ],
]);

const ABOUT_SENTINEL = new Map<string, (asker: Asker) => Bytes>([
  ['masters', (asker) => array([primary(asker)])],
  ['primaries', (asker) => array([primary(asker)])],
  ['myid', ({ services }) => bulk(stableId(services.settings, 'sentinel'))],
]);

export function answerSentinel(asker: Asker, args: Args): Bytes {
  const subcommand = word(args[1]);
  const answer = ABOUT_GROUP.get(subcommand) ?? ABOUT_SENTINEL.get(subcommand);
  if (!answer) return ONLY_ANSWERS;
  if (args.length !== (ABOUT_GROUP.has(subcommand) ? 3 : 2))
    return error(`ERR wrong number of arguments for 'sentinel|${subcommand}' command`);
  const { settings, log } = asker.services;
  const [, , asked] = args;
  if (asked === undefined || asked === groupName(settings)) return answer(asker);
  const name = toText(groupName(settings));
  log.warn({ client: asker.address, asked: toText(asked), name }, WRONG_NAME);
  return answer === primaryAddress ? nilArray(asker.protocol) : NO_SUCH_GROUP;
}
