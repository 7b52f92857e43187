import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import net from 'node:net';
import { ConfigError } from '../config/error.js';
import { type Address, formatAddress } from '../config/target.js';

/** Thousands of clients may reconnect at once. The kernel lowers this to its own limit. */
const BACKLOG = 4096;

const NO_IPV6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'];

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'is already in use',
  EACCES: 'may not be used by this user',
  EADDRNOTAVAIL: 'is not an address of this machine',
};

/** Resolves with the address that was bound, which differs for port 0. */
export async function listen(server: net.Server, address: Address, flag: string): Promise<Address> {
  if ('path' in address) await removeDeadSocket(address.path);
  try {
    await once(server.listen({ ...address, backlog: BACKLOG }), 'listening');
  } catch (thrown) {
    const { code = '', message } = thrown as NodeJS.ErrnoException;
    // The manifests listen on every address of both kinds, and some kernels have no IPv6.
    if ('host' in address && address.host === '::' && NO_IPV6.includes(code)) {
      return listen(server, { ...address, host: '0.0.0.0' }, flag);
    }
    const cause = CAUSES[code] ?? `cannot be listened on (${message})`;
    throw new ConfigError(`${formatAddress(address)} ${cause}. Choose another with --${flag}.`);
  }
  return 'path' in address
    ? address
    : { ...address, port: (server.address() as net.AddressInfo).port };
}

/** A process that was killed leaves its socket file behind. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => undefined))?.isSocket()) return;
  const socket = net.connect(path);
  try {
    await once(socket, 'connect');
    socket.destroy();
  } catch (thrown) {
    if ((thrown as NodeJS.ErrnoException).code === 'ECONNREFUSED') await unlink(path);
  }
}
