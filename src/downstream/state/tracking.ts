import type { Operation } from '../../coherence/operation.js';
import type { Tracker } from '../../tracking/tracker.js';
import type { Exchange } from '../../upstream/exchange.js';

/** What decides, command by command, how a client's reads are tracked and its writes marked. */
export class ClientTracking {
  /** CLIENT CACHING was called for the next command. */
  caching = false;
  /** From when NOLOOP may mark its writes. That is never, if its user may not publish markers. */
  mayMarkFrom = Infinity;
  /** Its user may have a leased link track the keys that it writes. */
  mayTrackOnLease = false;
  /** Present while marked writes are in flight: those that wait for their reply. */
  nextBatch: (Exchange & { readonly operation: Operation })[] | undefined;

  constructor(private readonly tracker: Tracker) {}

  /** The client's tracker, if tracking is on. */
  get activeTracker(): Tracker | undefined {
    return this.tracker.mode === 'off' ? undefined : this.tracker;
  }

  tracksReads(caching = this.caching): boolean {
    const { mode } = this.tracker;
    return mode !== 'off' && (mode === 'optin' ? caching : mode !== 'optout' || !caching);
  }
}
