// Runs a blocking command on a leased link so that it can be unblocked. The link is never closed
// to do that, since the server may have just popped an element: the server itself always says
// whether the command timed out or was served. Where the server cannot unblock a client, or runs
// the command as a script that cannot wait, the command is repeated until it is served.
import { setTimeout as sleep } from 'node:timers/promises';
import { streamReadOptions } from '../../commands/arguments.js';
import type { Command, Timeout } from '../../commands/command.js';
import { parseTimeout } from '../../commands/emulation/parse.js';
import { clock } from '../../io/clock.js';
import { elements, isNil, stringOf } from '../../resp/decode.js';
import { bulks, type Bytes, error, isError } from '../../resp/encode.js';
import { type Answer, ask } from './ask.js';
import { RepeatedRequest } from '../emulation/emulator.js';
import { cannotBlock } from '../emulation/gaps.js';
import { causeOf, neverSent, replyLost } from '../failure.js';
import type { Exchange } from '../exchange.js';
import type { Lease } from '../routing.js';

export type UnblockReason = 'timeout' | 'error';

/** Channels that start with this carry the proxy's own markers, and are hidden from clients. */
export const OWN_CHANNELS = '__trackside__:';

const UNBLOCKED = error('UNBLOCKED client unblocked via CLIENT UNBLOCK');
const MILLISECONDS = /^(0|[1-9]\d{0,18})$/;
const LONGEST_WAIT_MS = 9e18;
const POLL_MS = 100;
const NATIVE_GRACE_MS = 250;
/** This is short, since a poll cannot be called off and would take an element pushed meanwhile. */
const POLLING_GRACE_MS = 25;
const RETRY_MS = 2;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The time to wait in milliseconds, or nothing if the server will refuse the timeout. */
function limitOf(args: readonly Bytes[], { index, unit }: Timeout): number | undefined {
  const given = args[index] ?? '';
  const ms = unit === 'seconds' ? parseTimeout(given) : MILLISECONDS.test(given) && Number(given);
  return typeof ms === 'number' && ms <= LONGEST_WAIT_MS ? ms || Infinity : undefined;
}

const askAgain: typeof ask = (sender, args) =>
  new Promise((resolve) => {
    const request = new RepeatedRequest(bulks(args), args[0] ?? '', args.length, [...args]);
    sender.send({ request, onReply: (reply, source) => resolve({ reply, source }) });
  });

export class BlockingCall {
  /** The server holds the command, and CLIENT UNBLOCK can end it there. */
  private isNative: boolean;
  /** Before Redis 6, a timeout in seconds must be whole. */
  private readonly wholeSeconds: boolean;
  private wanted: UnblockReason | undefined;
  private isAnswered = false;
  /** The lease has carried something for it already. */
  private hasBegun = false;
  private readonly startedAt = clock.tick();
  private hangUp: (() => void) | undefined;
  private endPause: (() => void) | undefined;
  private nativeUnblock: Promise<boolean> | undefined;
  /** Resolves with whether polling was cut short. */
  readonly finished: Promise<boolean>;

  constructor(
    private readonly lease: Lease,
    private readonly exchange: Exchange,
    private readonly command: Command,
    private readonly timeout: Timeout,
    /** The client has written, perhaps on another link. */
    private readonly hasWritten: boolean,
  ) {
    const facts = lease.node?.facts;
    this.isNative =
      facts?.canUnblock === true && !cannotBlock(lease.node, command, exchange.request.args);
    this.wholeSeconds = timeout.unit === 'seconds' && (facts?.release ?? 0) < 600;
    this.finished = this.run();
  }

  /** Resolves with whether it was still blocked. */
  async unblock(reason: UnblockReason): Promise<boolean> {
    if (this.wanted || this.isAnswered) return false;
    this.wanted = reason;
    this.endPause?.();
    if (!this.isNative) return this.finished;
    return (this.nativeUnblock = this.unblockUpstream(reason));
  }

  /**
   * The client has half-closed, as `nc` does, and may still read a reply that needs no waiting.
   * Gives false if it is too late for that. Otherwise `hangUp` is called unless a reply comes.
   */
  leave(hangUp: () => void): boolean {
    if (this.hangUp || this.isAnswered) return true;
    const grace =
      this.startedAt + (this.isNative ? NATIVE_GRACE_MS : POLLING_GRACE_MS) - clock.tick();
    if (grace <= 0) return false;
    this.hangUp = hangUp;
    void this.unblock('timeout');
    // A reply that has already arrived is read before the immediate runs.
    setTimeout(() => setImmediate(() => this.isAnswered || hangUp()), grace).unref();
    return true;
  }

  /** Ends the wait. `hangUp` is called unless the command turns out to have been served. */
  stop(hangUp: () => void): void {
    this.hangUp ??= hangUp;
    void this.unblock('timeout');
  }

  private get isWait(): boolean {
    return this.command.name.startsWith('wait');
  }

  private async run(): Promise<boolean> {
    const refusal = this.isWait && this.hasWritten ? await this.coverWrites() : undefined;
    const last = refusal ?? (await this.wait([...this.exchange.request.args]));
    // To its client the command has been on the server all along, between two polls too.
    const answer = this.hasBegun && last.source.isOutage ? replyLost(causeOf(last.reply)) : last;
    this.isAnswered = true;
    const wasStopped = this.wanted !== undefined && !this.isNative;
    const cutShort = wasStopped && this.timedOut(answer.reply);
    // A CLIENT UNBLOCK still on its way must not meet the next command on this link.
    const wasUnblocked = await this.nativeUnblock;
    if (wasUnblocked || cutShort) this.hangUp?.();
    const reply = cutShort && this.wanted === 'error' ? UNBLOCKED : answer.reply;
    this.exchange.onReply(reply, answer.source);
    return cutShort;
  }

  private async wait(args: Bytes[]): Promise<Answer> {
    const limitMs = limitOf(args, this.timeout);
    // A bad timeout is sent as it is, for the server to refuse in its own words.
    if (limitMs === undefined) return ask(this.lease, args);
    const end = this.startedAt + limitMs;
    if (!this.isNative) return this.poll(args, end);
    const answer = await this.block(args, limitMs);
    // The key's node in a Cluster may be older than the one judged by, or the lease may be shared.
    if (!this.timedOut(answer.reply) || !this.couldNotWait(answer)) return answer;
    this.isNative = false;
    this.hasBegun = true;
    return this.wanted ? answer : this.poll(args, end);
  }

  /** The command ran as a script, or on a shared link, and so gave up at once. */
  private couldNotWait({ source }: Answer): boolean {
    return (
      this.lease.isShared || cannotBlock(source.node, this.command, this.exchange.request.args)
    );
  }

  private async block(args: Bytes[], limitMs: number): Promise<Answer> {
    if (!this.wholeSeconds) return ask(this.lease, args);
    args[this.timeout.index] = String(limitMs === Infinity ? 0 : Math.ceil(limitMs / 1000));
    const hasFraction = limitMs < LONGEST_TIMER_MS && limitMs % 1000 !== 0;
    const timer = hasFraction ? setTimeout(() => void this.unblock('timeout'), limitMs) : undefined;
    return ask(this.lease, args).finally(() => clearTimeout(timer));
  }

  private async poll(args: Bytes[], end: number): Promise<Answer> {
    if (this.command.name === 'xread') await this.pinLatestIds(args);
    for (let send = ask; ; send = askAgain) {
      const ms = Math.max(Math.ceil(Math.min(POLL_MS, end - clock.tick())), 2);
      const inSeconds = this.wholeSeconds ? 1 : ms / 1000;
      args[this.timeout.index] = String(this.timeout.unit === 'seconds' ? inSeconds : ms);
      const answer = await send(this.lease, args);
      if (!this.timedOut(answer.reply) || this.wanted || clock.tick() >= end) return answer;
      this.hasBegun = true;
      if (!this.couldNotWait(answer)) continue;
      await this.pause(end);
      if (this.wanted) return answer;
    }
  }

  /** The pauses grow with the wait, so a busy queue is served soon and an idle one costs little. */
  private pause(end: number): Promise<void> {
    const now = clock.tick();
    const ms = Math.min(Math.max((now - this.startedAt) / 10, RETRY_MS), POLL_MS, end - now);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.ceil(ms));
      this.endPause = () => resolve(clearTimeout(timer));
    });
  }

  private timedOut(reply: Bytes): boolean {
    if (!this.isWait || isError(reply)) return isNil(reply);
    const { args } = this.exchange.request;
    const counts = elements(reply) ?? [reply];
    return counts.some((count, index) => Number(stringOf(count)) < Number(args[index + 1]));
  }

  /** XREAD's `$` would mean a later entry at each poll, and skip what came in between. */
  private async pinLatestIds(args: Bytes[]): Promise<void> {
    const firstKey = (streamReadOptions(args).get('streams') ?? args.length) + 1;
    const streams = (args.length - firstKey) / 2;
    const pins = args.slice(firstKey, firstKey + streams).map(async (key, index) => {
      const at = firstKey + streams + index;
      if (args[at] !== '$') return;
      const { reply, source } = await ask(this.lease, ['XREVRANGE', key, '+', '-', 'COUNT', '1']);
      this.hasBegun ||= !source.isOutage;
      const [id = ''] = elements(elements(reply)?.[0] ?? '') ?? [];
      if (!isError(reply)) args[at] = stringOf(id) ?? '0-0';
    });
    await Promise.all(pins);
  }

  /**
   * WAIT waits for the replication offset of its own connection. Any command moves that to the
   * present before Redis 7.2, and from then on only one that is replicated.
   */
  private async coverWrites(): Promise<Answer | undefined> {
    const release = this.lease.node?.facts?.release || Infinity;
    const needsMarker = release >= 702;
    const ping = ask(this.lease, ['PING']);
    const marker = needsMarker ? ask(this.lease, ['PUBLISH', `${OWN_CHANNELS}wait`, '']) : ping;
    const answer = await marker;
    this.hasBegun = !answer.source.isOutage;
    if (!isError(answer.reply)) return undefined;
    if (answer.source.failure) return answer;
    const need = needsMarker ? `PUBLISH to ${OWN_CHANNELS}wait` : 'PING';
    return neverSent(`to cover earlier writes, WAIT must ${need}, which failed`);
  }

  /** The command may not have reached the server yet, so a miss is tried again. */
  private async unblockUpstream(reason: UnblockReason): Promise<boolean> {
    while (!this.isAnswered) {
      const { node, clientId } = this.lease;
      const control = node?.contact?.control;
      if (control && clientId !== undefined) {
        const answer = await control
          .ask('CLIENT', 'UNBLOCK', String(clientId), reason)
          .catch(() => 0);
        if (answer === 1) return true;
        if (answer !== 0) break;
      }
      if (!this.isAnswered) await sleep(RETRY_MS);
    }
    this.wanted = undefined;
    return false;
  }
}
