// A Cluster or Sentinel client that meets a plain port reports only that it found no node. Its
// question still goes to the upstream, and the log names the setting that would answer it.
import { error, isError } from '../../resp/encode.js';
import type { Editor } from './handler.js';

const FOR_CLUSTER =
  'A client asked for the map of a cluster. If it is a Cluster client, start the proxy with --present-as cluster';
const FOR_SENTINEL =
  'A client sent SENTINEL to the Redis port. Give Sentinel clients the port of --sentinel-listen';
const NO_CLUSTER = error('ERR This instance has cluster support disabled');

/** By proxy, what it has logged. Some standalone clients ask on every connection. */
const logged = new WeakMap<object, Set<string>>();

const logOnce =
  (message: string): Editor<'connection' | 'protocol'> =>
  ({ connection, protocol, services }, args, reply) => {
    const messages = logged.get(services) ?? new Set();
    if (!messages.has(message)) services.log.warn({ client: connection.address }, message);
    logged.set(services, messages.add(message));
    if (isError(reply)) return reply;
    const { table, topology } = services;
    const { isTrackside, knowsHello } = topology.anyNode?.facts ?? {};
    // A middle tier's map would lead the client past this proxy.
    if (isTrackside) return NO_CLUSTER;
    const command = table.resolve(table.find(args[0]!), args);
    return protocol === 3 && knowsHello === false ? command.toResp3(reply, { args }) : reply;
  };

export const discoveryEditors: Record<string, Editor> = {
  'cluster|slots': logOnce(FOR_CLUSTER),
  'cluster|shards': logOnce(FOR_CLUSTER),
  'cluster|nodes': logOnce(FOR_CLUSTER),
  sentinel: logOnce(FOR_SENTINEL),
};
