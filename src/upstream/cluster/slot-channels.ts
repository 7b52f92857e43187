// A shard channel of the proxies' own in each slot. A node ends the subscriptions to it as it gives
// the slot up, which is the only prompt sign of an atomic migration.
import type { Bytes } from '../../resp/encode.js';
import { OWN_CHANNELS } from '../links/blocking.js';
import { slotOf, SLOTS } from './slot.js';

/** For each slot, the lowest number that falls in it. Filled only as far as has been needed. */
let tags: Uint32Array | undefined;
let lastTried = 0;

export function slotChannelOf(key: Bytes): Bytes {
  const slot = slotOf(key);
  tags ??= new Uint32Array(SLOTS);
  while (tags[slot] === 0) tags[slotOf(String(++lastTried))] ||= lastTried;
  return `${OWN_CHANNELS}{${tags[slot]}}`;
}
