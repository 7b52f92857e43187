import type { SettingsReport } from '../config/in-force.js';
import type { Bytes } from '../resp/encode.js';
import type { Counters } from './counters.js';

export type FeedKind = 'tracking' | 'per-key' | 'keyspace' | 'none';
export const TRACKING_MODES = ['default', 'optin', 'optout', 'bcast'] as const;
export type TrackingMode = (typeof TRACKING_MODES)[number];

export interface NodeView {
  /** `host:port` or a socket path, never with credentials. */
  readonly address: string;
  /** Reachable, answering and not loading. */
  readonly up: boolean;
  /** What the server said, if it does not let the proxy's own links in. */
  readonly loginRefusal: string | undefined;
  readonly version: string | undefined;
  readonly role: 'primary' | 'replica' | undefined;
  readonly sharedLinks: number;
  readonly leasedLinks: number;
  /** Missing until one has been chosen. */
  readonly feed: FeedKind | undefined;
  /** False during a gap, and always for `none`. */
  readonly feedHealthy: boolean;
  /** The feed is connected but behind, so cached replies are kept and not served. */
  readonly feedLate: boolean;
  /** Why the feed was lost, or has not started. */
  readonly feedTrouble: string | undefined;
  /** The round trip of the last heartbeat. */
  readonly feedLagMs: number;
  readonly budget: {
    /** What all the proxies together may take of the node's memory. */
    readonly bytes: number;
    /** The node's whole tracking table, and this proxy's subscriptions. */
    readonly usedBytes: number;
    /** It has lately kept a key from being held. */
    readonly limited: boolean;
    readonly proxies: number;
  };
}

export interface ClientView {
  readonly id: number;
  readonly address: string;
  readonly name: Bytes;
  readonly user: Bytes;
  readonly protocol: 2 | 3;
  readonly database: number;
  readonly tracking: TrackingMode | 'off';
  readonly blocked: boolean;
  readonly ageSeconds: number;
  /** Since the clients were last listed, or else since it connected. */
  readonly commandsPerSecond: number;
}

export interface Snapshot {
  readonly version: string;
  readonly uptimeSeconds: number;
  readonly ready: boolean;
  /** Why it is not ready. */
  readonly reason: string | undefined;
  readonly topology: 'standalone' | 'sentinel' | 'cluster';
  readonly nodes: readonly NodeView[];
  readonly clients: number;
  readonly blockedClients: number;
  readonly trackingClients: Readonly<Record<TrackingMode, number>>;
  readonly trackedKeys: number;
  readonly trackedItems: number;
  readonly trackedPrefixes: number;
  readonly cache: {
    readonly enabled: boolean;
    /** It is kept and measured, but serves no hit. */
    readonly shadow: boolean;
    /** Which keys are under `--confirm-hits`. */
    readonly confirms: 'none' | 'some' | 'all';
    readonly confirmedHits: number;
    /** False while the whole cache has stood down. */
    readonly paying: boolean;
    /** Kinds of key, such as `session:*`, that have stood down by themselves. */
    readonly kindsNotPaying: number;
    readonly entries: number;
    readonly bytes: number;
    readonly maxBytes: number;
  };
}

/** All that `admin/` can see of a running proxy. */
export interface ProxyView {
  readonly counters: Counters;
  /** By `Command.id`. */
  readonly commandNames: readonly string[];
  snapshot(): Snapshot;
  settings(): SettingsReport;
  /** These are parts of key names, and so are as private. */
  kindsNotPaying(): Bytes[];
  /** The busiest first. */
  clients(limit: number): ClientView[];
}
