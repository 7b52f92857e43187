import type { UpstreamContext } from './node.js';
import type { Topology } from './routing.js';
import { Standalone } from './standalone.js';

export function createTopology(context: UpstreamContext): Topology {
  return new Standalone(context);
}
