// Keys that are used together must share a slot. The proxy checks that itself, since a server may
// not: Valkey 9.1 runs MSETEX on its first key's node, where the other keys are then lost.
import { type Bytes, error } from '../../resp/encode.js';
import type { UpstreamContext } from '../context.js';

const CROSS_SLOT = error("CROSSSLOT Keys in request don't hash to the same slot");

const MOST_LISTED = 8;
const FIX =
  'give these keys one hash tag, such as the prefix {app}:, or send them without MULTI; ' +
  'see docs/clients.md';

const haveLogged = new WeakSet<UpstreamContext>();

const someOf = <Item>(items: Iterable<Item>): Item[] => [...new Set(items)].slice(0, MOST_LISTED);

/** Gives the error. The first is logged, since frameworks seldom show which command it was for. */
export function refuseSlots(
  context: UpstreamContext,
  command: string,
  slots: Iterable<number>,
  commands?: Iterable<string>,
): Bytes {
  if (haveLogged.has(context)) return CROSS_SLOT;
  haveLogged.add(context);
  context.log.warn(
    { command, commands: commands && someOf(commands), slots: someOf(slots), fix: FIX },
    'A client got CROSSSLOT: keys that are used together must be in one slot of the cluster',
  );
  return CROSS_SLOT;
}
