// The names by which servers, other proxies and a middle tier know a feed's links.
export const INVALIDATIONS = '__redis__:invalidate';
export const FEED_LINK_NAME = 'trackside-feed-';
const WHOLE_FEED_LINK_NAME = new RegExp(`^${FEED_LINK_NAME}[0-9a-f]{12}$`);

export const isFeedLinkName = (name: string): boolean => WHOLE_FEED_LINK_NAME.test(name);

/** A middle tier answers this only once its own feeds have reported all that came before it. */
export const CONFIRMING_PING = ['PING', '__trackside__:confirm'] as const;
