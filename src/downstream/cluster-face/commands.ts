// Under --present-as cluster, the proxy is a healthy cluster of one node that owns every slot. None
// of these replies asks or describes the upstream, so nothing that happens there shows in them.
import { word } from '../../commands/arguments.js';
import type { Command } from '../../commands/command.js';
import type { CommandTable } from '../../commands/table.js';
import { array, bulk, type Bytes, error, integer, map, OK, verbatim } from '../../resp/encode.js';
import { SLOTS, slotOf } from '../../upstream/topology.js';
import type { Handler } from '../local/handler.js';
import { announced, type Endpoint, stableId } from '../own-address.js';
import type { Caller } from '../services.js';

type Parts = 'connection' | 'protocol';

const COMMANDS = ['cluster', 'asking', 'readonly', 'readwrite'];
const LAST_SLOT = SLOTS - 1;
const LONGEST_QUOTE = 128;

const STATE = {
  cluster_state: 'ok',
  cluster_slots_assigned: SLOTS,
  cluster_slots_ok: SLOTS,
  cluster_slots_pfail: 0,
  cluster_slots_fail: 0,
  cluster_known_nodes: 1,
  cluster_size: 1,
  cluster_current_epoch: 1,
  cluster_my_epoch: 1,
  cluster_stats_messages_sent: 0,
  cluster_stats_messages_received: 0,
  total_cluster_links_buffer_limit_exceeded: 0,
};

const idOf = ({ services }: Caller<never>): string => stableId(services.settings, 'node');

function endpointOf({ connection, services }: Caller<'connection'>): Endpoint {
  const [, host = '', port] = /^\[?(.*?)\]?:(\d+)$/.exec(connection.localAddress) ?? [];
  return announced(services.settings, { host, port: Number(port) });
}

const slots: Handler<Parts> = (client) => {
  const { host, port } = endpointOf(client);
  const node = array([bulk(host), integer(port), bulk(idOf(client)), map([], client.protocol)]);
  return array([array([integer(0), integer(LAST_SLOT), node])]);
};

const shards: Handler<Parts> = (client) => {
  const { host, port } = endpointOf(client);
  const fields = Object.entries({
    id: bulk(idOf(client)),
    port: integer(port),
    ...(client.services.settings.tlsCertFile && { 'tls-port': integer(port) }),
    ip: bulk(host),
    endpoint: bulk(host),
    role: bulk('master'),
    'replication-offset': integer(0),
    health: bulk('online'),
  }).flatMap(([name, value]) => [bulk(name), value]);
  const range = array([integer(0), integer(LAST_SLOT)]);
  const nodes = array([map(fields, client.protocol)]);
  return array([map([bulk('slots'), range, bulk('nodes'), nodes], client.protocol)]);
};

/** There is no cluster bus, so the place for its port repeats the Redis port. */
const nodes: Handler<Parts> = (client) => {
  const { host, port } = endpointOf(client);
  const line = `${idOf(client)} ${host}:${port}@${port} myself,master - 0 0 1 connected 0-${LAST_SLOT}`;
  return verbatim(`${line}\n`, client.protocol);
};

const info: Handler<Parts> = ({ protocol }) => {
  const lines = Object.entries(STATE).map(([name, value]) => `${name}:${value}\r\n`);
  return verbatim(lines.join(''), protocol);
};

const aboutNode =
  (reply: Bytes): Handler<Parts> =>
  (client, [, , id = '']) =>
    id === idOf(client) ? reply : error(`ERR Unknown node ${id.slice(0, LONGEST_QUOTE)}`);

const help: Handler<Parts> = () => {
  const heading = 'CLUSTER <subcommand>. Trackside is one node with every slot, and answers:';
  const names = [...SUBCOMMANDS.keys()].map((name) => name.toUpperCase());
  return array([heading, ...names].map((line) => `+${line}\r\n`));
};

const SUBCOMMANDS = new Map<string, Handler<Parts>>(
  Object.entries<Handler<Parts>>({
    'count-failure-reports': aboutNode(integer(0)),
    help,
    info,
    keyslot: (_, [, , key = '']) => integer(slotOf(key)),
    links: () => array([]),
    myid: (client) => bulk(idOf(client)),
    myshardid: ({ services }) => bulk(stableId(services.settings, 'shard')),
    nodes,
    replicas: aboutNode(array([])),
    shards,
    slaves: aboutNode(array([])),
    slots,
  }),
);

const cluster: Handler<Parts> = (client, args) => {
  const name = word(args[1]);
  const quoted = (args[1] ?? '').slice(0, LONGEST_QUOTE).toUpperCase();
  return (
    SUBCOMMANDS.get(name)?.(client, args) ??
    error(`ERR Trackside: CLUSTER ${quoted} needs a direct connection to the server`)
  );
};

/** The rows that `presentAsCluster` has put in a table. The shipped ones go to the upstream. */
const answered = new WeakMap<Command, Handler<Parts>>();

export function presentAsCluster(table: CommandTable): void {
  for (const name of COMMANDS) {
    table.answerLocally(name);
    const command = table.find(name);
    for (const each of [command, ...(command.subcommands?.values() ?? [])])
      answered.set(each, name === 'cluster' ? cluster : () => OK);
  }
}

export const clusterHandlerOf = (command: Command): Handler<Parts> | undefined =>
  answered.get(command);
