import type { Command } from '../commands/command.js';
import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import type { Tracker } from '../tracking/tracker.js';
import type { Scope } from '../upstream/access/scope.js';
import type { KeyInFlight } from './keys-in-flight.js';
import type { ReadInFlight } from './read-in-flight.js';

/** A client's command, with what coherence keeps about it between sending and delivery. */
export class Operation {
  readonly sentAt = clock.now;
  /** Names the shared link for the proxy's questions about its keys, which must not be held up. */
  linkScope: Scope;
  /** Names the shared link that carries the command itself. */
  linkKey = '';
  /** The reply that it got on being run. Missing if it did not run. */
  result: Bytes | undefined = undefined;
  /** Present if its reply may be cached or tracked. */
  read: ReadInFlight | undefined = undefined;
  /** Present until it is answered, if it writes and no feed will say so. */
  silentWrites: readonly KeyInFlight[] | undefined = undefined;
  /** Keys whose invalidations must wait for its reply. */
  ownWrites: readonly (Bytes | null)[] | undefined = undefined;
  /** Its TTLs may have been asked for ahead of its own client's earlier write, as in a MULTI. */
  isBehindOwnWrite = false;
  /** For NOLOOP on the tracking feed: whether its lease has the server track its keys once more. */
  leaseTracking: 'none' | 'wanted' | 'done' = 'none';

  constructor(
    readonly request: Request,
    readonly command: Command,
    readonly scope: Scope,
    /** The client's, if it has tracking on. */
    readonly tracker: Tracker | undefined,
    /** Whether the keys it reads are to be tracked. */
    readonly isTracked: boolean,
  ) {
    this.linkScope = scope;
  }
}
