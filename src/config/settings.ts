import { isIPv4 } from 'node:net';
import type { z } from 'zod';
import { ConfigError } from './error.js';
import { schema, SETTING_KEYS } from './schema.js';
import { nearest } from './spelling.js';
import { type Address, formatAddress } from './target.js';

/** Sizes and times are text, as in '64MiB' and '1.5s', or numbers of bytes and milliseconds. */
export type ProxyOptions = z.input<typeof schema>;

/** Every setting, checked, with sizes in bytes and times in milliseconds. */
export type Settings = Readonly<z.output<typeof schema>>;

type Key = keyof Settings;

const NEEDS: readonly (readonly [Key, Key])[] = [
  ['tlsCertFile', 'tlsKeyFile'],
  ['tlsKeyFile', 'tlsCertFile'],
  ['tlsCaFile', 'tlsCertFile'],
  ['upstreamCertFile', 'upstreamKeyFile'],
  ['upstreamKeyFile', 'upstreamCertFile'],
  ['clientUsername', 'clientPasswordFile'],
  ['sentinelListenName', 'sentinelListen'],
  ['sentinelListenPassword', 'sentinelListen'],
  ['sentinelListenPasswordFile', 'sentinelListen'],
];

const EXCLUDES: readonly (readonly [Key, Key])[] = [
  ['upstreamPassword', 'upstreamPasswordFile'],
  ['sentinelPassword', 'sentinelPasswordFile'],
  ['sentinelListenPassword', 'sentinelListenPasswordFile'],
];

const UPSTREAM_TLS: readonly Key[] = ['upstreamCaFile', 'upstreamCertFile', 'upstreamServername'];

/** Checks options and fills in the defaults. `nameOf` gives a setting's name as the user wrote it. */
export function resolveSettings(
  options: ProxyOptions,
  nameOf: (key: string) => string = (key) => key,
): Settings {
  if (options?.upstream === undefined) {
    throw new ConfigError(`${nameOf('upstream')} is required, as in redis://127.0.0.1:6379.`);
  }
  const parsed = schema.safeParse(options);
  const problems = [
    ...Object.keys(options)
      .filter((key) => !SETTING_KEYS.includes(key))
      .map((key) => `${key} is not a setting. Did you mean ${nearest(key, SETTING_KEYS)}?`),
    ...(parsed.success
      ? conflicts(parsed.data, nameOf)
      : parsed.error.issues.map(({ path, message }) => `${nameOf(String(path[0]))} ${message}`)),
  ];
  if (!parsed.success || problems.length > 0) throw new ConfigError(problems.join('\n'));
  const settings = withLonePassword(parsed.data);
  // The setting, where it is given, overrules an option in the URL.
  const isUnverified =
    settings.upstream.skipsVerification && options.upstreamTlsVerify === undefined;
  return isUnverified ? { ...settings, upstreamTlsVerify: false } : settings;
}

function conflicts(settings: Settings, nameOf: (key: string) => string): string[] {
  const has = (key: Key) => settings[key] !== undefined;
  return [
    ...NEEDS.filter(([key, other]) => has(key) && !has(other)).map(
      ([key, other]) => `${nameOf(key)} needs ${nameOf(other)} as well.`,
    ),
    ...EXCLUDES.filter((pair) => pair.every(has)).map(
      ([key, other]) => `${nameOf(key)} and ${nameOf(other)} are both set. Keep one.`,
    ),
    ...(settings.shadow && !settings.cache
      ? [`${nameOf('shadow')} measures the cache, which is off (${nameOf('cache')}). Change one.`]
      : []),
    ...listenerConflicts(settings, nameOf),
    // Ignoring these would send in the clear what the operator believes is encrypted.
    ...UPSTREAM_TLS.filter((key) => has(key) && !settings.upstream.tls).map(
      (key) => `${nameOf(key)} is for TLS, so ${nameOf('upstream')} must begin with rediss.`,
    ),
  ];
}

const isPrivate = (address: Address): boolean =>
  'path' in address ||
  ['localhost', '::1'].includes(address.host) ||
  (isIPv4(address.host) && address.host.startsWith('127.'));

/** A reload keeps the old listeners, so these are checked on its outcome too. */
export function listenerConflicts(settings: Settings, nameOf: (key: string) => string): string[] {
  const { listen, sentinelListen, presentAs, announce } = settings;
  const givesAddress = presentAs === 'cluster' || sentinelListen !== undefined;
  const hasSocketFile = 'path' in listen || (sentinelListen && 'path' in sentinelListen);
  const admitsStrangers = !isPrivate(listen) && !settings.tlsCaFile;
  return [
    givesAddress &&
      hasSocketFile &&
      !announce?.port &&
      `Cluster and Sentinel clients are given a host and a port, so with a Unix socket ${nameOf('announce')} must name both.`,
    settings.clientPasswordFile &&
      admitsStrangers &&
      !settings.exposeClientLogin &&
      `${nameOf('clientPasswordFile')} gives its user to whoever can connect, and others can reach ${formatAddress(listen)}. Listen on 127.0.0.1, require certificates with ${nameOf('tlsCaFile')}, or set ${nameOf('exposeClientLogin')}.`,
  ].filter((problem): problem is string => !!problem);
}

/** In `redis://word@host` the word is the password, as for redis-cli, unless one is set apart. */
function withLonePassword(settings: Settings): Settings {
  const { upstream, upstreamPassword, upstreamPasswordFile } = settings;
  if ((upstream.password ?? upstreamPassword ?? upstreamPasswordFile) !== undefined) {
    return settings;
  }
  return {
    ...settings,
    upstream: { ...upstream, username: undefined, password: upstream.username },
  };
}
