// Subscriptions and MONITOR.
import { word } from '../../commands/arguments.js';
import type { Args, Command } from '../../commands/command.js';
import { bulk, bulks, type Bytes, error, integer, isError, nil } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { type Identity, scopeOf } from '../../upstream/access/scope.js';
import type { Lease } from '../../upstream/routing.js';
import { NO_LEASE } from '../state/route.js';
import type { Caller } from '../services.js';
import { SubscriberLink } from '../state/subscriber-link.js';
import { arityError } from './errors.js';
import type { Handler } from './handler.js';
import { isFeedLink, subscribeFeedLink } from '../tiers/sidecars.js';

const OTHER_USER = error(
  'ERR Trackside: leave the subscriptions made as another user before making more',
);

type Parts =
  | 'labels'
  | 'route'
  | 'replies'
  | 'subscriptions'
  | 'protocol'
  | 'push'
  | 'finish'
  | 'needsFence'
  | 'owedAt';

/** For each link in RESP3, the identity that it has now. */
const movable = new WeakMap<SubscriberLink, { readonly lease: Lease; identity: Identity }>();

function open(client: Caller<Parts>): SubscriberLink | undefined {
  const { identity } = client.route.scope;
  // Only in RESP3 does a link that is subscribed take the AUTH that renews its login.
  const mayRenew = identity.kind === 'client' && (client.protocol === 3 || !!identity.origin);
  const lease = client.route.openLease(scopeOf(identity, 0, mayRenew ? 3 : 2));
  if (!lease) return undefined;
  const link = new SubscriberLink(client, lease, identity, client.services.coherence);
  if (mayRenew) movable.set(link, { lease, identity });
  return link;
}

/** Has the client's subscriptions and MONITOR log in with a newer password of their user. */
export function moveSubscriptions(
  { subscriptions }: Pick<Caller, 'subscriptions'>,
  identity: Identity,
): void {
  for (const link of [subscriptions.pubsub, subscriptions.monitor]) {
    const state = link && movable.get(link);
    if (!state || state.identity === identity || state.identity.user !== identity.user) continue;
    state.identity = identity;
    state.lease.become(scopeOf(identity, 0, 3));
  }
}

/** Unsubscribing from nothing needs no link, and Valkey 8.0 would answer with an error. */
function leaveNothing(
  { protocol }: Caller<'protocol'>,
  name: string,
  [, ...channels]: Args,
): Bytes {
  const header = `${protocol === 3 ? '>' : '*'}3\r\n${bulk(name)}`;
  const named = channels.length > 0 ? channels.map(bulk) : [nil(protocol)];
  return named.map((channel) => header + channel + integer(0)).join('');
}

const runOn =
  (field: 'pubsub' | 'monitor'): Handler<Parts> =>
  async (client, args) => {
    const { subscriptions } = client;
    const name = word(args[0]);
    if (isFeedLink(client) && !subscriptions.pubsub) return subscribeFeedLink(client, args);
    // Redis does not answer a second MONITOR.
    if (field === 'monitor' && subscriptions.monitor) return '';
    if (name.includes('unsub') && !subscriptions.pubsub) return leaveNothing(client, name, args);
    const link = (subscriptions[field] ??= open(client));
    if (!link) return NO_LEASE;
    const isOtherUser = link.identity.user !== client.route.scope.identity.user;
    if (isOtherUser && !name.includes('unsub')) return OTHER_USER;
    const reply = await new Promise<Bytes>((resolve) => link.run(Request.of(args), name, resolve));
    if (!link.isActive) {
      link.close();
      subscriptions[field] = undefined;
    }
    return reply;
  };

/** Sends a subscriber's PING on the link that it means to test. False for any other client. */
export function pingOwnLink(client: Caller<Parts>, request: Request, command: Command): boolean {
  const { replies, subscriptions, protocol } = client;
  const link = subscriptions.pubsub ?? subscriptions.monitor;
  if (!link) return false;
  if (request.count > 2) return replies.answer(command, arityError(command));
  const fill = replies.reserve(replies.asked(command), 'local');
  link.run(request, 'ping', (reply) => {
    if (reply === '' || isError(reply)) return fill(reply);
    // The link's protocol may not be the client's, and in RESP2 a subscriber's PING gets an array.
    const echo = request.args[1];
    if (protocol === 2 && link === subscriptions.pubsub) fill(bulks(['pong', echo ?? '']));
    else fill(echo === undefined ? '+PONG\r\n' : bulk(echo));
  });
  return true;
}

const subscription = runOn('pubsub');

export const subscriptionHandlers: Record<string, Handler> = {
  subscribe: subscription,
  unsubscribe: subscription,
  psubscribe: subscription,
  punsubscribe: subscription,
  ssubscribe: subscription,
  sunsubscribe: subscription,
  monitor: runOn('monitor'),
};
