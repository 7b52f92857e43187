import { prometheusContentType } from 'prom-client';
import type { SettingsReport } from '../config/in-force.js';
import type { CommandTotals, Counters } from '../telemetry/counters.js';
import { Histogram } from '../telemetry/histogram.js';
import type { FeedKind, NodeView, ProxyView, Snapshot } from '../telemetry/view.js';
import { Exposition, type Series } from './exposition.js';
import { renderProcessMetrics } from './process-metrics.js';

export const METRICS_TYPE: string = prometheusContentType;

const FEED_KINDS: readonly FeedKind[] = ['tracking', 'per-key', 'keyspace', 'none'];
const CACHE_MODES = ['off', 'shadow', 'on', 'confirmed'] as const;
type CacheMode = (typeof CACHE_MODES)[number];
const OUTCOMES: readonly (keyof CommandTotals)[] = ['hit', 'ok', 'error'];
/** Other commands appear once used: the whole table would be a thousand series per sidecar. */
const ALWAYS_LISTED = new Set(['get', 'set']);

const byLabel = (label: string, totals: Readonly<Record<string, number>>): Series =>
  Object.entries(totals).map(([name, total]) => [{ [label]: name }, total]);

const byNode = (nodes: readonly NodeView[], read: (node: NodeView) => number | boolean): Series =>
  nodes.map((node) => [{ address: node.address }, Number(read(node))]);

function commandSeries({ counters, commandNames }: ProxyView): Series {
  return commandNames.flatMap((command, id): Series => {
    const totals = counters.commands[id];
    if (!totals) return [];
    if (totals.hit + totals.ok + totals.error === 0 && !ALWAYS_LISTED.has(command)) return [];
    return OUTCOMES.map((outcome) => [{ command, outcome }, totals[outcome]]);
  });
}

/** A family with no sample would be missing from the first scrapes, so one command is always there. */
const emulationSeries = ({ counters, commandNames }: ProxyView): Series =>
  commandNames.flatMap((command, id): Series => {
    const uses = counters.emulations[id] ?? 0;
    return uses > 0 || command === 'getdel' ? [[{ command }, uses]] : [];
  });

function addProxy(out: Exposition, { version, topology, ready }: Snapshot): void {
  out.gauge('build_info', 'Always 1. The labels give the version and the topology.', [
    [{ version, topology }, 1],
  ]);
  out.gauge('ready', 'Whether /readyz passes.', Number(ready));
}

function addSettings(
  out: Exposition,
  { version, reloadError, needRestart, settings }: SettingsReport,
  { cache }: Snapshot,
): void {
  out.gauge('settings_info', 'Always 1. Proxies with the same settings have the same version.', [
    [{ version }, 1],
  ]);
  out.gauge(
    'reload_failed',
    'Whether the latest reload was refused.',
    Number(reloadError !== null),
  );
  out.gauge(
    'settings_need_restart',
    'Changed settings that wait for a restart.',
    needRestart.length,
  );
  const chosen = cacheMode(settings, cache);
  out.gauge(
    'cache_mode',
    '1 for the mode that the cache is set to, 0 for the others.',
    CACHE_MODES.map((mode) => [{ mode }, Number(mode === chosen)]),
  );
}

function cacheMode(settings: SettingsReport['settings'], cache: Snapshot['cache']): CacheMode {
  if (!settings.cache?.value) return 'off';
  if (cache.shadow) return 'shadow';
  return cache.confirms === 'none' ? 'on' : 'confirmed';
}

function addCommands(out: Exposition, view: ProxyView): void {
  const { byKind } = view.counters.forwarded;
  out.counter('commands_total', 'Commands answered, by name and outcome.', commandSeries(view));
  out.histogram('command_duration_seconds', 'Time that a command spent in the proxy.', [
    [{ path: 'hit' }, view.counters.hitLatency],
    [{ path: 'forwarded' }, Histogram.sum(Object.values(byKind))],
  ]);
  out.histogram(
    'forwarded_duration_seconds',
    'The same time for forwarded commands, by kind of command.',
    Object.entries(byKind).map(([kind, histogram]) => [{ kind }, histogram]),
  );
  out.counter(
    'stalled_seconds_total',
    'Time when the proxy could not run, as under a CPU limit.',
    view.counters.stalls.totalMs / 1000,
  );
  out.counter(
    'emulated_commands_total',
    'Commands that were run another way, for a server that lacks them.',
    emulationSeries(view),
  );
  out.counter(
    'keyless_scripts_total',
    'Scripts that named no key, and so ran on one shard of a cluster.',
    view.counters.keylessScripts,
  );
}

function addClients(out: Exposition, counters: Counters, snapshot: Snapshot): void {
  out.gauge('clients', 'Connected clients.', snapshot.clients);
  out.gauge('blocked_clients', 'Clients in a blocking command.', snapshot.blockedClients);
  out.counter('connections_total', 'Client connections accepted.', counters.connections);
  out.counter('unblocks_total', 'Clients released by CLIENT UNBLOCK.', counters.unblocks);
  out.counter('protocol_errors_total', 'Malformed requests.', counters.protocolErrors);
  out.counter('failed_logins_total', 'Logins that the upstream refused.', counters.failedLogins);
  out.counter('refusals_total', 'Refusals, by limit.', byLabel('limit', counters.refusals));
}

function addCache(out: Exposition, counters: Counters, { cache }: Snapshot): void {
  out.gauge('cache_enabled', 'Whether replies are being cached.', Number(cache.enabled));
  out.gauge(
    'cache_paying',
    '0 while the cache has stood down, since it costs more than it saves.',
    Number(cache.paying),
  );
  out.gauge(
    'cache_kinds_not_paying',
    'Kinds of key that are not cached, for the same reason.',
    cache.kindsNotPaying,
  );
  out.gauge('cache_entries', 'Replies in the cache.', cache.entries);
  out.gauge('cache_bytes', 'Size of the cache.', cache.bytes);
  out.gauge('cache_max_bytes', 'Limit on the size of the cache.', cache.maxBytes);
  out.counter('cache_hits_total', 'Reads answered from the cache.', counters.cacheHits);
  out.counter(
    'confirmed_hits_total',
    'Those hits that first waited for the feed, under --confirm-hits.',
    cache.confirmedHits,
  );
  out.counter('cache_misses_total', 'Cacheable reads not in the cache.', counters.cacheMisses);
  out.counter(
    'cache_miss_reasons_total',
    'The same misses, by reason.',
    byLabel('reason', counters.misses),
  );
  out.counter(
    'cache_evictions_total',
    'Replies dropped from the cache, by reason.',
    byLabel('reason', counters.evictions),
  );
}

function addProof(out: Exposition, counters: Counters): void {
  const { matched, explained, stale } = counters.audits;
  out.counter(
    'upstream_commands_added_total',
    'Commands that the proxy itself sent upstream in order to cache and track.',
    counters.upstreamCommandsAdded,
  );
  out.counter('shadow_hits_total', 'Reads that would have been hits.', counters.shadowHits);
  out.counter(
    'audits_total',
    "Hits that were compared with the upstream's own reply, by outcome.",
    byLabel('outcome', { matched, explained, stale }),
  );
  out.counter('stale_hits_total', 'Cached replies that an audit found stale.', stale);
  out.counter(
    'invariant_breaches_total',
    'Times that replies were found out of step with requests, and the clients were closed.',
    counters.invariantBreaches,
  );
}

function addTracking(out: Exposition, counters: Counters, snapshot: Snapshot): void {
  out.gauge(
    'tracking_clients',
    'Clients with tracking on, by mode.',
    byLabel('mode', snapshot.trackingClients),
  );
  out.gauge('tracked_keys', 'Keys in the tracking table.', snapshot.trackedKeys);
  out.gauge('tracked_items', 'Pairs of key and client in the table.', snapshot.trackedItems);
  out.gauge('tracked_prefixes', 'BCAST prefixes.', snapshot.trackedPrefixes);
  out.counter(
    'invalidations_total',
    'Invalidation messages sent to clients, by cause.',
    byLabel('cause', counters.invalidations),
  );
  out.counter(
    'broken_redirects_total',
    'Times that the REDIRECT target of a tracking client was found gone.',
    counters.brokenRedirects,
  );
}

function addFeed(out: Exposition, counters: Counters, { nodes }: Snapshot): void {
  out.gauge(
    'feed_mode',
    '1 for the feed in use on a node, 0 for the others.',
    nodes.flatMap(({ address, feed }): Series =>
      FEED_KINDS.map((mode) => [{ address, mode }, Number(mode === feed)]),
    ),
  );
  out.gauge(
    'feed_healthy',
    'Whether the feed of a node is proven alive. Always 0 in mode none.',
    byNode(nodes, (node) => node.feedHealthy),
  );
  out.gauge(
    'feed_lag_seconds',
    'Round trip of the last heartbeat.',
    byNode(nodes, (node) => node.feedLagMs / 1000),
  );
  out.counter('feed_events_total', 'Changes heard on the feeds.', counters.feedEvents);
  out.counter('feed_gaps_total', 'Times that a feed may have missed changes.', counters.feedGaps);
  out.counter('early_fences_total', 'Fences that added no round trip.', counters.earlyFences);
  out.histogram('fence_wait_seconds', 'Time that replies waited for the feed, once per fence.', [
    [{}, counters.fenceWait],
  ]);
}

function addUpstream(out: Exposition, counters: Counters, { nodes }: Snapshot): void {
  out.gauge(
    'upstream_info',
    'Always 1. The labels give the version and role of a node.',
    nodes.map(({ address, version = 'unknown', role = 'unknown' }) => [
      { address, version, role },
      1,
    ]),
  );
  out.gauge(
    'upstream_up',
    'Whether a node is reachable, answering and not loading.',
    byNode(nodes, (node) => node.up),
  );
  out.gauge(
    'upstream_links',
    'Data connections to a node, by kind.',
    nodes.flatMap(({ address, sharedLinks, leasedLinks }): Series => [
      [{ address, kind: 'shared' }, sharedLinks],
      [{ address, kind: 'leased' }, leasedLinks],
    ]),
  );
  out.counter(
    'upstream_errors_total',
    'Upstream connections that failed.',
    counters.upstreamErrors,
  );
  out.counter(
    'upstream_reconnects_total',
    'Reconnections to the upstream.',
    counters.upstreamReconnects,
  );
}

function addBudget(out: Exposition, _: Counters, { nodes }: Snapshot): void {
  const add = (name: string, help: string, field: keyof NodeView['budget']) =>
    out.gauge(
      name,
      help,
      byNode(nodes, ({ budget }) => budget[field]),
    );
  add('upstream_budget_bytes', "What all proxies together may take of a node's memory.", 'bytes');
  add(
    'upstream_budget_used_bytes',
    "A node's tracking table, and this proxy's subscriptions there.",
    'usedBytes',
  );
  add(
    'upstream_budget_limited',
    'Whether the budget has lately kept a key from being held.',
    'limited',
  );
  add('upstream_proxies', 'Proxies that share a node.', 'proxies');
}

/** The body of `/metrics`. All of the proxy's figures are read in one turn of the event loop. */
export async function renderMetrics(view: ProxyView): Promise<string> {
  const out = new Exposition();
  const snapshot = view.snapshot();
  addProxy(out, snapshot);
  addSettings(out, view.settings(), snapshot);
  addCommands(out, view);
  for (const add of [
    addClients,
    addCache,
    addProof,
    addTracking,
    addFeed,
    addUpstream,
    addBudget,
  ]) {
    add(out, view.counters, snapshot);
  }
  return (await Promise.all([out.text(), renderProcessMetrics()])).join('\n');
}
