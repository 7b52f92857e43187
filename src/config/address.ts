// No message here quotes its input: a mistyped URL can put a password in any position.
import { isIPv6 } from 'node:net';
import { ConfigError } from './error.js';
import { nearest } from './spelling.js';
import type { Address, UpstreamTarget } from './target.js';
import { beginsWithOption, NO_DATABASE, withOptions } from './url-options.js';

const LOOPBACK = '127.0.0.1';
const REDIS_PORT = 6379;
const SENTINEL_PORT = 26379;
/** The kernel's limit on macOS and the BSDs. Node cuts a longer path short without a word. */
const MAX_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

const SCHEME = /^(?:redis|valkey)(s?)(?:[+-](sentinel|cluster))?$/;
const SOCKET_SCHEME = /^(?:(?:redis|valkey)\+)?(?:unix|socket)$/;
/** As Predis, Docker links and some consoles write them. */
const SCHEME_ALIASES = new Map([
  ['tcp', 'redis'],
  ['tls', 'rediss'],
  ['ssl', 'rediss'],
]);
const SCHEMES = ['', '+sentinel', '+cluster']
  .flatMap((topology) => [`redis${topology}`, `rediss${topology}`])
  .concat('unix');

/** `host:port`, `[::1]:port`, a port alone, which means loopback, or the path of a socket. */
export function parseListenAddress(text: string): Address {
  const path = /^(?:unix:(?:\/\/)?(?=[./])|(?=\.{0,2}\/))(.+)$/i.exec(text)?.[1];
  if (path !== undefined) return socketAddress(path);
  if (/^(rediss|valkeys|tls|https):\/\//i.test(text)) {
    throw new ConfigError('takes a host and a port. --tls-cert-file turns on TLS for clients.');
  }
  const bare = text.replace(/^(?:tcp|redis|valkey|http):\/\/(.*?)\/?$/i, '$1');
  return parseHostAndPort(/^\d+$/.test(bare) ? `:${bare}` : bare, undefined);
}

/** `host` or `host:port`. Port 0 stands for the one that the proxy listens on. */
export function parseAnnouncedAddress(text: string): { host: string; port: number } {
  const address = /^(\d*$|:\d)/.test(text) ? undefined : parseHostAndPort(text, 0);
  if (address && !['0.0.0.0', '::'].includes(address.host)) return address;
  throw new ConfigError('needs a host that clients can reach, as in trackside.default.svc:6380.');
}

/** A URL, or a connection string as Azure gives it: `host:6380,password=word,ssl=True`. */
export function parseUpstream(text: string): UpstreamTarget {
  const [first = '', ...parts] = text.split(',');
  if (/^[\w.-]+(:\d+)?\s*$/.test(first) && parts.some(beginsWithOption)) {
    const hosts = [first, ...parts.filter((part) => !part.includes('=') && part.trim())];
    return withOptions(
      parseUrl(hosts.join()),
      parts.filter((part) => part.includes('=')),
    );
  }
  const start = startOfOptions(text);
  const options = text
    .slice(start + 1)
    .split(/[&#]/)
    .map(percentDecode);
  return withOptions(parseUrl(text.slice(0, start)), options);
}

/** A password may hold ? and # unescaped, so options begin after the last @, unless one holds it. */
function startOfOptions(text: string): number {
  const [beforeQuery] = /^(\w[\w+-]*:\/\/)?[\w.-]+(:\d+)?(\/\d*)?(?=\?)/.exec(text) ?? [];
  if (beforeQuery && beginsWithOption(text.slice(beforeQuery.length + 1)))
    return beforeQuery.length;
  return /[?#][^@]*$/.exec(text)?.index ?? text.length;
}

function parseUrl(text: string): UpstreamTarget {
  if (/^(redis|valkey)-cli\s/.test(text)) {
    throw new ConfigError('takes a URL such as redis://host:6379, and not a whole command.');
  }
  if (/(^|\/\/)\$[({]?\w+/.test(text.slice(text.lastIndexOf('@') + 1))) {
    throw new ConfigError('holds the name of a variable that nothing has expanded.');
  }
  if (/^(redis|valkey)[a-z+]*(:\/(?!\/)|\/\/)/i.test(text)) {
    throw new ConfigError('needs two slashes after a colon, as in redis://127.0.0.1:6379.');
  }
  const [, written, rest = text] = /^([a-z+-]+):\/\/(.*)$/is.exec(text) ?? [];
  const named = written?.toLowerCase() ?? (/^(unix:)?\.{0,2}\//.test(text) ? 'unix' : 'redis');
  const scheme = SCHEME_ALIASES.get(named) ?? named;
  if (/^https?$/.test(scheme)) {
    throw new ConfigError('is a web address. Give the Redis endpoint, as in rediss://host:6379.');
  }
  if (SOCKET_SCHEME.test(scheme)) return parseSocketUrl(rest.replace(/^unix:/, ''));
  const [known, secure, kind] = SCHEME.exec(scheme) ?? [];
  if (!known) {
    throw new ConfigError(`has an unknown scheme. Did you mean ${nearest(scheme, SCHEMES)}://?`);
  }
  const topology = kind === 'sentinel' || kind === 'cluster' ? kind : 'standalone';

  // Cutting at the last @ lets a password hold @, /, ? and # unescaped.
  const at = rest.lastIndexOf('@');
  const location = rest.slice(at + 1);
  const [hosts = '', ...path] = location.replace(/\/$/, '').split('/');
  const primaryName = topology === 'sentinel' ? percentDecode(path.shift() ?? '') : undefined;
  if (primaryName === '') {
    throw new ConfigError('must name the primary, as in redis+sentinel://host:26379/mymaster.');
  }
  if (path.length > 0 && path.join('/') !== '0') {
    throw new ConfigError(NO_DATABASE);
  }
  return {
    topology,
    addresses: parseHosts(hosts, topology),
    tls: secure === 's',
    ...parseCredentials(rest.slice(0, Math.max(at, 0))),
    primaryName,
  };
}

function parseHosts(hosts: string, topology: UpstreamTarget['topology']): Address[] {
  const list = hosts.split(',').map((host) => host.trim());
  if (list.length > 1 && topology === 'standalone') {
    throw new ConfigError('names several hosts. Use redis+cluster:// or redis+sentinel://.');
  }
  return list.map((host) => {
    if (/^\d*$/.test(host)) throw new ConfigError('needs a host, as in redis://127.0.0.1:6379.');
    const address = parseHostAndPort(host, topology === 'sentinel' ? SENTINEL_PORT : REDIS_PORT);
    if (address.port === 0) throw new ConfigError('needs a port from 1 to 65535.');
    return address;
  });
}

function parseSocketUrl(rest: string): UpstreamTarget {
  const at = /^\.{0,2}\//.test(rest) ? -1 : rest.lastIndexOf('@/');
  const path = rest.slice(at + 1);
  if (!/^\.{0,2}\/./.test(path)) {
    throw new ConfigError('needs the path of a socket, as in unix:///run/redis.sock.');
  }
  return {
    topology: 'standalone',
    addresses: [socketAddress(path)],
    tls: false,
    ...parseCredentials(rest.slice(0, Math.max(at, 0))),
    primaryName: undefined,
  };
}

function parseCredentials(text: string): Pick<UpstreamTarget, 'username' | 'password'> {
  const [username = '', ...password] = text.split(':');
  return {
    username: percentDecode(username) || undefined,
    password: percentDecode(password.join(':')) || undefined,
  };
}

/** Text that is not valid percent-encoding, such as `100%sure`, was never encoded. */
function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function socketAddress(path: string): Address {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) {
    throw new ConfigError(`is too long for a socket, whose path holds ${MAX_SOCKET_PATH} bytes.`);
  }
  return { path };
}

function parseHostAndPort(text: string, defaultPort: number | undefined) {
  if (isIPv6(text)) {
    throw new ConfigError('needs brackets around an IPv6 address, as in [::1]:6379.');
  }
  const [matched, ipv6, name, digits] = /^(?:\[(.+)\]|([\w.-]*))(?::(\d+))?$/.exec(text) ?? [];
  const port = digits === undefined ? defaultPort : Number(digits);
  if (!matched || port === undefined || (ipv6 !== undefined && !isIPv6(ipv6))) {
    throw new ConfigError('needs a host and a port, as in 127.0.0.1:6379 or [::1]:6379.');
  }
  if (port > 65535) throw new ConfigError('has a port above 65535.');
  return { host: ipv6 ?? (name || LOOPBACK), port };
}
