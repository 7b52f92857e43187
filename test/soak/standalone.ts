import { connect } from '../support/client.js';
import { type Feed, startServerFor } from '../support/feeds.js';
import { startRelay } from '../support/relay.js';
import type { CheckerOptions } from './checker.js';
import { relayFaults } from './faults.js';

/** One server that suits the feed, with a faulty relay in front of it for each proxy. */
export async function standalone(
  feed: Feed,
): Promise<Pick<CheckerOptions, 'upstream' | 'direct' | 'injectFault'>> {
  const server = await startServerFor(feed);
  const relays = [await startRelay(server), await startRelay(server)] as const;
  const direct = await connect({ port: server.port, record: false });
  return {
    upstream: [relays[0].url, relays[1].url],
    direct,
    injectFault: relayFaults(relays, direct),
  };
}
