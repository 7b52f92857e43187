// A client's unanswered requests, each a `PendingReply`, in the order that they came. The one rule:
// replies leave in that order, and none shows an older state than the one before it. Each entry's
// kind tells dispatch what may be started behind it.
import type { Feeds } from '../../coherence/feeds.js';
import type { Command } from '../../commands/command.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import type { Counters } from '../../telemetry/counters.js';
import type { HoldUp } from '../requests/hold-ups.js';

export type ReplyKind =
  /** A forwarded command with no effect, which can be sent again. */
  | 'read'
  /** A cache hit that is waiting for its turn. Its entry may not last until then. */
  | 'hit'
  /** A reply that the proxy has made itself. */
  | 'local'
  /** A command that may change something. No hit may be taken behind it. */
  | 'effect'
  /** A command behind which nothing at all may be started. */
  | 'barrier';

/** A request whose reply has yet to come from the upstream. */
export interface Awaited {
  /** The shared link that the reply is to come on, and since when. */
  readonly linkKey: string;
  readonly sentAt: number;
  readonly holdUp?: HoldUp;
}

export interface PendingReply {
  readonly kind: ReplyKind;
  readonly isReady: boolean;
  /** The bytes of its request. */
  readonly size: number;
  readonly awaited?: Awaited | undefined;
  readonly holdUp?: HoldUp;
  /** Writes the reply. False only from a hit whose entry has gone. */
  deliver(): boolean;
  /** Its reply will never be written. */
  abandon?(): void;
  /** Present on reads and hits: queues the same request anew, for the upstream. */
  repeat?(): void;
}

interface Owner {
  readonly connection: { write(reply: Bytes): void };
  readonly route: { readonly isCutOff: boolean };
  advance(): void;
  hangUp(): void;
  crash(thrown: unknown): void;
}

export class ReplyQueue {
  /** Set by CLIENT REPLY. `skip-next` lasts for SKIP itself, and `skip` for the command after it. */
  mode: 'on' | 'off' | 'skip-next' | 'skip' = 'on';
  /** The bytes of the requests. */
  size = 0;
  hits = 0;
  effects = 0;
  hasBarrier = false;
  /** Marks its reads as held up. The client's own loop asks them again. */
  mustRepeat = false;
  private readonly pending = new Queue<PendingReply>();

  constructor(
    private readonly owner: Owner,
    private readonly counters: Counters,
    private readonly feeds: Feeds,
  ) {}

  get length(): number {
    return this.pending.length;
  }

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

  add(reply: PendingReply): void {
    this.pending.push(reply);
    this.count(reply, 1);
  }

  /** Keeps a place for a reply that no key depends on, and gives the function that fills it. */
  reserve(command: Command, kind: ReplyKind, isSilent: boolean, size = 0): (reply: Bytes) => void {
    const place = new PlainReply(this, command, kind, isSilent, size);
    this.add(place);
    return (reply) => {
      place.reply = reply;
      this.owner.advance();
    };
  }

  /** Queues a reply that is known. Gives true, for `dispatch` to return. */
  answer(command: Command, reply: Bytes): true {
    this.add(new PlainReply(this, command, 'local', this.isSilent, 0, reply));
    this.owner.advance();
    return true;
  }

  /** Starts nothing else until the work has given its reply, and that has passed the fence. */
  answerLater(command: Command, work: Promise<Bytes>, isSilent = this.isSilent): true {
    const fill = this.reserve(command, 'barrier', isSilent);
    work.then(
      (reply) => this.feeds.hold({ release: () => fill(reply) }),
      (thrown: unknown) => this.owner.crash(thrown),
    );
    return true;
  }

  /** Writes a reply whose turn has come. */
  write(command: Command, reply: Bytes, isSilent: boolean): void {
    const totals = this.counters.commands[command.id]!;
    if (isError(reply)) totals.error++;
    else totals.ok++;
    // In place of a reply that was lost, the client finds its connection closed, as on a server.
    if (this.owner.route.isCutOff && reply.startsWith('-ERR Trackside')) return this.owner.hangUp();
    if (!isSilent && reply !== '') this.owner.connection.write(reply);
  }

  deliverReady(): void {
    if (this.mustRepeat) this.repeatReads();
    for (let next; (next = this.pending.peek()) && next.isReady;) {
      if (!next.deliver()) return this.repeatReads();
      // Delivery may have closed the client, which empties the queue.
      if (this.pending.peek() !== next) return;
      this.pending.shift();
      this.count(next, -1);
    }
  }

  abandonAll(): void {
    for (const reply of this.takeAll()) reply.abandon?.();
  }

  /**
   * Sends every read anew, since the first is held up or is a hit whose entry has gone. Those behind
   * it could otherwise show an older state than it does. No effect is ever started behind a hit.
   */
  private repeatReads(): void {
    this.mustRepeat = false;
    for (const reply of this.takeAll()) {
      if (reply.kind === 'local') this.add(reply);
      reply.abandon?.();
      reply.repeat?.();
    }
  }

  private takeAll(): PendingReply[] {
    const all = this.pending.takeAll();
    for (const reply of all) this.count(reply, -1);
    return all;
  }

  private count({ kind, size }: PendingReply, change: 1 | -1): void {
    this.size += change * size;
    if (kind === 'hit') this.hits += change;
    else if (kind === 'effect') this.effects += change;
    else if (kind === 'barrier') this.hasBarrier = change === 1;
  }
}

class PlainReply implements PendingReply {
  constructor(
    private readonly queue: ReplyQueue,
    private readonly command: Command,
    readonly kind: ReplyKind,
    private readonly isSilent: boolean,
    readonly size: number,
    public reply?: Bytes,
  ) {}

  get isReady(): boolean {
    return this.reply !== undefined;
  }

  deliver(): boolean {
    this.queue.write(this.command, this.reply!, this.isSilent);
    return true;
  }
}
