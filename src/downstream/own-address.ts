// How the proxy names itself to clients that discover their server: Cluster and Sentinel clients.
import { createHash } from 'node:crypto';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../config/target.js';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Where a client finds the Redis port, given the address at which it has reached the proxy. */
export function announced({ announce }: Settings, reached: Endpoint): Endpoint {
  // A listener on :: sees IPv4 addresses in a form that clients cannot parse.
  const host = announce?.host ?? reached.host.replace(/^::ffff:(?=\d+\.)/, '');
  return { host, port: announce?.port || reached.port };
}

/** Forty hex digits that follow from the upstream alone, so they outlast a restart or a move. */
export function stableId({ upstream }: Settings, of: 'node' | 'shard' | 'sentinel'): string {
  const names = [of, upstream.primaryName, ...upstream.addresses.map(formatAddress).sort()];
  return createHash('sha256').update(names.join(' ')).digest('hex').slice(0, 40);
}
