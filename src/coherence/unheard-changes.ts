// Reads that a write could change with no keyspace event, and so unheard on some feeds.
import type { Command } from '../commands/command.js';
import { isOfArrays, isOfVectorSets, isShipped } from '../commands/table.js';
import type { FeedKeeper } from '../feeds/keeper.js';
import type { ReadInFlight } from './read-in-flight.js';

type Keepers = readonly (FeedKeeper | undefined)[];

/** Any other read fails on a key of such a type, or, like MGET, takes it for absent. */
const OF_ANY_TYPE = new Set(['exists', 'type']);

/** Whether the cache must do without this reply. */
export function mayChangeUnheard(command: Command, read: ReadInFlight, keepers: Keepers): boolean {
  return keepers.some((keeper) => {
    if (!keeper?.heartbeat) return false;
    const { feed, silentWrites } = keeper.heartbeat;
    // A middle tier sees only a sidecar's PTTL, and reports the absent keys that it cannot vouch for.
    if (feed.kind === 'tracking' && !feed.isRelayed) return false;
    if (silentWrites.mayChangeAnyKey) return true;
    if (OF_ANY_TYPE.has(command.name)) return silentWrites.exist;
    return silentWrites.mayMakeKeys && read.hasAbsentKey && command.name !== 'mget';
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
