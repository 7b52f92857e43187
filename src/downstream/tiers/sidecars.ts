// Answers the subscriptions and polls of proxies that have this one as their upstream, without
// asking the server.
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import { bulk, type Bytes, error, integer, isError, verbatim } from '../../resp/encode.js';
import { formatTierReport, TIER_SECTION } from '../../upstream/health/tier-report.js';
import { INVALIDATIONS, isFeedLinkName } from '../../upstream/links/feed-names.js';
import type { Caller } from '../services.js';
import { askUpstream, type Handler } from '../local/handler.js';

/** Markers, the early fence and notifications rest on the order of one server's own messages. */
const ONLY_INVALIDATIONS = error(
  `ERR Trackside: a proxy behind another can subscribe only to ${INVALIDATIONS}`,
);
const NO_UPSTREAM = error('ERR Trackside: no upstream is known');

/** For each client, the login and state of permissions under which it was last allowed INFO. */
const allowedReports = new WeakMap<object, string>();

export const isFeedLink = ({ labels, protocol }: Caller<'labels' | 'protocol'>): boolean =>
  protocol === 2 && isFeedLinkName(labels.name);

/** Invalidations are this proxy's own messages, so hearing them takes no link to the upstream. */
export function subscribeFeedLink({ subscriptions }: Caller<'subscriptions'>, args: Args): Bytes {
  const isForInvalidations = word(args[0]) === 'subscribe' && args[1] === INVALIDATIONS;
  if (!isForInvalidations || args.length > 2) return ONLY_INVALIDATIONS;
  subscriptions.isSidecarFeed = true;
  return `*3\r\n${bulk('subscribe')}${bulk(INVALIDATIONS)}${integer(1)}`;
}

export const asksForTierReport = (args: Args): boolean =>
  args.length === 2 && word(args[1]) === TIER_SECTION;

/** The upstream is asked only whether the user may run INFO, and while it seems to be away. */
export const tierReport: Handler<'route' | 'protocol'> = (client) => {
  const { middleTier, topology } = client.services;
  const answer = (): Bytes => {
    const report = middleTier.report();
    return report ? verbatim(formatTierReport(report), client.protocol) : NO_UPSTREAM;
  };
  const grounds = `${middleTier.permissions} ${client.route.scope.login}`;
  const isAnswering = topology.anyNode?.liveness.isAnswering;
  if (isAnswering && allowedReports.get(client) === grounds) return answer();
  return askUpstream(client, ['INFO', 'cpu']).then((reply) => {
    if (isError(reply)) return reply;
    allowedReports.set(client, grounds);
    return answer();
  });
};
