// Which settings a running proxy can take anew. Any that is not listed here needs a restart.
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from './settings.js';

type Key = keyof Settings;

/** The proxy reads these each time that it uses them, or for each new connection. */
const READ_AT_USE: readonly Key[] = [
  'upstreamUsername',
  'upstreamPassword',
  'upstreamPasswordFile',
  'upstreamCaFile',
  'upstreamCertFile',
  'upstreamKeyFile',
  'upstreamServername',
  'upstreamTlsVerify',
  'connectTimeout',
  'tlsCertFile',
  'tlsKeyFile',
  'tlsCaFile',
  'drainPeriod',
  'privateStatus',
  'announce',
  'sentinelListenName',
  'sentinelListenPassword',
  'sentinelListenPasswordFile',
  'clientUsername',
  'clientPasswordFile',
  'exposeClientLogin',
  'upstreamMemoryBudget',
  'touchKeys',
  'cacheAlways',
  'trackingMaxMemory',
  'trackingMaxAge',
  'trackingMaxAgeWithoutFeed',
  'upstreamWait',
  'lostReply',
  'maxPrefixes',
  'maxLeasedLinks',
  'maxClientInput',
  'maxClientOutput',
  'maxPushBacklog',
  'maxLinkBacklog',
  'pipelineDepth',
  'resp3',
  'infoVersion',
  'helloServer',
  'helloVersion',
  'allowClientKill',
  'allowClientList',
  'allowClientUnblock',
  'allowConfig',
];

/** A change to any of these empties the cache. */
export const CACHE_KEYS: readonly Key[] = [
  'cache',
  'shadow',
  'confirmHits',
  'cacheSize',
  'cacheMaxEntrySize',
  'cacheMaxAge',
  'cacheInclude',
  'cacheExclude',
  'trackingTableMaxKeys',
];

export const LOG_KEYS: readonly Key[] = ['logLevel', 'logFormat'];

export const RELOADABLE: readonly Key[] = [
  ...READ_AT_USE,
  ...CACHE_KEYS,
  ...LOG_KEYS,
  'auditRate',
  'topKeys',
];

const LISTENER_FILES: readonly Key[] = ['tlsCertFile', 'tlsKeyFile', 'tlsCaFile'];

/** A listener cannot begin or cease to speak TLS, or to ask for certificates. */
const changesListener = (running: Settings, wanted: Settings): boolean =>
  LISTENER_FILES.some((key) => (running[key] === undefined) !== (wanted[key] === undefined));

const withoutLogin = ({ upstream }: Settings) => ({ ...upstream, username: '', password: '' });

function canChange(key: Key, running: Settings, wanted: Settings): boolean {
  // The login and the certificates of another server must not be sent to this one.
  const isSameServer = isDeepStrictEqual(withoutLogin(running), withoutLogin(wanted));
  if (key === 'upstream') return isSameServer;
  if (!isSameServer && /^(upstream|client)(Username|Password|Servername|Tls|\w+File)/.test(key))
    return false;
  if (LISTENER_FILES.includes(key)) return !changesListener(running, wanted);
  return RELOADABLE.includes(key);
}

/** The settings that differ, by whether the running proxy can take them. */
export function compareSettings(running: Settings, wanted: Settings) {
  const keys = Object.keys({ ...running, ...wanted }) as Key[];
  const changed = keys.filter((key) => !isDeepStrictEqual(running[key], wanted[key]));
  return {
    applied: changed.filter((key) => canChange(key, running, wanted)),
    needRestart: changed.filter((key) => !canChange(key, running, wanted)),
  };
}
