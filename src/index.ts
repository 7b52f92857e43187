import { type ProxyOptions, resolveSettings } from './config/settings.js';
import { type Address, formatAddress } from './config/target.js';
import { ProxyServer } from './proxy.js';

export type { ProxyOptions };

export interface ProxyHandle {
  /** Where clients connect: `host:port`, or the path of a Unix socket. */
  readonly address: string;
  /** Where health, metrics and the status page are served. Empty if they are off. */
  readonly adminAddress: string;
  /** Zero for a Unix socket, and for an admin port that is off. */
  readonly port: number;
  readonly adminPort: number;
  /** The port of `sentinelListen`, or zero. */
  readonly sentinelPort: number;
  /**
   * Takes a whole new set of options, and logs those that cannot change while it runs. Throws for
   * bad options or certificates, and then changes nothing.
   */
  reload(options: ProxyOptions): void;
  /** Fails `/readyz`, then closes once the clients have gone or the drain period has ended. */
  drain(): Promise<void>;
  /** Disconnects every client and stops. */
  close(): Promise<void>;
}

const originsOf = (options: ProxyOptions) =>
  new Map(
    Object.entries(options).flatMap(([key, value]) =>
      value === undefined ? [] : [[key, 'option'] as const],
    ),
  );

const portOf = (address?: Address): number => (address && 'port' in address ? address.port : 0);

/**
 * Resolves once the upstream has been tried, even if it is down. Rejects for bad options, an
 * address in use, or a feed that was asked for by name and cannot work.
 */
export async function startProxy(options: ProxyOptions): Promise<ProxyHandle> {
  const proxy = new ProxyServer(resolveSettings(options), originsOf(options));
  const { address, adminAddress, sentinelAddress } = await proxy.start();
  return {
    address: formatAddress(address),
    adminAddress: adminAddress ? formatAddress(adminAddress) : '',
    port: portOf(address),
    adminPort: portOf(adminAddress),
    sentinelPort: portOf(sentinelAddress),
    reload: (latest) => {
      try {
        proxy.reload(resolveSettings(latest), originsOf(latest));
      } catch (error) {
        proxy.noteFailedReload(error);
        throw error;
      }
    },
    drain: () => proxy.drain(),
    close: () => proxy.close(),
  };
}
