import { EventEmitter } from 'node:events';
import type { Bytes } from '../resp/encode.js';
import type { Scope } from './access/scope.js';
import { Cluster } from './cluster/cluster.js';
import type { UpstreamContext } from './context.js';
import type { UpstreamNode } from './exchange.js';
import type { Caller, Lease, SharedSender, Topology, TopologyEvents } from './routing.js';
import { Standalone } from './standalone/standalone.js';

/** What a redis:// URL names: a standalone server, unless it turns out to be a node of a cluster. */
export class SingleAddress extends EventEmitter<TopologyEvents> implements Topology {
  private current: Topology;
  /** Once a server has been served as standalone, clients hold senders to it. */
  private isDecided = false;
  private clusterStarted: Promise<void> | undefined;

  constructor(readonly context: UpstreamContext) {
    super();
    const standalone = new Standalone(context);
    const node = standalone.anyNode;
    this.current = this.follow(standalone);
    node.on('contact', ({ facts }) => {
      const fields = { upstream: node.name };
      if (facts.isClusterNode && !this.isDecided) {
        context.log.info(fields, 'The upstream is a node of a cluster; serving the whole cluster');
        this.current = this.follow(new Cluster(context));
        node.close('the cluster is being discovered');
        this.clusterStarted = this.current.start();
      } else if (facts.info.get('cluster_enabled') === '1') {
        const fix = 'let the proxy run CLUSTER NODES, and restart it';
        context.log.warn(
          { ...fields, fix },
          'The upstream is a node of a cluster; only its own keys work',
        );
      }
      this.isDecided ||= !facts.lockedOut;
    });
  }

  get kind(): Topology['kind'] {
    return this.current.kind;
  }

  get nodes(): readonly UpstreamNode[] {
    return this.current.nodes;
  }

  get anyNode(): UpstreamNode | undefined {
    return this.current.anyNode;
  }

  get trouble(): string | undefined {
    return this.current.trouble;
  }

  get fault(): string | undefined {
    return this.current.fault;
  }

  async start(): Promise<void> {
    await this.current.start();
    await this.clusterStarted;
  }

  nodeOf(key: Bytes): UpstreamNode | undefined {
    return this.current.nodeOf(key);
  }

  /** A client that connects before the first contact gets a sender that follows the decision. */
  sharedSender(scope: Scope, caller?: Caller): SharedSender {
    let topology = this.current;
    let sender = topology.sharedSender(scope, caller);
    if (this.isDecided) return sender;
    const latest = (): SharedSender => {
      if (topology !== this.current) sender = (topology = this.current).sharedSender(scope, caller);
      return sender;
    };
    return {
      accepts: () => latest().accepts(),
      sendRun: (run) => latest().sendRun(run),
      send: (exchange) => latest().send(exchange),
      sendTransaction: (exchanges) => latest().sendTransaction(exchanges),
    };
  }

  lease(scope: Scope, caller?: Caller): Lease | undefined {
    return this.current.lease(scope, caller);
  }

  close(): void {
    this.current.close();
  }

  private follow(topology: Topology): Topology {
    topology.on('node', (node) => this.emit('node', node));
    return topology.on('reset', (reason) => this.emit('reset', reason));
  }
}
