// Keeps one client's commands on one slot in order.
//
// They are pipelined only while the slot is settled, and never behind a command with several keys,
// which a migration may turn back while it lets the next one through. After a redirection the
// queue waits for all that it has sent, and then goes on with one command at a time.
import { Queue } from '../../structures/queue.js';
import { type Bytes, toText } from '../../resp/encode.js';
import { neverSent } from '../failure.js';
import type { LinkedNode } from '../node.js';
import type { Source } from '../exchange.js';
import type { Redirection } from './redirection.js';
import type { ClusterAccess, Shards } from './shards.js';
import type { ReplyListener, Routed } from './routed.js';

/** A MOVED followed by an ASK is ordinary, so two retries need no pause. */
const PROMPT_RETRIES = 2;
const LONGEST_PAUSE_MS = 100;
/** The first few pauses are short. A migration gets this long even if --upstream-wait is less. */
const SHORT_RETRIES = 7;
const LEAST_WAIT_MS = 1000;
const OVERTAKEN = neverSent('the cluster turned it back, and then ran a later one on the same key');

const mostRetries = ({ context }: Shards): number =>
  SHORT_RETRIES +
  Math.ceil(Math.max(context.settings.upstreamWait, LEAST_WAIT_MS) / LONGEST_PAUSE_MS);

export interface QueueOwner extends ClusterAccess {
  onQueueEmpty(queue: SlotQueue): void;
}

export class SlotQueue implements ReplyListener {
  private readonly waiting = new Queue<Routed>();
  private turnedBack: Routed[] = [];
  private inFlight = 0;
  /** The node to which another command may follow those in flight. */
  private openTo: LinkedNode | undefined = undefined;
  /** Rounds of redirections since the last real answer. */
  private retries = 0;
  private obstacle = 'the nodes of the cluster do not agree on who serves its key';
  private state: 'ready' | 'sending' | 'pausing' = 'ready';

  constructor(
    private readonly owner: QueueOwner,
    readonly slot: number,
  ) {}

  add(routed: Routed): void {
    routed.queue = this;
    this.waiting.push(routed);
    this.advance();
  }

  /** Takes a command that is already on its way to that node. */
  addSent(routed: Routed, node: LinkedNode): void {
    routed.queue = this;
    routed.node = this.openTo = node;
    this.inFlight++;
  }

  onAnswer(routed: Routed, reply: Bytes, source: Source): void {
    this.retries = 0;
    const mayHaveRun = !source.failure || source.failure === 'unknown';
    if (mayHaveRun && this.turnedBack.length > 0) this.failOvertaken(routed);
    this.noteReply();
    routed.finish(reply, source);
    this.advance();
  }

  onRedirected(routed: Routed, redirection: Redirection): void {
    const { shards } = this.owner;
    this.openTo = undefined;
    shards.slots.unsettle(this.slot);
    routed.next = shards.followRedirection(redirection, routed.node!);
    routed.isAsking = redirection.kind === 'ask' && routed.next !== undefined;
    if (redirection.kind === 'wait') this.obstacle = toText(redirection.text);
    const isExhausted =
      ++routed.redirections > PROMPT_RETRIES && this.retries >= mostRetries(shards);
    const isOutage = redirection.text.startsWith('CLUSTERDOWN');
    const givesUp = isExhausted || (isOutage && this.owner.caller?.hasLeft === true);
    if (!givesUp) this.turnedBack.push(routed);
    this.noteReply();
    if (givesUp) routed.fail(neverSent(this.obstacle));
    this.advance();
  }

  /** This happens only when a migration is called off or an outage ends, in the middle of a pipeline. */
  private failOvertaken(later: Routed): void {
    const keys = new Set(later.keys);
    const isOvertaken = (routed: Routed): boolean =>
      !(routed.isRead && later.isRead) && routed.keys.some((key) => keys.has(key));
    const overtaken = this.turnedBack.filter(isOvertaken);
    this.turnedBack = this.turnedBack.filter((routed) => !isOvertaken(routed));
    for (const routed of overtaken) routed.fail(OVERTAKEN);
  }

  private noteReply(): void {
    if (--this.inFlight > 0 || this.turnedBack.length === 0) return;
    const again = this.turnedBack;
    this.turnedBack = [];
    // By their turn, what the others were told may be out of date.
    for (const routed of again.slice(1)) routed.forgetRedirection();
    for (const routed of [...again, ...this.waiting.takeAll()]) this.waiting.push(routed);
    if (++this.retries <= PROMPT_RETRIES || this.retries > mostRetries(this.owner.shards)) return;
    this.state = 'pausing';
    const resume = (): void => {
      this.state = 'ready';
      this.advance();
    };
    setTimeout(resume, Math.min(2 ** (this.retries - PROMPT_RETRIES), LONGEST_PAUSE_MS));
  }

  private advance(): void {
    if (this.state !== 'ready') return;
    const { owner, slot } = this;
    const { shards } = owner;
    this.state = 'sending';
    for (let routed; this.state === 'sending' && (routed = this.waiting.peek());) {
      if (routed.next?.signal.aborted) routed.forgetRedirection();
      const node = routed.next ?? shards.nodeFor(slot);
      if (this.inFlight > 0 && (node !== this.openTo || !shards.slots.isSettled(slot))) break;
      this.waiting.shift();
      this.inFlight++;
      this.openTo = routed.keys.length <= 1 && routed.redirections === 0 ? node : undefined;
      routed.node = node;
      routed.sendOn(owner.senderFor(node));
    }
    if (this.state === 'sending') this.state = 'ready';
    if (this.inFlight === 0 && this.waiting.length === 0) owner.onQueueEmpty(this);
  }
}
