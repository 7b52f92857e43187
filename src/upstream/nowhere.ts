import { type UpstreamContext, UpstreamNode } from './node.js';

/** Stands in while no server is known. It dials nothing, and fails every command with the reason. */
export function nowhere(context: UpstreamContext, why: string): UpstreamNode {
  const node = new UpstreamNode(context.settings.upstream.addresses[0]!, context);
  node.close(why);
  return node;
}
