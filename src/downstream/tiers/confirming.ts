// --confirm-hits through two tiers. A middle tier answers a PING by itself, and a read from its own
// cache. So a sidecar sends a PING of its own kind, on its feed's link for its hits and ahead of each
// such read that it forwards. The tier answers that one only once its own feeds have caught up, and
// the hits behind it wait their turn.
import type { Operation } from '../../coherence/operation.js';
import type { Command } from '../../commands/command.js';
import { bulk } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { CONFIRMING_PING } from '../../upstream/links/feed-names.js';
import type { Exchange, Sender } from '../../upstream/routing.js';
import type { Caller, Services } from '../services.js';
import { pongFor } from './sidecars.js';

const CONFIRM: Exchange = { request: Request.of(CONFIRMING_PING), onReply: () => undefined };

export function askTierToConfirm(
  services: Services,
  { command, request }: Operation,
  link: Sender,
): void {
  const { confirmation } = services.coherence;
  if (!confirmation.mustTellTier || !confirmation.isNeededFor(command.keys(request.args))) return;
  services.counters.upstreamCommandsAdded++;
  link.send(CONFIRM);
}

export const asksToConfirm = ({ count, args }: Request): boolean =>
  count === 2 && args[1] === CONFIRMING_PING[1];

/** False if it has to wait. */
export function confirmForSidecar(client: Caller, command: Command): boolean {
  const { replies, subscriptions } = client;
  const { fences, confirmation } = client.services.coherence;
  // With a third tier, no read may go on to its cache before it has confirmed.
  const isBarrier = confirmation.isBehindTier;
  if (isBarrier && replies.length > 0) return false;
  const fill = replies.reserve(replies.asked(command), isBarrier ? 'barrier' : 'local');
  const release = () =>
    fill(subscriptions.isSidecarFeed ? pongFor(client) : bulk(CONFIRMING_PING[1]));
  fences.confirm({ release });
  return true;
}
