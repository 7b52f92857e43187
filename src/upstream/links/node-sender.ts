import { noteRefusal } from '../../telemetry/refusals.js';
import type { Scope } from '../access/scope.js';
import type { UpstreamContext } from '../context.js';
import { type Failure, isFull } from '../failure.js';
import type { LinkedNode } from '../node.js';
import type { Caller, SharedSender } from '../routing.js';
import type { Run } from '../run.js';
import type { Link } from './link.js';
import type { Work } from './unanswered.js';
import { BACKLOG_FULL, failWork, isTransaction, WaitingSender } from './waiting-sender.js';

/** The server is there, and gives this login no more connections. */
const isShutOut = (refusal: Failure | undefined): boolean =>
  refusal !== undefined && (refusal.source.failure === 'denied' || isFull(refusal));

/** Sends one client's commands on a node's shared link, and on its successor once replaced. */
export class NodeSender extends WaitingSender implements SharedSender {
  private link: Link | undefined;
  /** `link.sent` after this client's latest command. */
  private lastSent = 0;

  constructor(
    context: UpstreamContext,
    private readonly currentNode: () => LinkedNode,
    protected scope: Scope,
    caller: Caller | undefined,
  ) {
    super(context, caller);
  }

  accepts(): boolean {
    const { link } = this;
    return link === undefined || !link.retired || link.answered >= this.lastSent;
  }

  /** Anything but an open link with room is dealt with command by command. */
  sendRun(run: Run): void {
    const link = this.isWaiting || this.caller?.isHalted ? undefined : this.currentLink();
    if (!link?.isOpen || this.isBehind(link) || link.mayRewrite(run)) {
      return run.exchanges().forEach((exchange) => this.send(exchange));
    }
    link.node.onSharedSend?.(link, run.owner);
    link.sendRun(run, this);
    this.lastSent = link.sent;
  }

  protected currentLink(): Link {
    const { link } = this;
    if (link?.isOpen && !link.retired) return link;
    if (link && link.answered < this.lastSent) return link;
    this.lastSent = 0;
    // The refusal of the link that commands have waited for is their answer.
    const isFinal = this.isWaiting && link?.refusal && !this.mayRetry(link.refusal);
    const next = isFinal ? link : this.currentNode().shared.get(this.scope, this.caller);
    const { usual } = this.scope;
    if (!usual || !isShutOut(next.refusal)) return (this.link = next);
    this.scope = usual;
    return (this.link = this.currentNode().shared.get(usual, this.caller));
  }

  protected mayQueueOn(link: Link): boolean {
    if (link.answered < this.lastSent) return true;
    // If this link is refused, the usual one may still take the command.
    if (this.scope.usual) return false;
    return !!link.node.contact || this.context.settings.upstreamWait === 0;
  }

  protected carry(link: Link, work: Work): void {
    if (this.isBehind(link)) {
      noteRefusal(this.context, 'link_backlog');
      return failWork(work, BACKLOG_FULL);
    }
    if (link.isOpen) link.node.onSharedSend?.(link, isTransaction(work) ? work.at(-1)! : work);
    if (isTransaction(work)) link.sendTransaction(work, this);
    else link.send(work, this);
    if (link === this.link) this.lastSent = link.sent;
  }

  private isBehind({ backlog }: Link): boolean {
    return backlog > this.context.settings.maxLinkBacklog;
  }
}
