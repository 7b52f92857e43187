// What the Redis port and the sentinel port share: TLS, and the limit on clients.
import { readFileSync, statSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { ConfigError } from '../config/error.js';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../config/target.js';
import { reasonOf } from '../io/reason.js';
import { error } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';
import type { Log } from '../telemetry/log.js';
import { noteRefusal } from '../telemetry/refusals.js';

const CERTIFICATE_CHECK_MS = 1000;
const TLS_HANDSHAKE_MS = 10_000;
/** Room for connections that are being turned away, or have not finished their TLS handshake. */
const SPARE_CONNECTIONS = 1000;
const FULL = error('ERR max number of clients reached (Trackside --max-clients)');

export interface ServerServices {
  readonly settings: Settings;
  readonly counters: Counters;
  readonly log: Log;
}

/** `clients` holds those that `serve` has been given and that are still there. */
export function createServer(
  services: ServerServices,
  clients: { readonly size: number },
  serve: (socket: net.Socket) => void,
): net.Server {
  const { settings } = services;
  const accept = (socket: net.Socket): void => {
    if (clients.size < settings.maxClients) return serve(socket);
    const { remoteAddress: host, remotePort: port = 0 } = socket;
    noteRefusal(services, 'clients', host && formatAddress({ host, port }));
    socket.on('error', () => socket.destroy()).resume();
    socket.write(FULL);
    socket.destroySoon();
  };
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 300_000,
  };
  const server = settings.tlsCertFile
    ? createSecureServer(services, options, accept)
    : net.createServer(options, accept);
  server.maxConnections = settings.maxClients + SPARE_CONNECTIONS;
  return server;
}

function createSecureServer(
  { settings, log }: ServerServices,
  options: net.ServerOpts,
  accept: (socket: net.Socket) => void,
): tls.Server {
  let version = filesVersion(settings);
  const wantsCertificate = settings.tlsCaFile !== undefined;
  const server = tls.createServer(
    {
      ...options,
      ...readCertificates(settings),
      requestCert: wantsCertificate,
      rejectUnauthorized: wantsCertificate,
      handshakeTimeout: TLS_HANDSHAKE_MS,
    },
    accept,
  );
  // Polled, since Kubernetes replaces a mounted Secret by swapping links, which watchers miss.
  const timer = setInterval(() => {
    const latest = filesVersion(settings);
    if (latest === version) return;
    version = latest;
    try {
      server.setSecureContext(readCertificates(settings));
      log.info({ file: settings.tlsCertFile }, 'Loaded a new certificate');
    } catch (thrown) {
      log.warn({ reason: reasonOf(thrown) }, 'Kept the old certificate');
    }
  }, CERTIFICATE_CHECK_MS).unref();
  server.on('tlsClientError', (thrown, socket) => {
    const isPlain = (thrown as NodeJS.ErrnoException).code === 'ERR_SSL_WRONG_VERSION_NUMBER';
    if (isPlain) log.warn({}, 'A client spoke without TLS to a port that requires it');
    else log.debug({ reason: reasonOf(thrown) }, 'A TLS handshake failed');
    socket.destroy();
  });
  return server.on('close', () => clearInterval(timer));
}

function readCertificates({
  tlsCertFile,
  tlsKeyFile,
  tlsCaFile,
}: Settings): tls.SecureContextOptions {
  try {
    const [cert, key, ca] = [tlsCertFile, tlsKeyFile, tlsCaFile].map((path) =>
      path ? readFileSync(path) : undefined,
    );
    tls.createSecureContext({ cert, key, ca });
    return { cert, key, ca };
  } catch (thrown) {
    throw new ConfigError(`Cannot use --tls-cert-file and --tls-key-file: ${reasonOf(thrown)}`);
  }
}

function filesVersion({ tlsCertFile, tlsKeyFile, tlsCaFile }: Settings): string {
  const versionOf = (path: string | undefined): string => {
    try {
      const { ino, mtimeMs, size } = statSync(path ?? '');
      return `${ino} ${mtimeMs} ${size}`;
    } catch {
      return 'missing';
    }
  };
  return [tlsCertFile, tlsKeyFile, tlsCaFile].map(versionOf).join();
}
