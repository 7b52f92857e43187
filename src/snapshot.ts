// Reads the state of a running proxy for INFO and the admin port.
import type { Services } from './downstream/services.js';
import { clock } from './io/clock.js';
import type { ClientView, NodeView, Snapshot } from './telemetry/view.js';
import type { UpstreamNode } from './upstream/node.js';
import { VERSION } from './version.js';

function viewNode(node: UpstreamNode, { coherence }: Services): NodeView {
  const keeper = coherence.feeds.of(node);
  return {
    address: node.name,
    up: node.contact !== undefined,
    version: node.facts?.version,
    role: node.role,
    sharedLinks: node.shared.count,
    leasedLinks: node.leases.count,
    feed: keeper?.kind,
    feedHealthy: keeper?.isLive ?? false,
    feedLagMs: keeper?.lagMs ?? 0,
  };
}

export function takeSnapshot(services: Services, startedAt: number, reason?: string): Snapshot {
  const { clients, coherence, settings, topology } = services;
  const { tracking, cache } = coherence;
  return {
    version: VERSION,
    uptimeSeconds: (clock.tick() - startedAt) / 1000,
    ready: reason === undefined,
    reason,
    topology: settings.upstream.topology,
    nodes: topology.nodes.map((node) => viewNode(node, services)),
    clients: clients.size,
    blockedClients: clients.all().filter(({ blocked }) => blocked).length,
    trackingClients: tracking.countByMode(),
    trackedKeys: tracking.index.size,
    trackedItems: tracking.index.items,
    trackedPrefixes: tracking.prefixes.size,
    cache: {
      enabled: coherence.reads.isCaching,
      entries: cache.size,
      bytes: cache.bytes,
      maxBytes: settings.cacheSize,
    },
  };
}

export function viewClients({ clients }: Services, limit: number): ClientView[] {
  return clients
    .all()
    .slice(0, limit)
    .map(({ id, connection, labels, route: { scope }, tracker, blocked }) => ({
      id,
      address: connection.address,
      name: labels.name,
      user: scope.identity.user,
      protocol: scope.protocol,
      database: scope.database,
      tracking: tracker.mode,
      blocked: blocked !== undefined,
      ageSeconds: Math.floor((clock.now - connection.openedAt) / 1000),
    }));
}
