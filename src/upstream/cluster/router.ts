import type { Command } from '../../commands/command.js';
import { fitsArity } from '../../commands/arguments.js';
import { clock } from '../../io/clock.js';
import { Queue } from '../../structures/queue.js';
import type { Bytes } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import type { Scope } from '../access/scope.js';
import { outcomeUnknown, reasonOf } from '../failure.js';
import type { LinkedNode } from '../node.js';
import type { Exchange, Sender } from '../exchange.js';
import type { Caller } from '../routing.js';
import { refuseSlots } from './cross-slot.js';
import { NO_NODE } from './merge.js';
import type { Run } from '../run.js';
import { NodeRun } from './node-run.js';
import { SlotQueue, type QueueOwner } from './slot-queue.js';
import type { ClusterCommand, Shards } from './shards.js';
import { NO_SLOT, slotOf } from './slot.js';
import { split } from './split.js';
import {
  TransactionKeys,
  refuseTransaction,
  shardChannelOf,
  RoutedTransaction,
} from './transaction.js';
import { isScript, RoutedCommand, type Routed } from './routed.js';
import { planOf } from './whole-cluster.js';

/**
 * Commands with keys run side by side, in a queue for each slot. A command without keys, such as
 * PUBLISH, may depend on any of them, so the two kinds never overlap. A `plan` involves several
 * nodes, and overlaps with nothing.
 */
type Phase = 'keyed' | 'keyless' | 'plan';

/** Takes one client's commands to the nodes that serve them, over whichever links it is given. */
export class Router implements Sender, QueueOwner {
  private readonly queues = new Map<number, SlotQueue>();
  private readonly held = new Queue<{ readonly phase: Phase; start(): void }>();
  /** The runs that are on their way past the queues, the oldest first. */
  private runs: NodeRun[] = [];
  private phase: Phase = 'keyed';
  private isReleasing = false;

  constructor(
    readonly shards: Shards,
    readonly senderFor: (node: LinkedNode) => Sender,
    public scope: Scope,
    readonly caller?: Caller,
  ) {}

  commandOf(request: Request): Command {
    return this.shards.context.table.commandOf(request);
  }

  send(exchange: Exchange): void {
    const command = this.commandOf(exchange.request);
    const keys = command.keys(exchange.request.args);
    if (keys.length === 0) return this.sendKeyless(exchange, command);
    const slot = slotOf(keys[0]!);
    const isAcrossSlots = keys.length > 1 && keys.some((key) => slotOf(key) !== slot);
    // The server refuses a wrong number of arguments first, in its own words.
    if (isAcrossSlots && !command.guessed && fitsArity(command, exchange.request.count))
      return this.sendAcrossSlots(exchange, command, keys);
    this.dispatch(new RoutedCommand(exchange, command, slot, keys), 'keyed');
  }

  /** One run for each node, which the caller must send. Nothing if the commands need the queues. */
  divide(run: Run): NodeRun[] | undefined {
    const { slots } = this.shards;
    if (this.phase === 'plan' || this.queues.size + this.held.length > 0) return undefined;
    if (!slots.isSettledSince(this.runs[0]?.sentAt ?? clock.now)) return undefined;
    const parts = NodeRun.divide(run, slots, this);
    if (!parts) return undefined;
    this.phase = 'keyed';
    this.runs.push(...parts);
    return parts;
  }

  queueRuns(): void {
    for (const run of this.runs.splice(0)) {
      for (const routed of run.takeUnanswered())
        this.queueOf(routed.slot).addSent(routed, run.node);
    }
  }

  onRunAnswered(run: NodeRun): void {
    this.runs = this.runs.filter((one) => one !== run);
  }

  sendTransaction(exchanges: readonly Exchange[]): void {
    const outline = new TransactionKeys();
    const refusals = exchanges.map(({ request }) => outline.add(request, this.commandOf(request)));
    if (outline.isDoomed)
      return refuseTransaction(exchanges, refusals, outline, this.shards.context);
    const phase = outline.slot === NO_SLOT ? 'keyless' : 'keyed';
    if (outline.slot === NO_SLOT)
      for (const { request } of exchanges) this.noteKeyless(this.commandOf(request));
    this.dispatch(new RoutedTransaction(exchanges, outline), phase);
  }

  onQueueEmpty(queue: SlotQueue): void {
    if (this.queues.get(queue.slot) === queue) this.queues.delete(queue.slot);
    if (this.held.length > 0) this.release();
  }

  private sendAcrossSlots(exchange: Exchange, command: Command, keys: readonly Bytes[]): void {
    const parts = split(exchange, command);
    if (parts) for (const part of parts) this.dispatch(part, 'keyed');
    else
      exchange.onReply(refuseSlots(this.shards.context, command.name, keys.map(slotOf)), NO_NODE);
  }

  private sendKeyless(exchange: Exchange, command: Command): void {
    const plan = planOf(command);
    if (plan) return this.hold('plan', () => void this.carryOut(plan, exchange));
    const dependsOnNothing = command.name === 'ping' || command.name === 'echo';
    const channel = shardChannelOf(exchange.request, command);
    const routed = new RoutedCommand(
      command.name === 'publish' ? this.shards.receivers.counting(exchange) : exchange,
      command,
      channel === undefined ? NO_SLOT : slotOf(channel),
      [],
    );
    this.noteKeyless(command);
    this.dispatch(routed, dependsOnNothing ? 'keyed' : 'keyless');
  }

  /** A script that names no key sees one shard's keys, and its reply does not say so. */
  private noteKeyless({ name }: Command): void {
    const { counters, log } = this.shards.context;
    if (!isScript(name) || counters.keylessScripts++ > 0) return;
    log.warn({ command: name }, 'A script names no key, so it runs on one shard of the cluster');
  }

  private async carryOut(plan: ClusterCommand, exchange: Exchange): Promise<void> {
    const answer = await plan(this, exchange.request.args).catch((thrown: unknown) =>
      outcomeUnknown(reasonOf(thrown)),
    );
    // A lost reply must halt its client before the commands behind it are released.
    exchange.onReply(answer.reply, answer.source);
    this.phase = 'keyed';
    this.release();
  }

  private dispatch(routed: Routed, phase: Phase): void {
    if (this.runs.length > 0) this.queueRuns();
    if (phase === this.phase && this.held.length === 0) this.enqueue(routed);
    else this.hold(phase, () => this.enqueue(routed));
  }

  private enqueue(routed: Routed): void {
    this.queueOf(routed.slot).add(routed);
  }

  private queueOf(slot: number): SlotQueue {
    let queue = this.queues.get(slot);
    if (!queue) this.queues.set(slot, (queue = new SlotQueue(this, slot)));
    return queue;
  }

  private hold(phase: Phase, start: () => void): void {
    this.queueRuns();
    this.held.push({ phase, start });
    this.release();
  }

  private release(): void {
    if (this.isReleasing) return;
    this.isReleasing = true;
    for (let next; this.phase !== 'plan' && (next = this.held.peek());) {
      if (next.phase !== this.phase && this.queues.size > 0) break;
      this.held.shift();
      this.phase = next.phase;
      next.start();
    }
    this.isReleasing = false;
  }
}
