// What Redis added from 4.0 to 7.0 that no proxy can supply, and so which version INFO may claim.
import { versionNumber } from './emulation.js';

interface Unsupplied {
  readonly since: string;
  /** For `trackside check` and the manual. */
  readonly what: string;
}

export const UNSUPPLIED: readonly Unsupplied[] = [
  { since: '4.0', what: 'SWAPDB, MEMORY, MODULE and OBJECT FREQ' },
  { since: '5.0', what: 'streams, REPLICAOF and LOLWUT' },
  { since: '6.0', what: 'ACL, and MIGRATE with AUTH2' },
  { since: '6.0', what: 'redis.setresp in a script' },
  { since: '6.2', what: 'FAILOVER, CLIENT UNPAUSE and CLIENT PAUSE WRITE' },
  { since: '7.0', what: 'FUNCTION, FCALL, FCALL_RO and scripts that begin with #!lua' },
  { since: '7.0', what: 'LCS' },
  { since: '7.0', what: 'ENTRIESREAD, and the ENTRIESADDED and MAXDELETEDID of XSETID' },
  { since: '7.0', what: 'COMMAND DOCS, and CONFIG SET with several parameters' },
];

export interface Claim {
  /** The highest `--info-version` whose data types the server has. */
  readonly version: string;
  /** What a program may expect of that version, and would not get. */
  readonly stillFailing: readonly string[];
}

/** Nothing if the server's own version says as much. A program told of Redis 5 expects streams. */
export function safeClaimFor(serverVersion: string | undefined): Claim | undefined {
  const own = versionNumber(serverVersion);
  const version = own >= versionNumber('5.0') ? '7.0.0' : '4.0.0';
  const claimed = versionNumber(version);
  if (own < versionNumber('3.2') || own >= claimed) return undefined;
  const lacking = UNSUPPLIED.filter(
    ({ since }) => versionNumber(since) > own && versionNumber(since) <= claimed,
  );
  return { version, stillFailing: lacking.map(({ what }) => what) };
}
