// Reads the state of a running proxy for INFO and the admin port.
import type { Client } from './downstream/clients.js';
import type { Services } from './downstream/services.js';
import { clock } from './io/clock.js';
import type { ClientView, NodeView, Snapshot } from './telemetry/view.js';
import type { UpstreamNode } from './upstream/node.js';
import { VERSION } from './version.js';

/** Two open status pages would otherwise measure each other's short gaps. */
const SHORTEST_READING_MS = 900;

function viewNode(node: UpstreamNode, { coherence }: Services): NodeView {
  const keeper = coherence.feeds.of(node);
  const budget = keeper?.budget;
  return {
    address: node.name,
    up: node.contact !== undefined && node.liveness.isAnswering,
    loginRefusal: node.contact?.facts.lockedOut,
    version: node.facts?.version,
    role: node.role,
    sharedLinks: node.shared.count,
    leasedLinks: node.leases.count + node.spares.count,
    feed: keeper?.kind,
    feedHealthy: keeper?.trust.isHealthy ?? false,
    feedLate: keeper?.trust.holdsHitsBack ?? false,
    feedTrouble: keeper?.trouble,
    feedLagMs: keeper?.heartbeat?.lagMs ?? 0,
    budget: {
      bytes: budget?.bytes ?? 0,
      usedBytes: budget
        ? Math.round(budget.tableBytes + budget.subscribedBytes + budget.slotWatchBytes)
        : 0,
      limited: budget?.isLimiting ?? false,
      proxies: budget?.proxies ?? 1,
    },
  };
}

export function takeSnapshot(services: Services, startedAt: number, reason?: string): Snapshot {
  const { clients, coherence, settings, topology } = services;
  const { tracking, cache } = coherence;
  const { confirmHits } = settings;
  const now = clock.tick();
  return {
    version: VERSION,
    uptimeSeconds: (now - startedAt) / 1000,
    ready: reason === undefined,
    reason,
    topology: topology.kind,
    nodes: topology.nodes.map((node) => viewNode(node, services)),
    clients: clients.size,
    blockedClients: clients.all().filter(({ blocked }) => blocked).length,
    trackingClients: tracking.countByMode(),
    trackedKeys: tracking.index.size,
    trackedItems: tracking.index.items,
    trackedPrefixes: tracking.prefixes.size,
    cache: {
      enabled: coherence.reads.isCaching,
      shadow: settings.shadow,
      confirms: confirmHits.includes('') ? 'all' : confirmHits.length > 0 ? 'some' : 'none',
      confirmedHits: coherence.fences.confirmedHits,
      paying: settings.cacheAlways || cache.payoff.isPaying,
      kindsNotPaying: settings.cacheAlways ? 0 : cache.payoff.kindsNotPaying.length,
      entries: cache.size,
      bytes: cache.bytes,
      maxBytes: settings.cacheSize,
    },
  };
}

/** Each client's count of commands when it was last listed, and the rate that was found then. */
const readings = new WeakMap<Client, { at: number; count: number; perSecond: number }>();

function commandsPerSecond(client: Client): number {
  const last = readings.get(client);
  const ms = clock.now - (last?.at ?? client.connection.openedAt);
  if (last && ms < SHORTEST_READING_MS) return last.perSecond;
  const count = client.commandCount;
  const perSecond = ((count - (last?.count ?? 0)) * 1000) / Math.max(ms, SHORTEST_READING_MS);
  readings.set(client, { at: clock.now, count, perSecond });
  return perSecond;
}

function viewClient(client: Client, commandsPerSecond: number): ClientView {
  const { connection, route } = client;
  return {
    id: client.id,
    address: connection.address,
    name: client.labels.name,
    user: route.scope.identity.user,
    protocol: route.scope.protocol,
    database: route.scope.database,
    tracking: client.tracker.mode,
    blocked: client.blocked !== undefined,
    ageSeconds: Math.floor((clock.now - connection.openedAt) / 1000),
    commandsPerSecond,
  };
}

export function viewClients({ clients }: Services, limit: number): ClientView[] {
  return clients
    .all()
    .map((client) => ({ client, rate: commandsPerSecond(client) }))
    .sort((a, b) => b.rate - a.rate)
    .slice(0, limit)
    .map(({ client, rate }) => viewClient(client, rate));
}
