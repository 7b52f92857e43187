// Reads that a write could change with no keyspace event. A write that is not known to raise one is
// taken not to: those of vector sets and of modules, and those of arrays without the class `a`.
import type { Command } from '../commands/command.js';
import { isOfArrays, isOfVectorSets, isShipped } from '../commands/table.js';
import { hasSilentTypes } from '../feeds/health/silent-writes.js';
import type { FeedKeeper } from '../feeds/keeper.js';
import { hasArrays } from '../upstream/health/features.js';
import type { ReadInFlight } from './read-in-flight.js';

type Keepers = readonly (FeedKeeper | undefined)[];

/** Any other read fails on a key of such a type, or, like MGET, takes it for absent. */
const OF_ANY_TYPE = new Set(['exists', 'type']);

/** Whether the cache must do without this reply. */
export function mayChangeUnheard(command: Command, read: ReadInFlight, keepers: Keepers): boolean {
  return keepers.some((keeper) => {
    const [feed, facts] = [keeper?.feed, keeper?.node.facts];
    if (!keeper || !feed || !facts) return false;
    // A middle tier reports the absent keys that it cannot vouch for, but is not told of their reads.
    if (feed.kind === 'tracking')
      return !!feed.isRelayed && OF_ANY_TYPE.has(command.name) && hasSilentTypes(facts);
    if (keeper.heartbeat?.silentCommands.hasMetStrangeWrite) return true;
    const dependsOnAbsence = read.hasAbsentKey && command.name !== 'mget';
    if (!dependsOnAbsence && !OF_ANY_TYPE.has(command.name)) return false;
    return hasSilentTypes(facts) || (hasArrays(facts) && !feed.hearsArrays);
  });
}

/** Whether a tracker may hold this reply only for a moment, since it is of such a type. */
export function mayChangeUnheardForTracker(command: Command, keepers: Keepers): boolean {
  if (command.cacheable || command.access !== 'read') return false;
  return keepers.some((keeper) => {
    const feed = keeper?.feed;
    if (!feed || feed.kind === 'tracking') return false;
    return (
      isOfVectorSets(command) ||
      !isShipped(command.name) ||
      (isOfArrays(command) && !feed.hearsArrays)
    );
  });
}
