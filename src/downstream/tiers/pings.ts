// The PINGs between two tiers. A middle tier answers a sidecar's heartbeat by itself, and its PONG
// can be the sidecar's fence because it waits for this proxy's own debt.
//
// Under --confirm-hits that is not enough, and a tier may answer a read from its own cache too. So
// a sidecar sends a PING of another kind, on its feed's link for its hits and ahead of each such
// read that it forwards. The tier answers that once its own feeds have caught up.
import type { Operation } from '../../coherence/operation.js';
import type { Command } from '../../commands/command.js';
import { bulk, bulks, type Bytes } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { CONFIRMING_PING } from '../../upstream/links/feed-names.js';
import type { Exchange, Sender } from '../../upstream/exchange.js';
import type { Caller, Services } from '../services.js';
import { isFeedLink } from './sidecars.js';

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

/** Gives nothing for a PING that is not a sidecar's, and false if it has to wait. */
export function answerSidecarPing(
  client: Caller,
  { count, args }: Request,
  command: Command,
): boolean | undefined {
  if (count === 2 && args[1] === CONFIRMING_PING[1]) return confirm(client, command);
  return count === 1 && isFeedLink(client)
    ? client.replies.answer(command, pongFor(client))
    : undefined;
}

/** The PONG says how long it vouches for, so that staleness does not add up from tier to tier. */
function pongFor({ subscriptions, services }: Caller<'subscriptions'>): Bytes {
  if (!subscriptions.isSidecarFeed) return '+PONG\r\n';
  return bulks(['pong', String(services.middleTier.vouchedMs)]);
}

function confirm(client: Caller, command: Command): boolean {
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
