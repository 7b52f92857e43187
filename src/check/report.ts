// What `trackside check` finds. With --json, this is what it prints.
import type { Claim } from '../commands/emulation/unsupplied.js';
import type { UpstreamTarget } from '../config/target.js';
import type { FeedKind } from '../telemetry/view.js';

export interface Finding {
  /** An error must be fixed before deploying. With a warning, the proxy gives less than it could. */
  readonly level: 'error' | 'warning';
  readonly problem: string;
  readonly fix: string;
}

export interface Guarantee {
  readonly id: string;
  readonly name: string;
  /** What it leaves out on this server. Null when it holds in full. */
  readonly limit: string | null;
}

export interface NodeReport {
  readonly address: string;
  readonly version: string | null;
  readonly role: 'primary' | 'replica' | null;
  readonly tls: 'off' | 'verified' | 'unverified';
  readonly authentication: 'not needed' | 'accepted' | 'missing' | 'refused';
  /** Null when the feed that was asked for cannot work, so the proxy would not start. */
  readonly feed: FeedKind | null;
  readonly passedOver: readonly { readonly feed: FeedKind; readonly reason: string }[];
  readonly cache: boolean;
  /** The commands, and the options of others, that the proxy would emulate there. */
  readonly gains: { readonly commands: readonly string[]; readonly options: readonly string[] };
  /** The --info-version that is safe there. Null if none above the server's own is. */
  readonly infoVersion: Claim | null;
  /** What starting the proxy would change on the server. */
  readonly changes: readonly string[];
  readonly guarantees: readonly Guarantee[];
}

export interface Report {
  readonly result: 'ready' | 'warnings' | 'failed';
  readonly topology: UpstreamTarget['topology'];
  /** Those that answered. */
  readonly nodes: readonly NodeReport[];
  /** `address` is null where the finding is not about one node. */
  readonly findings: readonly (Finding & { readonly address: string | null })[];
}
