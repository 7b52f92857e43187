// The part of a run that one node serves. It needs no slot queues while every slot stays where it
// is. At the first doubt its commands enter them, as if each had been sent from there.
import { clock } from '../../io/clock.js';
import { type Bytes, isError } from '../../resp/encode.js';
import type { LinkedNode } from '../node.js';
import type { Source } from '../exchange.js';
import { NOT_ONE_KEY, Run, type RunOwner } from '../run.js';
import { RoutedCommand } from './routed.js';
import { slotOf } from './slot.js';
import type { SlotMap } from './slot-map.js';

interface RunRouter {
  /** Puts the unanswered commands of all its runs in their slots' queues. */
  queueRuns(): void;
  onRunAnswered(run: NodeRun): void;
}

export class NodeRun implements RunOwner {
  readonly run: Run;
  readonly sentAt = clock.now;
  /** Where each of its commands stands in the whole run. */
  private readonly indexes: number[] = [];
  private answered = 0;
  /** The commands from `answered` on, once they are in their slots' queues. */
  private queued: RoutedCommand[] | undefined = undefined;

  constructor(
    private readonly whole: Run,
    readonly node: LinkedNode,
    private readonly router: RunRouter,
  ) {
    this.run = new Run(whole.arrivedAt);
    this.run.owner = this;
  }

  /** Gives nothing unless each command has one key, whose node is known. */
  static divide(whole: Run, slots: SlotMap, router: RunRouter): NodeRun[] | undefined {
    const parts: NodeRun[] = [];
    for (let index = 0; index < whole.count; index++) {
      if (whole.keyHashAt(index) === NOT_ONE_KEY) return undefined;
      const node = slots.ownerOf(slotOf(whole.keyAt(index)));
      if (!node) return undefined;
      let part = parts.find((one) => one.node === node);
      if (!part) parts.push((part = new NodeRun(whole, node, router)));
      part.run.copy(whole, index);
      part.indexes.push(index);
    }
    return parts;
  }

  get isFenceLikely(): boolean {
    return this.whole.owner.isFenceLikely;
  }

  onReplyAt(at: number, reply: Bytes, source: Source): void {
    // An error may be a redirection, or a failure that has overtaken the replies before it.
    if (!this.queued && isError(reply)) this.router.queueRuns();
    if (this.queued) return this.queued[at - this.answered]!.onReply(reply, source);
    this.whole.owner.onReplyAt(this.indexes[at]!, reply, source);
    if (++this.answered === this.indexes.length) this.router.onRunAnswered(this);
  }

  takeUnanswered(): RoutedCommand[] {
    const { whole } = this;
    return (this.queued = this.indexes.slice(this.answered).map((index) => {
      const key = whole.keyAt(index);
      return new RoutedCommand(whole.exchangeAt(index), whole.commands[index]!, slotOf(key), [key]);
    }));
  }
}
