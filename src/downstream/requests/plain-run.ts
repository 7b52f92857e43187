// A run of plain commands, whose replies nobody will hold. Coherence hears nothing of them, unless
// the hash of a written key shows, when its reply comes, that someone may hold that key.
import { Operation } from '../../coherence/operation.js';
import type { Args } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import { atTurnEnd, type TurnTask } from '../../io/turn.js';
import type { Bytes } from '../../resp/encode.js';
import type { Scope } from '../../upstream/access/scope.js';
import type { Source } from '../../upstream/exchange.js';
import { NOT_ONE_KEY, Run, type RunOwner } from '../../upstream/run.js';
import { Breach } from '../breach.js';
import type { Caller } from '../services.js';
import type { Delivery } from '../state/reply-queue.js';
import { Forwarded } from './forwarded.js';
import { type HoldUp, holdUpBy } from './hold-ups.js';

export class PlainRun extends Forwarded implements RunOwner, TurnTask {
  readonly count: number;
  readonly size: number;
  private readonly scope: Scope;
  private readonly replies: (Bytes | undefined)[];
  /** Where the replies came from: null before the first, and missing if from several links. */
  private source: Source | undefined | null = null;
  // How many of the replies, from the first on, have come, gone to the fence, passed it, and left.
  private answered = 0;
  private fenced = 0;
  private released = 0;
  private delivered = 0;
  private isDue = false;
  /** The command whose reply is being reshaped. */
  private reshaping = 0;

  constructor(
    client: Caller,
    kind: 'read' | 'effect',
    private readonly run: Run,
    /** The number of its first request. */
    private readonly number: number,
  ) {
    super(client, kind);
    run.owner = this;
    this.count = run.count;
    this.size = run.frames.length;
    this.scope = client.route.scope;
    this.replies = new Array<Bytes | undefined>(run.count);
  }

  get holdUp(): HoldUp {
    const { run, client } = this;
    for (let at = this.answered; at < this.count; at++) {
      const holdUp = holdUpBy(run.commands[at]!, run.requestAt(at), client.services.topology);
      if (holdUp) return holdUp;
    }
    return undefined;
  }

  override get isFenceLikely(): boolean {
    const mayChangeHeld = (_: unknown, at: number) => this.isWriteAt(at) && this.mayMatterAt(at);
    return super.isFenceLikely || this.run.commands.some(mayChangeHeld);
  }

  /** For the few RESP3 shapes that depend on the arguments. */
  get args(): Args {
    return this.run.requestAt(this.reshaping).args;
  }

  onReplyAt(index: number, reply: Bytes, source: Source): void {
    const { replies } = this;
    if (replies[index] !== undefined || index < this.answered) {
      return this.client.crash(new Breach('a request was answered twice'));
    }
    if (source !== this.source) this.source = this.source === null ? source : undefined;
    if (this.isWriteAt(index)) this.noteWrite(index, reply, source);
    this.noteReply(reply, source);
    replies[index] = this.scope.protocol > source.protocol ? this.toResp3(index, reply) : reply;
    while (this.answered < this.count && replies[this.answered] !== undefined) this.answered++;
    if (this.answered === this.count) return this.fenceAnswered();
    // The rest may be slow to come, as behind a paused write, and these replies may be large.
    if (!this.isDue) atTurnEnd(this);
    this.isDue = true;
  }

  endTurn(): void {
    this.isDue = false;
    if (this.answered > this.fenced) this.fenceAnswered();
  }

  release(upTo = this.count): void {
    this.released = Math.max(this.released, upTo);
    this.releasedAt = clock.now;
    this.client.wake();
  }

  deliver(): Delivery {
    const { run, replies, released } = this;
    const queue = this.client.replies;
    this.checkStep(this.source ?? undefined);
    for (let at = this.delivered; at < released; at++) {
      queue.write(run.commands[at]!, this.number + at, replies[at]!, false);
      replies[at] = undefined;
    }
    this.delivered = released;
    if (released < this.count) return 'waiting';
    for (let from = 0, at = 1; at <= released; at++) {
      if (at < released && run.commands[at]!.access === run.commands[from]!.access) continue;
      this.recordLatency(run.commands[from]!, at - from);
      from = at;
    }
    return 'done';
  }

  again(): PlainRun {
    const rest = new Run(this.run.arrivedAt);
    for (let at = this.delivered; at < this.count; at++) rest.copy(this.run, at);
    return new PlainRun(this.client, 'read', rest, this.number + this.delivered);
  }

  protected send(): true {
    this.sentAt = clock.now;
    this.client.route.shared.sendRun(this.run);
    return true;
  }

  private isWriteAt(index: number): boolean {
    return this.run.commands[index]!.access === 'write';
  }

  private mayMatterAt(index: number): boolean {
    const keyHash = this.run.keyHashAt(index);
    return keyHash === NOT_ONE_KEY || this.client.services.coherence.writes.mayMatter(keyHash);
  }

  private noteWrite(index: number, reply: Bytes, source: Source): void {
    const { run, scope } = this;
    const { writes } = this.client.services.coherence;
    if (!this.mayMatterAt(index)) return writes.count(run.keyHashAt(index));
    const write = new Operation(
      run.requestAt(index),
      run.commands[index]!,
      scope,
      undefined,
      false,
    );
    if (writes.arrived(write, reply, source)) this.mustWait = true;
  }

  private toResp3(index: number, reply: Bytes): Bytes {
    this.reshaping = index;
    return this.run.commands[index]!.toResp3(reply, this);
  }

  private fenceAnswered(): void {
    const { answered, fenced } = this;
    const isWhole = answered === this.count;
    if (isWhole) this.answeredAt = clock.now;
    this.fenced = answered;
    const waiter = isWhole ? this : { release: () => this.release(answered) };
    this.passFence(waiter, this.source ?? undefined, answered - fenced);
  }
}
