// PUBSUB's answers, without the subscriptions that the feeds of this and other proxies hold.
import { elements, stringOf } from '../../resp/decode.js';
import { array, bulk, type Bytes, integer } from '../../resp/encode.js';
import { isKeyspacePattern } from '../../upstream/keyspace-channels.js';
import { OWN_CHANNELS } from '../../upstream/links/blocking.js';
import type { Services } from '../services.js';
import type { Editor } from './handler.js';

/** The upstream cannot say who is on such a channel, so only this proxy's clients are shown. */
const isFeedChannel = (channel: Bytes): boolean =>
  channel.startsWith(OWN_CHANNELS) ||
  /^(__key(space|event)@\d+__:|__redis__:invalidate$)/.test(channel);

/** How many of the proxy's clients are subscribed to each channel, or to each pattern. */
function countSubscribers({ clients }: Services, kind: '' | 'p'): Map<Bytes, number> {
  const counts = new Map<Bytes, number>();
  for (const { subscriptions } of clients.all()) {
    for (const name of subscriptions.pubsub?.channels[kind] ?? []) {
      counts.set(name, (counts.get(name) ?? 0) + 1);
    }
  }
  return counts;
}

const channels: Editor<never> = ({ services }, _, reply) => {
  const names = elements(reply)?.map((name) => stringOf(name) ?? '');
  if (!names) return reply;
  const ofClients = countSubscribers(services, '');
  return array(names.filter((name) => !isFeedChannel(name) || ofClients.has(name)).map(bulk));
};

const numSub: Editor<never> = ({ services }, [, , ...names], reply) => {
  const items = elements(reply);
  if (!items || !names.some(isFeedChannel)) return reply;
  const ofClients = countSubscribers(services, '');
  names.forEach((name, at) => {
    if (isFeedChannel(name)) items[2 * at + 1] = integer(ofClients.get(name) ?? 0);
  });
  return reply.slice(0, reply.indexOf('\n') + 1) + items.join('');
};

const numPat: Editor<never> = async ({ services }, _, reply) => {
  const count = reply.startsWith(':') ? Number(stringOf(reply)) : 0;
  if (count === 0) return reply;
  const { nodes } = services.topology;
  const ofFeeds = await Promise.all(
    nodes.map((node) => services.coherence.feeds.countPatterns(node)),
  );
  const ofClients = [...countSubscribers(services, 'p').keys()];
  const repeats = ofClients.filter(isKeyspacePattern).length * Math.max(nodes.length - 1, 0);
  const hidden = ofFeeds.reduce((sum, one) => sum + one, repeats);
  return integer(Math.max(count - hidden, Math.min(count, ofClients.length)));
};

export const pubsubEditors: Record<string, Editor> = {
  'pubsub|channels': channels,
  'pubsub|numsub': numSub,
  'pubsub|numpat': numPat,
};
