import { word } from '../../commands/arguments.js';
import { stringOf } from '../../resp/decode.js';
import { type Bytes, fromText, isError, verbatim } from '../../resp/encode.js';
import type { Caller, Services } from '../services.js';
import { askUpstream, type Editor } from './handler.js';

type Fields = Record<string, string | number>;

const INCLUDES_OURS = ['trackside', 'default', 'all', 'everything'];

const lines = (fields: Fields): Bytes =>
  fromText(
    Object.entries(fields).reduce((text, [name, value]) => `${text}${name}:${value}\r\n`, ''),
  );

/** Sets fields in one section, adding those that an old server lacks. */
function amend(text: Bytes, section: string, fields: Fields): Bytes {
  return text.replace(new RegExp(`^# ${section}\r\n(?:.+\r\n)*`, 'm'), (found) =>
    Object.entries(fields).reduce((edited, [name, value]) => {
      const [pattern, line] = [new RegExp(`^${name}:.*\r\n`, 'm'), lines({ [name]: value })];
      return pattern.test(edited) ? edited.replace(pattern, () => line) : edited + line;
    }, found),
  );
}

function withOwnFigures(upstreamText: Bytes, services: Services, withSection: boolean): Bytes {
  const { counters, settings, coherence } = services;
  const now = services.snapshot();
  let text = amend(upstreamText, 'Clients', {
    connected_clients: now.clients,
    maxclients: settings.maxClients,
    blocked_clients: now.blockedClients + services.heldUpLinks.countPaused(),
    tracking_clients: coherence.tracking.clientCount,
  });
  text = amend(text, 'Stats', {
    tracking_total_keys: now.trackedKeys,
    tracking_total_items: now.trackedItems,
    tracking_total_prefixes: now.trackedPrefixes,
  });
  // A sidecar's links must all reach one middle tier, whichever server that has behind it.
  text = amend(text, 'Server', { trackside_run_id: services.middleTier.runId });
  if (settings.infoVersion) text = amend(text, 'Server', { redis_version: settings.infoVersion });
  const isCluster = settings.presentAs === 'cluster';
  // A middle tier may present itself otherwise than this proxy does.
  if (isCluster || services.topology.anyNode?.facts?.isTrackside) {
    text = text.replace(/^(redis|server)_mode:.*/gm, `$1_mode:${settings.presentAs}`);
    text = amend(text, 'Cluster', { cluster_enabled: Number(isCluster) });
  }
  if (!withSection) return text;
  const ours = lines({
    trackside_version: now.version,
    trackside_uptime_in_seconds: Math.floor(now.uptimeSeconds),
    trackside_topology: now.topology,
    trackside_nodes: now.nodes.length,
    trackside_feed: [...new Set(now.nodes.map(({ feed }) => feed ?? 'undecided'))].join(),
    trackside_feed_healthy: Number(now.nodes.every(({ feedHealthy }) => feedHealthy)),
    trackside_feed_gaps: counters.feedGaps,
    trackside_polyfill: Number(settings.polyfill),
    trackside_confirms_hits: Number(!services.coherence.confirmation.isBehindOlderTier),
    trackside_cache_enabled: Number(now.cache.enabled),
    trackside_cache_entries: now.cache.entries,
    trackside_cache_bytes: now.cache.bytes,
    trackside_cache_hits: counters.cacheHits,
    trackside_cache_misses: counters.cacheMisses,
    trackside_invalidations: Object.values(counters.invalidations).reduce((a, b) => a + b),
  });
  return `${text}${text && '\r\n'}# Trackside\r\n${ours}`;
}

const readyClients = new WeakSet<object>();

/**
 * An ioredis that wanted a replica from the sentinel port drops a server whose first INFO names
 * another role. It accepts one that names none, whichever it wanted.
 */
function isCheckingRole(client: Caller<'labels'>): boolean {
  const { labels, services } = client;
  if (!services.settings.sentinelListen || !labels['lib-name'].startsWith('ioredis')) return false;
  return !readyClients.has(client) && !!readyClients.add(client);
}

export const editInfo: Editor<'route' | 'protocol' | 'labels'> = async (
  client,
  [, ...named],
  reply,
) => {
  const sections = [...new Set(named.map((name) => word(name)))];
  let replies = [reply];
  // Before Redis 7, INFO takes one section at a time.
  if (named.length > 1 && reply.startsWith('-ERR syntax error')) {
    replies = await Promise.all(sections.map((name) => askUpstream(client, ['INFO', name])));
  }
  const isOnlyOurs = sections.join() === 'trackside';
  const refusal = replies.find(isError);
  if (refusal && !(isOnlyOurs && !refusal.startsWith('-NO'))) return refusal;
  let text = replies.flatMap((part) => stringOf(part) || []).join('\r\n');
  if (named.length === 0 && isCheckingRole(client)) text = text.replace(/^role:.*\r\n/m, '');
  const withSection = named.length === 0 || sections.some((name) => INCLUDES_OURS.includes(name));
  return verbatim(withOwnFigures(text, client.services, withSection), client.protocol);
};
