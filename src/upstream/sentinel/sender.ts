import type { Address } from '../../config/target.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { NodeSender } from '../links/node-sender.js';
import { repeatOnReplicas } from '../links/replicas.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';

const CHANGES_USERS = /^acl (setuser|deluser|load|save)$/i;

/** Users are not replicated, so a change to them is repeated where a failover may lead. */
export class SentinelSender extends NodeSender {
  override send(exchange: Exchange): void {
    const { request } = exchange;
    const mayBeAcl = request.name.length === 3 && (request.name.charCodeAt(0) | 0x20) === 0x61;
    if (!mayBeAcl || !CHANGES_USERS.test(request.args.slice(0, 2).join(' ')))
      return super.send(exchange);
    const onReply = (reply: Bytes, source: Source): void => {
      if (isError(reply)) return exchange.onReply(reply, source);
      void replicasOf(source.node)
        .then((replicas) => repeatOnReplicas(this.context, replicas, this.scope, request.args))
        .finally(() => exchange.onReply(reply, source));
    };
    super.send({ request, onReply });
  }
}

async function replicasOf(node: UpstreamNode | undefined): Promise<Address[]> {
  const info = await node?.contact?.control.info('replication').catch(() => undefined);
  return [...(info?.values() ?? [])].flatMap((line) => {
    const [, host, port] = /^ip=([^,]+),port=(\d+),state=online/.exec(line) ?? [];
    return host ? [{ host, port: Number(port) }] : [];
  });
}
