import { LRUCache } from 'lru-cache';
import { Cluster } from './cluster/cluster.js';
import type { UpstreamSetup } from './context.js';
import type { Topology } from './routing.js';
import { ScriptStore } from './scripts/store.js';
import { Sentinel } from './sentinel/sentinel.js';
import { SingleAddress } from './single-address.js';

export { SLOTS, slotOf } from './cluster/slot.js';

const TOPOLOGIES = { standalone: SingleAddress, sentinel: Sentinel, cluster: Cluster };
const REMEMBERED_USERS = 1024;

export function createTopology(setup: UpstreamSetup): Topology {
  const topology: Topology = new TOPOLOGIES[setup.settings.upstream.topology]({
    ...setup,
    scripts: new ScriptStore(),
    latestLogins: new LRUCache({ max: REMEMBERED_USERS }),
    waiting: { bytes: 0 },
  });
  // A login whose password was only changed keeps its links. One that was ended has none left.
  const onRefused = (login: string): void => {
    if (topology.nodes.some((node) => node.hasLogin(login))) return;
    topology.emit('loginEnded', login);
    for (const node of topology.nodes) node.retireLinks(login);
  };
  return topology.on('node', (node) => node.on('loginRefused', onRefused));
}
