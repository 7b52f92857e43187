import type { LRUCache } from 'lru-cache';
import type { CommandTable } from '../commands/table.js';
import type { Settings } from '../config/settings.js';
import type { Bytes } from '../resp/encode.js';
import type { Counters } from '../telemetry/counters.js';
import type { Log } from '../telemetry/log.js';
import type { Dialer } from './links/dialer.js';
import type { ScriptStore } from './scripts/store.js';

export interface UpstreamSetup {
  readonly settings: Settings;
  readonly dialer: Dialer;
  readonly table: CommandTable;
  readonly counters: Counters;
  readonly log: Log;
}

/** What all the nodes and links of one proxy share. */
export interface UpstreamContext extends UpstreamSetup {
  readonly scripts: ScriptStore;
  /** By principal, the AUTH command that the upstream accepted last. */
  readonly latestLogins: LRUCache<Bytes, readonly Bytes[]>;
  /** The size of all commands that are waiting for the upstream. */
  readonly waiting: { bytes: number };
  /** What a client's login has shown of the server, for a proxy that has no login of its own. */
  factsFromClient?: {
    readonly infoFromClient: ReadonlyMap<string, string>;
    readonly clockOffset: number;
  };
}
