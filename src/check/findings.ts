// Each thing that can be wrong, with its fix.
import { isDeepStrictEqual } from 'node:util';
import { FIXES, fixFor } from '../feeds/choice.js';
import { fitToMemory } from '../config/memory.js';
import type { Settings } from '../config/settings.js';
import { type Address, formatAddress } from '../config/target.js';
import type { Facts } from '../upstream/health/probe.js';
import type { Finding, NodeReport } from './report.js';

const error = (problem: string, fix: string): Finding => ({ level: 'error', problem, fix });
const warning = (problem: string, fix: string): Finding => ({ level: 'warning', problem, fix });

const CREDENTIALS =
  'Give the right password with --upstream-password-file or in the URL, and for an ACL user, ' +
  '--upstream-username.';

const MANAGED_FLAGS =
  'The setting is in the parameter group on ElastiCache and MemoryDB, under Advanced settings on ' +
  'Azure Cache for Redis, and in the Redis configurations of an instance on Memorystore.';

const CONNECTION_FIXES: readonly (readonly [RegExp, string])[] = [
  [
    /is a sentinel/,
    'Give the sentinels and the name of the primary, as in redis+sentinel://host/name.',
  ],
  [/it speaks TLS/, 'The server requires TLS, so begin the URL with rediss.'],
  [
    /does not speak TLS/,
    'Write redis in place of rediss, or give the port on which it speaks TLS.',
  ],
  [/ENOTFOUND|EAI_AGAIN/, 'Correct the host name, or run the check where that name resolves.'],
  [/ECONNREFUSED/, 'Start the server, or correct the host and port in --upstream.'],
  [/ENOENT|EACCES|cannot read/i, 'Correct the path, or let this user open it.'],
  [
    /altnames/,
    'Connect by a name that the certificate lists, or give one with --upstream-servername.',
  ],
  [/certificate has expired/, "Renew the server's certificate."],
  [
    /self.signed|unable to (get|verify)/,
    "Give the authority that signed the server's certificate with --upstream-ca-file.",
  ],
  [
    /alert (certificate|bad certificate|unknown ca)/,
    'Give a client certificate that the server trusts, with --upstream-cert-file and --upstream-key-file.',
  ],
  [/loading|BUSY|MASTERDOWN/i, 'Run the check again when the server is free.'],
  [/max number of clients/, 'Raise maxclients on the server.'],
  [/DENIED/, 'Set a password on the server, or turn its protected-mode off.'],
  [
    /--sentinel-password/,
    'Give --sentinel-password-file, and for an ACL user, --sentinel-username.',
  ],
  [/NOAUTH|WRONGPASS|invalid password/, CREDENTIALS],
  [/CLUSTER NODES/, "Let the proxy's user run CLUSTER NODES."],
  [/not part of a cluster|not a sentinel/, 'Leave +cluster or +sentinel out of the URL.'],
  [/no slot/, 'Finish creating the cluster, as with redis-cli --cluster create.'],
  [/primary/, 'End the URL with a name that SENTINEL MASTERS lists, and let any failover finish.'],
];

export function unreachable(reason: string, { upstream }: Settings): Finding {
  const scheme = upstream.tls
    ? 'If the server requires a client certificate, give --upstream-cert-file and --upstream-key-file. ' +
      'If it does not use TLS, begin the URL with redis in place of rediss.'
    : 'If the server requires TLS, as many managed services do, begin the URL with rediss.';
  const fix = CONNECTION_FIXES.find(([sign]) => sign.test(reason))?.[1];
  return error(
    `Cannot use the upstream: ${reason.trim().replace('not connected yet', 'no answer in time')}`,
    fix ?? `Check --upstream, and any firewall or security group on the way. ${scheme}`,
  );
}

export const NO_SCRIPTS = warning(
  'The server runs no scripts, so most of the newer commands cannot be emulated.',
  'Allow EVAL and EVALSHA, or give --no-polyfill if your clients need none of those commands.',
);

export const unusableFile = (reason: string): Finding =>
  error(reason, 'Correct the path, and give a certificate and its own key, both in PEM.');

const isThisMachine = (host: string): boolean => /^(localhost|127\.0\.0\.1|::1)$/i.test(host);

/** A start finds this by the peer of its connection, but here no proxy is listening. */
export function ownAddress({ upstream, listen }: Settings): Finding | undefined {
  const isOwn = (address: Address): boolean => {
    if ('path' in address || 'path' in listen) return isDeepStrictEqual(address, listen);
    const isHeard = isThisMachine(listen.host) || /^(0\.0\.0\.0|::)$/.test(listen.host);
    const isSameHost = address.host === listen.host || (isHeard && isThisMachine(address.host));
    return isSameHost && address.port === listen.port;
  };
  if (!upstream.addresses.some(isOwn)) return undefined;
  return error(
    `--upstream is ${formatAddress(listen)}, where the proxy itself would listen.`,
    'Name the Redis server in --upstream, or choose another address with --listen.',
  );
}

function feedFinding(node: NodeReport, facts: Facts, settings: Settings): Finding | undefined {
  const managed = facts.configRefusal ? ` ${MANAGED_FLAGS}` : '';
  const notifying = settings.feed === 'keyspace' ? 'keyspace' : 'per-key';
  const reasons = node.passedOver.map(({ reason }) => reason).join();
  const cure = fixFor(settings.feed === 'tracking' ? 'tracking' : notifying, reasons);
  const remedy = cure.startsWith(FIXES[notifying]) ? cure + managed : cure;
  if (node.feed === null) {
    return error(`--feed ${settings.feed} cannot work here, so the proxy would not start.`, remedy);
  }
  if (node.feed === 'none' && !settings.soleWriter) {
    const fix = settings.feed === 'none' ? 'Leave out --feed none.' : remedy;
    return warning(
      'With no feed, the cache is off and trackers hear of writes that bypass this proxy only after --tracking-max-age-without-feed.',
      fix.includes('--sole-writer')
        ? fix
        : `${fix} Or, if every write comes through this one proxy, give --sole-writer.`,
    );
  }
  if (node.feed !== notifying || !facts.configRefusal || settings.feedCanaryKey) return undefined;
  return warning(
    `CONFIG is refused, so nothing proves that notify-keyspace-events includes ${notifying === 'keyspace' ? 'EA' : 'KEA'}. Without it, reads go stale.`,
    `Set it, and give --feed-canary-key so that the proxy proves it by writing that key.${managed}`,
  );
}

/** The first thing that must be fixed, which explains the rest, or else every warning. */
export function findingsOf(node: NodeReport, facts: Facts, settings: Settings): Finding[] {
  // With no credentials at all the proxy still serves, since clients log in as themselves.
  if (node.authentication === 'missing' && node.feed !== null) {
    return [
      warning(`The proxy has no password, so it has no feed: ${facts.lockedOut}`, CREDENTIALS),
    ];
  }
  if (facts.lockedOut) {
    return [error(`The proxy cannot authenticate: ${facts.lockedOut}`, CREDENTIALS)];
  }
  return [
    feedFinding(node, facts, settings),
    node.role === 'replica' &&
      warning('This is a replica: it lags, and refuses writes.', 'To write, name the primary.'),
    node.tls === 'unverified' &&
      warning(
        "The server's certificate is not verified.",
        'Give --upstream-ca-file and leave --upstream-tls-verify on.',
      ),
    facts.info.size === 0 &&
      node.feed !== 'none' &&
      warning(
        "INFO is refused, so other writers' flushes, swaps and changes of role may go unseen.",
        "Let the proxy's user run INFO.",
      ),
  ].filter((finding) => !!finding);
}

/** These hold for the process that runs the check, so it should have the proxy's own limits. */
export const memoryFindings = (settings: Settings): Finding[] =>
  fitToMemory(settings).notes.flatMap(({ isMistake, problem, fix }) =>
    isMistake ? [warning(problem, fix)] : [],
  );

export const unboundedBuffer = (advice: string): Finding =>
  warning('A frozen proxy could take more than its share of the upstream.', advice);
