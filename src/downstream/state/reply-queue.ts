// A client's unanswered requests, in the order that they came. The one rule: each keeps its place
// until its reply is written, and no reply shows an older state than the one before it. Only the
// client's own loop moves the queue. Each place's kind tells dispatch what may be started behind it.
import type { Fences } from '../../coherence/fences.js';
import type { Command } from '../../commands/command.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import type { Counters } from '../../telemetry/counters.js';
import { Breach } from '../breach.js';
import type { HoldUp } from '../requests/hold-ups.js';

export type ReplyKind =
  /** Forwarded commands with no effect, which can be sent again. */
  | 'read'
  /** A cache hit that is waiting for its turn. Its entry may not last until then. */
  | 'hit'
  /** A reply that the proxy makes itself. */
  | 'local'
  /** Commands that may change something. No hit may be taken behind them. */
  | 'effect'
  /** A command behind which nothing at all may be started. */
  | 'barrier';

/** What a reply that has yet to come from the upstream is waiting for. */
export interface Awaited {
  /** The shared link that it is to come on, and since when. */
  readonly linkKey: string;
  readonly sentAt: number;
  /** It takes each command apart, so ask only about one that has waited long. */
  readonly holdUp?: () => HoldUp;
}

/** `gone` comes only from a hit, whose entry has not lasted. */
export type Delivery = 'done' | 'waiting' | 'gone';

/** One place in the queue. */
export interface PendingReply {
  readonly kind: ReplyKind;
  /** How many requests it stands for, and their bytes. */
  readonly count: number;
  readonly size: number;
  readonly awaited?: Awaited | undefined;
  readonly holdUp?: HoldUp;
  /** Writes what it can of its replies. */
  deliver(): Delivery;
  /** Its replies are never written. They may still come, and must then leave the client as it is. */
  abandon?(): void;
  /** Present on reads and hits: what is unanswered of it, as a read for the upstream. */
  again?(): PendingReply & { launch(): void };
}

/** What is needed to answer a request. */
export interface Asked {
  readonly command: Command;
  /** Its place among its client's requests. */
  readonly number: number;
  readonly isSilent: boolean;
}

interface Owner {
  readonly connection: { write(reply: Bytes): void };
  readonly route: { readonly isCutOff: boolean };
  readonly isAdvancing: boolean;
  wake(): void;
  hangUp(): void;
  crash(thrown: unknown): void;
}

export class ReplyQueue {
  /** Set by CLIENT REPLY. `skip-next` lasts for SKIP itself, and `skip` for the command after it. */
  mode: 'on' | 'off' | 'skip-next' | 'skip' = 'on';
  /** The number of the request that is being started. */
  current = 0;
  /** How many requests are unanswered, and their bytes. */
  length = 0;
  size = 0;
  hits = 0;
  effects = 0;
  hasBarrier = false;
  /** The number of the last request that was answered. */
  private answered = 0;
  private readonly pending = new Queue<PendingReply>();

  constructor(
    private readonly owner: Owner,
    private readonly counters: Counters,
    private readonly fences: Fences,
  ) {}

  get isSilent(): boolean {
    return this.mode !== 'on';
  }

  /** Whether all that is unanswered could be asked again, on a link for reads. */
  get hasOnlyReads(): boolean {
    return this.effects === 0 && !this.hasBarrier && !this.pending.some(({ holdUp }) => !!holdUp);
  }

  get firstAwaited(): Awaited | undefined {
    return this.pending.peek()?.awaited;
  }

  /** The request that is being started. */
  asked(command: Command): Asked {
    return { command, number: this.current, isSilent: this.isSilent };
  }

  add(reply: PendingReply): void {
    if (!this.owner.isAdvancing) throw new Breach("a request was queued outside its client's loop");
    this.pending.push(reply);
    this.tally(reply, 1);
  }

  /** Keeps a place for a reply that no key depends on, and gives the function that fills it. */
  reserve(asked: Asked, kind: ReplyKind, size = 0): (reply: Bytes) => void {
    const place = new LocalReply(this, asked, kind, size);
    this.add(place);
    return (reply) => {
      place.reply = reply;
      this.owner.wake();
    };
  }

  /** Queues a reply that is known. Gives true, for `dispatch` to return. */
  answer(command: Command, reply: Bytes): true {
    this.reserve(this.asked(command), 'local')(reply);
    return true;
  }

  /** Starts nothing else until the work has given its reply, and that has passed the fence. */
  answerLater(asked: Asked, work: Promise<Bytes>): true {
    const fill = this.reserve(asked, 'barrier');
    work.then(
      (reply) => this.fences.wait({ release: () => fill(reply) }),
      (thrown: unknown) => this.owner.crash(thrown),
    );
    return true;
  }

  /** Every reply passes here before it is written, and must be for the oldest unanswered request. */
  takeTurn(number: number): void {
    if (number === ++this.answered) return;
    throw new Breach(`the reply to request ${number} came in place of ${this.answered}`);
  }

  write(command: Command, number: number, reply: Bytes, isSilent: boolean): void {
    this.takeTurn(number);
    const totals = this.counters.commands[command.id]!;
    if (isError(reply)) totals.error++;
    else totals.ok++;
    // In place of a reply that was lost, the client finds its connection closed, as on a server.
    if (this.owner.route.isCutOff && reply.startsWith('-ERR Trackside')) return this.owner.hangUp();
    if (!isSilent && reply.length > 0) this.owner.connection.write(reply);
  }

  deliverReady(): void {
    for (let next; (next = this.pending.peek());) {
      const delivery = next.deliver();
      if (delivery === 'gone') this.askAgain();
      if (delivery !== 'done') return;
      this.pending.shift();
      this.tally(next, -1);
    }
  }

  /**
   * Sends every read anew, each in its own place, since the first is held up or is a hit whose entry
   * has gone. Those behind it could otherwise show an older state than it does.
   */
  askAgain(): void {
    if (this.effects > 0 || this.hasBarrier) throw new Breach('a write was started behind a hit');
    const reads: { launch(): void }[] = [];
    this.pending.replaceEach((reply) => {
      const read = reply.again?.();
      if (!read) return reply;
      reply.abandon?.();
      this.tally(reply, -1);
      this.tally(read, 1);
      reads.push(read);
      return read;
    });
    for (const read of reads) read.launch();
  }

  abandonAll(): void {
    for (const reply of this.pending.takeAll()) {
      this.tally(reply, -1);
      reply.abandon?.();
    }
  }

  private tally({ kind, count, size }: PendingReply, change: 1 | -1): void {
    this.length += change * count;
    this.size += change * size;
    if (kind === 'hit') this.hits += change;
    else if (kind === 'effect') this.effects += change;
    else if (kind === 'barrier') this.hasBarrier = change === 1;
  }
}

class LocalReply implements PendingReply {
  readonly count = 1;
  reply: Bytes | undefined = undefined;

  constructor(
    private readonly queue: ReplyQueue,
    private readonly asked: Asked,
    readonly kind: ReplyKind,
    readonly size: number,
  ) {}

  deliver(): Delivery {
    if (this.reply === undefined) return 'waiting';
    const { command, number, isSilent } = this.asked;
    this.queue.write(command, number, this.reply, isSilent);
    return 'done';
  }
}
