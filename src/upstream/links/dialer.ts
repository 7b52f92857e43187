import { readFileSync } from 'node:fs';
import net from 'node:net';
import { resolve } from 'node:path';
import tls from 'node:tls';
import { readSecretFile } from '../../config/secret.js';
import type { Settings } from '../../config/settings.js';
import type { Address } from '../../config/target.js';
import { readBuffer, type Reader } from '../../io/direct.js';
import { type Auth, RenewableLogin } from '../access/renewable-login.js';

const KEEPALIVE_MS = 15_000;

/** Opens connections. Names, passwords and certificates are read anew for each. */
export class Dialer {
  /** Where the proxy itself listens, once it does. */
  listener: net.AddressInfo | string | null = null;
  /** Each is called with the proxy's own AUTH when its password has been renewed, and proven. */
  readonly onRenewal = new Set<(auth: Auth) => void>();
  private renewable: { user: string | undefined; login: RenewableLogin } | undefined;

  constructor(readonly settings: Settings) {}

  /** The proxy's own AUTH command, if it has credentials. */
  ownAuth(): string[] | undefined {
    const { upstream, upstreamUsername, upstreamPassword } = this.settings;
    return (
      this.renewableLogin()?.latest.slice() ??
      authCommand(upstreamUsername ?? upstream.username, upstreamPassword ?? upstream.password)
    );
  }

  /** The proxy's own login, if its password is in a file. Throws if that has never been read. */
  renewableLogin(): RenewableLogin | undefined {
    const { settings } = this;
    const { upstreamPasswordFile: firstPath } = settings;
    const user = settings.upstreamUsername ?? settings.upstream.username;
    if (firstPath === undefined) return (this.renewable = undefined);
    if (!this.renewable || this.renewable.user !== user) {
      const read = () =>
        authCommand(user, readSecretFile(settings.upstreamPasswordFile ?? firstPath))!;
      this.renewable = { user, login: new RenewableLogin('--upstream-password-file', read) };
    }
    return this.renewable.login;
  }

  tlsOptions(address: Address): tls.ConnectionOptions | undefined {
    const { settings } = this;
    if (!settings.upstream.tls) return undefined;
    const read = (path: string | undefined) => (path ? readFileSync(path) : undefined);
    return {
      ca: read(settings.upstreamCaFile),
      cert: read(settings.upstreamCertFile),
      key: read(settings.upstreamKeyFile),
      ...this.serverNames(address),
      rejectUnauthorized: settings.upstreamTlsVerify,
    };
  }

  /** Whether this connection has reached the proxy's own listener, under whatever name. */
  leadsToProxy(
    address: Address,
    { remoteAddress = '', remotePort, localAddress }: net.Socket,
  ): boolean {
    const { listener } = this;
    if (listener === null) return false;
    if (typeof listener === 'string')
      return 'path' in address && resolve(address.path) === resolve(listener);
    if (remotePort !== listener.port) return false;
    const isLocal = remoteAddress === localAddress || remoteAddress.startsWith('127.');
    if (listener.address === '0.0.0.0') return isLocal && net.isIPv4(remoteAddress);
    return listener.address === '::' ? isLocal : remoteAddress === listener.address;
  }

  /** Throws if a certificate cannot be read. Later faults are the socket's `error` events. */
  dial(address: Address, onOpen: () => void, onRead: Reader): net.Socket {
    const callback = (length: number): boolean => {
      onRead(readBuffer, length);
      return true;
    };
    const secure = this.tlsOptions(address);
    const options = { ...address, ...secure, onread: { buffer: readBuffer, callback } };
    const socket = secure ? tls.connect(options, onOpen) : net.connect(options, onOpen);
    socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
    // The kernel accepts for a server that is busy. Its TLS handshake has to wait, and may.
    const { connectTimeout } = this.settings;
    const timer = setTimeout(() => {
      if (socket.connecting) socket.destroy(new Error(`no connection within ${connectTimeout} ms`));
    }, connectTimeout);
    const stopTimer = () => clearTimeout(timer);
    return socket.once('connect', stopTimer).once('close', stopTimer);
  }

  /** A cluster may announce its nodes by IP, under a certificate that has only the seed's name. */
  private serverNames(address: Address): tls.ConnectionOptions {
    const { upstream, upstreamServername } = this.settings;
    if (upstreamServername || !('host' in address)) return { servername: upstreamServername };
    if (!net.isIP(address.host)) return { servername: address.host };
    const seeds = upstream.addresses.flatMap((seed) => ('host' in seed ? seed.host : []));
    const seedName = seeds.find((host) => !net.isIP(host));
    if (!seedName || upstream.topology === 'sentinel' || seeds.includes(address.host)) return {};
    return {
      servername: seedName,
      checkServerIdentity: (_, certificate) =>
        tls.checkServerIdentity(address.host, certificate) &&
        tls.checkServerIdentity(seedName, certificate),
    };
  }
}

/** The default user goes unnamed, since AUTH takes one argument before Redis 6. */
export function authCommand(user?: string, password?: string): string[] | undefined {
  if (user && user !== 'default') return ['AUTH', user, password ?? ''];
  return password ? ['AUTH', password] : undefined;
}
