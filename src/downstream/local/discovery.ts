// A Cluster or Sentinel client that meets a plain port reports only that it found no node. Its
// question still goes to the upstream, and the log names the setting that would answer it.
import type { Command } from '../../commands/command.js';
import { isError } from '../../resp/encode.js';
import type { Editor } from './handler.js';

const FOR_CLUSTER =
  'A client asked for the map of a cluster. If it is a Cluster client, start the proxy with --present-as cluster';
const FOR_SENTINEL =
  'A client sent SENTINEL to the Redis port. Give Sentinel clients the port of --sentinel-listen';

/** By proxy, what it has logged. Some standalone clients ask on every connection. */
const logged = new WeakMap<object, Set<string>>();

const logOnce =
  (message: string): Editor<'connection' | 'protocol'> =>
  ({ connection, protocol, services }, args, reply) => {
    const messages = logged.get(services) ?? new Set();
    if (!messages.has(message)) services.log.warn({ client: connection.address }, message);
    logged.set(services, messages.add(message));
    const { table, topology } = services;
    const command: Command = table.resolve(table.find(args[0]!), args);
    const isResp2 = topology.anyNode?.facts?.knowsHello === false;
    return protocol === 3 && isResp2 && !isError(reply) ? command.toResp3(reply, { args }) : reply;
  };

export const discoveryEditors: Record<string, Editor> = {
  'cluster|slots': logOnce(FOR_CLUSTER),
  'cluster|shards': logOnce(FOR_CLUSTER),
  'cluster|nodes': logOnce(FOR_CLUSTER),
  sentinel: logOnce(FOR_SENTINEL),
};
