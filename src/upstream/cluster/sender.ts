import { NodeSender } from '../links/node-sender.js';
import type { LinkedNode } from '../node.js';
import type { Exchange } from '../exchange.js';
import type { Caller, SharedSender } from '../routing.js';
import type { Scope } from '../access/scope.js';
import type { Run } from '../run.js';
import { Router } from './router.js';
import type { Shards } from './shards.js';

/** One client's way onto the shared links of every primary. */
export class ClusterSender implements SharedSender {
  private readonly router: Router;
  private readonly senders = new WeakMap<LinkedNode, NodeSender>();
  /** One whose link is being replaced, which a client that never paused would stay on. */
  private draining: NodeSender | undefined;

  constructor(
    private readonly shards: Shards,
    private readonly scope: Scope,
    private readonly caller: Caller | undefined,
  ) {
    this.router = new Router(shards, (node) => this.senderTo(node), scope, caller);
  }

  accepts(): boolean {
    if (this.draining?.accepts()) this.draining = undefined;
    return this.draining === undefined;
  }

  send(exchange: Exchange): void {
    this.router.send(exchange);
  }

  sendRun(run: Run): void {
    const parts = this.router.divide(run);
    if (parts) for (const part of parts) this.senderTo(part.node).sendRun(part.run);
    else for (const exchange of run.exchanges()) this.router.send(exchange);
  }

  sendTransaction(exchanges: readonly Exchange[]): void {
    this.router.sendTransaction(exchanges);
  }

  private senderTo(node: LinkedNode): NodeSender {
    let sender = this.senders.get(node);
    const { shards, scope, caller } = this;
    if (!sender) {
      sender = new NodeSender(shards.context, () => shards.successorOf(node), scope, caller);
      this.senders.set(node, sender);
    }
    if (!sender.accepts()) this.draining = sender;
    return sender;
  }
}
