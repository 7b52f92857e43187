import type { Facts } from './probe.js';

/** Products that speak Redis's protocol, and give a version of their own beside Redis's. */
const OTHER_PRODUCTS = ['kvrocks', 'dragonfly', 'garnet', 'pika'];
/** For a few releases, commands that no older Redis has. */
const FIRST_IN: readonly (readonly [release: number, names: readonly string[]])[] = [
  [500, ['xadd', 'zpopmin']],
  [602, ['getdel', 'lmove']],
  [700, ['lmpop', 'sintercard']],
];

/** Whether the server is not the Redis that it names, and so may have what that Redis lacks. */
export function isLookAlike({ info, release, commandFlags, isTrackside }: Facts): boolean {
  if (OTHER_PRODUCTS.some((name) => info.has(`${name}_version`))) return true;
  // A middle tier lists what it emulates.
  if (release === 0 || isTrackside) return false;
  const isBuiltIn = (name: string) => commandFlags?.get(name)?.includes('module') === false;
  return FIRST_IN.some(([since, names]) => release < since && names.every(isBuiltIn));
}
