// What the cache may answer. A sidecar asks for the PTTL of each key that it is about to hold, so
// that is cached too: a fleet that reads a changed key again then costs the server one reading.
import type { Entry } from '../../cache/entry.js';
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import { type Bytes, integer } from '../../resp/encode.js';
import type { Caller } from '../services.js';

export const isCacheable = ({ tracker, services }: Caller<'tracker'>, command: Command): boolean =>
  command.cacheable ||
  (tracker.isSidecarReader && command.name === 'pttl' && !services.settings.shadow);

/** A cached PTTL is counted down from its key's deadline, which errs on the early side. */
export function remainingTtl({ deadlines }: Entry, reply: Bytes): Bytes {
  const deadline = deadlines[0]!;
  return deadline < Infinity ? integer(Math.max(Math.floor(deadline - clock.now), 0)) : reply;
}
