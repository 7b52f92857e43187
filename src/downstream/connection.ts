import type { Socket } from 'node:net';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../config/target.js';
import { clock } from '../io/clock.js';
import { type Holder, processBudget } from '../io/memory-budget.js';
import { readDirectly } from '../io/direct.js';
import { Outbox } from '../io/outbox.js';
import type { Bytes } from '../resp/encode.js';
import { RequestFramer } from '../resp/request-framer.js';
import type { Counters, Limit } from '../telemetry/counters.js';
import type { Log } from '../telemetry/log.js';

/** Reading stops once this much input is waiting for the upstream. */
const INPUT_AHEAD = 256 * 1024;
/** Commands stop once this much output is waiting for the client. */
const OUTPUT_AHEAD = 1024 * 1024;
/** Replies on a shared link delay everyone behind them, so a client asks for about this much. */
const REPLIES_AHEAD = 4 * 1024 * 1024;
const LARGE_REPLY = 32 * 1024;
const FIRST_WINDOW = 16;
/** Less than this is not counted against the process's budget, which keeps that off the hot path. */
const SMALL_HOLDING = 1024 * 1024;
/** How long a client that is being sent away has to read its last replies. */
const LINGER_MS = 10_000;
/** How long it then has to close its own end. */
const PARTING_MS = 250;
/** A listener on [::] sees an IPv4 client under this prefix. */
const MAPPED_IPV4 = /^::ffff:(?=\d+\.)/;
const UNEXPECTED_TLS =
  'A client spoke TLS to a port without it. Give --tls-cert-file and --tls-key-file, or turn TLS off in the client';

const startsTls = (input: Buffer, length: number): boolean =>
  length > 1 && input[0] === 0x16 && input[1] === 0x03;

/** Identifies the connection that was read last, without keeping it from being collected. */
let lastReadOpenedAt = 0;

export interface ConnectionOwner {
  /** The replies that are not written yet. */
  readonly replies: { readonly length: number };
  readonly transaction: { readonly size: number } | undefined;
  /** There is more input. Only a read of its own socket may call this. */
  advance(): void;
  /** There is more room for output, or the input has ended. */
  readonly wake: () => void;
  /** Answers what it can from the start of a read, and says how many bytes that was. */
  takeHits(input: Buffer, length: number): number;
  onClose(): void;
}

/** A client's socket, with the limits and the backpressure in both directions. */
export class Connection implements Holder {
  readonly framer: RequestFramer;
  readonly outbox: Outbox;
  readonly address: string;
  readonly localAddress: string;
  readonly openedAt = clock.tick();
  lastActiveAt = clock.now;
  /** The client has sent all it will. */
  hasEnded = false;
  private hasSpoken = false;
  private isPaused = false;
  /** The proxy has closed it, or will once the output is written. */
  private isEnding = false;
  /** At most this many bytes of the output are pushes. */
  private pushBacklog = 0;
  private isOnBudget = false;
  /** How many commands may be unanswered. Small replies widen it, and a large one narrows it. */
  private window = FIRST_WINDOW;

  constructor(
    private readonly socket: Socket,
    private readonly owner: ConnectionOwner,
    private readonly services: { settings: Settings; counters: Counters; log: Log },
  ) {
    const { listen } = services.settings;
    const endpoint = (host = '', port = 0): string =>
      'path' in listen
        ? `${listen.path}:0`
        : formatAddress({ host: host.replace(MAPPED_IPV4, ''), port });
    this.address = endpoint(socket.remoteAddress, socket.remotePort);
    this.localAddress = endpoint(socket.localAddress, socket.localPort);
    this.framer = new RequestFramer(services.settings);
    this.outbox = new Outbox(() => owner.wake());
    this.outbox.open(socket);
    readDirectly(socket, (input, length) => this.read(input, length));
    socket.on('end', () => {
      this.hasEnded = true;
      owner.wake();
    });
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      // What a client sent before it went is still run, as a server would have run it by now.
      this.hasEnded = true;
      this.outbox.discard();
      if (!this.isEnding) return owner.wake();
      this.noteClosed();
    });
  }

  /**
   * How many more commands may be started. A client may write a whole pipeline before it reads a
   * reply, so one side has to be held in memory. Commands wait only while replies are the larger.
   */
  get room(): number {
    const { size } = this.outbox;
    if (size > OUTPUT_AHEAD && size > this.framer.backlog) return 0;
    return Math.min(this.window, this.services.settings.pipelineDepth) - this.owner.replies.length;
  }

  write(reply: Bytes): void {
    if (this.outbox.size > this.services.settings.maxClientOutput) {
      return this.drop('client_output', 'was over --max-client-output');
    }
    if (reply.length > LARGE_REPLY) this.window = Math.ceil(REPLIES_AHEAD / reply.length) + 1;
    else if (this.window < this.services.settings.pipelineDepth) this.window++;
    if (this.isEnding || this.socket.destroyed) return;
    this.outbox.write(reply);
    if (this.outbox.size > SMALL_HOLDING) this.account();
  }

  /** Pushes cannot be held back at their source, and skipping one would leave the client stale. */
  push(message: Bytes): void {
    this.pushBacklog = Math.min(this.pushBacklog, this.outbox.size);
    if (this.pushBacklog > this.services.settings.maxPushBacklog) {
      return this.drop('client_output', 'was over --max-push-backlog');
    }
    this.pushBacklog += message.length;
    this.write(message);
  }

  /** A client that is blocked or waits for the upstream is always read, to notice if it leaves. */
  regulate(isWaiting: boolean): void {
    const { backlog, authenticated } = this.framer;
    if (this.isOnBudget || this.inputSize > SMALL_HOLDING) this.account();
    if (!authenticated && this.outbox.size > OUTPUT_AHEAD) {
      return this.drop('unauthenticated', 'left its replies unread before authenticating');
    }
    const mustRead = isWaiting || this.outbox.size > OUTPUT_AHEAD;
    if (mustRead && backlog > this.services.settings.maxClientInput) {
      return this.drop('client_input', 'was over --max-client-input');
    }
    const shouldPause = !mustRead && backlog > INPUT_AHEAD + this.services.settings.maxInlineLength;
    if (shouldPause === this.isPaused) return;
    this.isPaused = shouldPause;
    if (shouldPause) this.socket.pause();
    else this.socket.resume();
  }

  /** Closes once the output has been written. */
  end(): void {
    if (this.socket.destroyed) return this.destroy();
    this.isEnding = true;
    this.socket.resume();
    this.socket.setTimeout(LINGER_MS, () => this.socket.destroy());
    // Closing on unread input resets the connection, and the client could lose its last replies.
    this.socket.once('finish', () => setTimeout(() => this.socket.destroy(), PARTING_MS).unref());
    this.outbox.end();
  }

  destroy(): void {
    this.isEnding = true;
    this.outbox.discard();
    if (this.socket.closed) queueMicrotask(() => this.noteClosed());
    this.socket.destroy();
  }

  shed(): void {
    const limit = this.outbox.size > this.inputSize ? 'client_output' : 'client_input';
    this.drop(limit, "held the most when clients' buffers filled a third of --max-old-space-size");
  }

  private get isDropped(): boolean {
    return this.isEnding && this.socket.destroyed;
  }

  private noteClosed(): void {
    processBudget.hold(this, 0);
    this.owner.onClose();
  }

  private get inputSize(): number {
    return this.framer.size + (this.owner.transaction?.size ?? 0);
  }

  private account(): void {
    const size = this.outbox.size + this.inputSize;
    this.isOnBudget = size > SMALL_HOLDING && !this.isDropped;
    processBudget.hold(this, this.isOnBudget ? size : 0);
  }

  private read(input: Buffer, length: number): void {
    if (this.isEnding) return;
    if (!this.hasSpoken && startsTls(input, length)) {
      this.services.log.warn({ client: this.address }, UNEXPECTED_TLS);
      return this.destroy();
    }
    this.hasSpoken = true;
    this.lastActiveAt = clock.tick();
    // A client that has the proxy to itself is answered at once. Among others, writing together
    // at the end of the turn wakes their process less often.
    const isPrompt = lastReadOpenedAt === this.openedAt && this.outbox.beginOwnTurn();
    lastReadOpenedAt = this.openedAt;
    const taken = this.framer.isEmpty ? this.owner.takeHits(input, length) : 0;
    if (taken < length)
      this.framer.push(input.toString('latin1', taken, length), this.lastActiveAt);
    this.owner.advance();
    if (isPrompt) this.outbox.endTurn();
  }

  private drop(limit: Limit, offence: string): void {
    if (this.isDropped) return;
    this.services.counters.refusals[limit]++;
    this.services.log.warn({ client: this.address }, `Closed a client that ${offence}`);
    this.destroy();
  }
}
