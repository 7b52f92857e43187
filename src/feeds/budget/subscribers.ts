// The server's subscribers, from CLIENT LIST: other proxies' feeds, and the application's own.
import type { Contact } from '../../upstream/health/server.js';
import { OWN_CHANNELS } from '../../upstream/links/blocking.js';
import { isFeedLinkName } from '../../upstream/links/feed-names.js';

/** Every proxy subscribes to it, so it counts them. A message names flags that had been off. */
export const FLEET_CHANNEL = `${OWN_CHANNELS}reset`;

export interface Subscriber {
  readonly id: number;
  readonly name: string;
  readonly isFeed: boolean;
  readonly channels: number;
  readonly patterns: number;
  readonly idleSeconds: number;
  /** What the server holds for it because it has not been read. */
  readonly unreadBytes: number;
}

/** Gives nothing where CLIENT LIST is refused. */
export async function listSubscribers({
  control,
  facts,
}: Contact): Promise<Subscriber[] | undefined> {
  const filter = facts.release >= 500 ? ['TYPE', 'pubsub'] : [];
  const list = await control.ask('CLIENT', 'LIST', ...filter);
  if (typeof list !== 'string') return undefined;
  return list
    .split('\n')
    .map(parseClient)
    .filter(({ channels, patterns }) => channels + patterns > 0);
}

/** Before Redis 6.2 a pattern counts once for each subscriber, and later once in all. */
export async function countFeedPatterns(contact: Contact): Promise<number | undefined> {
  const feeds = (await listSubscribers(contact))?.filter(({ isFeed }) => isFeed);
  const isEach = (contact.facts.release || 602) < 602;
  return feeds?.reduce(
    (all, { patterns }) => (isEach ? all + patterns : Math.max(all, patterns)),
    0,
  );
}

function parseClient(line: string): Subscriber {
  const field = (name: string): string => new RegExp(`(?:^| )${name}=(\\S*)`).exec(line)?.[1] ?? '';
  return {
    id: Number(field('id')),
    name: field('name'),
    isFeed: isFeedLinkName(field('name')),
    channels: Number(field('sub')),
    patterns: Number(field('psub')),
    idleSeconds: Number(field('idle')),
    unreadBytes: Number(field('omem')),
  };
}
