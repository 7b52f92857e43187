// One connection that carries clients' commands. Requests collect in an outbox until the handshake
// is over, and replies are matched to a queue of exchanges in order. A link never reconnects and
// never sends twice: when it closes, what was not written goes back to its sender, and every other
// exchange learns that its command may have run.
import type { Socket } from 'node:net';
import { clock } from '../../io/clock.js';
import { processBudget } from '../../io/memory-budget.js';
import { Outbox } from '../../io/outbox.js';
import { bulks, type Bytes, isError, lineOf, toText } from '../../resp/encode.js';
import { ReplyFramer, type ReplySink } from '../../resp/reply-framer.js';
import { Request } from '../../resp/request.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import type { Scope } from '../access/scope.js';
import { Emulator } from '../emulation/emulator.js';
import { mayRewrite } from '../emulation/may-rewrite.js';
import {
  absent,
  fail,
  type Failure,
  neverSent,
  outcomeUnknown,
  reasonOf,
  replyLost,
} from '../failure.js';
import type { Exchange, Sender, Source, UpstreamNode } from '../exchange.js';
import type { Run } from '../run.js';
import { ScriptLoader } from '../scripts/loader.js';
import {
  handshake,
  type LinkOptions,
  type Negotiated,
  transition,
  turnedAway,
} from './handshake.js';
import { type Origin, Unanswered } from './unanswered.js';

const PUSH = 0x3e; // >
const DISCARD = Request.of(['DISCARD']);

/** What a link tells its node, and asks of it. */
export interface LinkHost extends UpstreamNode {
  /** What a new link would meet, judging by one that has just failed to open. */
  readonly recentRefusal: Failure | undefined;
  readonly openLinks: Set<Link>;
  noteAnswered(): void;
  noteLost(failure: Failure, wasAnswered: boolean): void;
  noteError(reply: Bytes): void;
}

export class Link implements Sender, ReplySink {
  source: Source;
  /** How many exchanges it has been given. */
  sent = 0;
  answered = 0;
  /** Once it has closed, how many of its exchanges had been written. */
  written = 0;
  readonly madeAt = clock.tick();
  /** When the upstream last sent anything on it, or else when it was made. */
  lastHeard = this.madeAt;
  /** It worked, and then was closed by the server or the network. */
  wasLost = false;
  /** It closes once its last exchange has been answered. */
  retired = false;
  isOpen = false;
  /** Set when it closes, to what any later command gets. */
  refusal: Failure | undefined = undefined;
  onClose: (() => void) | undefined;
  /** Takes the replies that no exchange is waiting for. */
  onStream: ((reply: Bytes, source: Source) => void) | undefined;
  readonly negotiated: Negotiated = { protocol: 2 };
  /** A load balancer accepts connections for a server that is down, so connecting proves nothing. */
  private wasAnswered = false;
  private socket: Socket | undefined;
  private onHandshakeReply: ((reply: Bytes) => void) | undefined;
  private readonly onSettled = new Set<() => void>();
  private readonly unanswered = new Unanswered();
  private outbox = new Outbox(() => undefined);
  private readonly firstOutbox = this.outbox;
  private readonly framer: ReplyFramer;
  private readonly scripts: ScriptLoader;
  private readonly emulator: Emulator;

  constructor(
    readonly node: LinkHost,
    public scope: Scope,
    options: LinkOptions,
  ) {
    const { dialer, settings } = node.context;
    this.source = { node, protocol: 2, runId: undefined, failure: undefined };
    this.framer = new ReplyFramer(this, Math.min(settings.maxReplySize, processBudget.bytes));
    this.scripts = new ScriptLoader(this, (exchange) => this.enqueue(exchange, undefined));
    this.emulator = new Emulator(node, this);
    if ((this.refusal = node.recentRefusal)) return;
    try {
      this.socket = dialer.dial(
        node.address,
        () => void this.open(options).catch((thrown) => this.lose(reasonOf(thrown))),
        (buffer, length) => this.read(buffer.toString('latin1', 0, length)),
      );
      this.socket.on('error', (thrown) => this.lose(reasonOf(thrown)));
      this.socket.on('end', () => this.lose('the upstream closed the connection'));
      this.socket.on('close', () => this.lose('the connection closed'));
    } catch (thrown) {
      this.lose(reasonOf(thrown));
    }
  }

  get isClosed(): boolean {
    return this.refusal !== undefined;
  }

  get isIdle(): boolean {
    return this.unanswered.isEmpty;
  }

  get backlog(): number {
    return this.outbox.size;
  }

  /** For a link that is opening. Calls back once it has opened or closed. */
  whenSettled(callback: () => void): void {
    this.onSettled.add(callback);
  }

  /** This is where a command is rewritten for its node. */
  send(exchange: Exchange, origin?: Origin): void {
    if (this.refusal) return fail(exchange, this.refusal);
    const rewritten = this.emulator.adapt(this.scripts.adapt(exchange));
    this.enqueue(rewritten, rewritten === exchange ? origin : returning(exchange, origin));
  }

  /** Whether the node might need one of these commands in another form. */
  mayRewrite(run: Run): boolean {
    const { commands, frames } = run;
    for (let at = 0; at < commands.length; at++) {
      if (mayRewrite(commands[at]!, run.argumentCountAt(at), this.node, frames, run.startOf(at)))
        return true;
    }
    return false;
  }

  /** For an open link, and a run that it would not rewrite. */
  sendRun(run: Run, origin: Origin): void {
    this.sent += run.count;
    this.unanswered.add(run, origin);
    this.outbox.write(run.frames);
  }

  sendTransaction(exchanges: readonly Exchange[], origin?: Origin): void {
    if (!this.refusal) this.scripts.loadAhead(exchanges);
    const steps = (this.node.facts?.release ?? 0) < 600 ? this.withDiscard(exchanges) : exchanges;
    // A transaction goes back whole or not at all.
    let isTakenBack = false;
    const whole: Origin = {
      takeBack: (step, refusal) =>
        (isTakenBack ||= step === steps[0] && !!origin?.takeBack(exchanges, refusal)),
    };
    for (const step of steps) this.send(step, whole);
  }

  /** For a request whose replies go to `onStream`. */
  write(request: Request): void {
    if (!this.isClosed) this.outbox.write(this.emulator.adaptSubscription(request).frame);
  }

  /**
   * Changes the user, database or protocol of a link that is in use. Later commands collect in a new
   * outbox until the upstream has agreed, or a refusal would let them run in the old scope.
   */
  become(scope: Scope): void {
    const steps = transition(this.scope, scope, this.node);
    const outbox = steps.length > 0 ? new Outbox(() => undefined) : this.outbox;
    for (const step of steps) {
      const onReply = (reply: Bytes, source: Source): void => {
        if (source.failure || step.check(reply, this.negotiated))
          return this.close('the link could not follow its client');
        this.source = { ...this.source, protocol: this.negotiated.protocol };
        if (step === steps.at(-1)) outbox.open(this.socket!.removeAllListeners('drain'));
      };
      this.send({ request: Request.of(step.args), onReply });
    }
    [this.scope, this.outbox] = [scope, outbox];
  }

  retire(): void {
    this.retired = true;
    if (this.isIdle) this.close('the link was replaced', absent('the link was replaced'));
  }

  /** Nothing was written while it opened, so its commands can go back and try another link. */
  abandonIfUnopened(silentSince: number): void {
    const mayRetry = this.isIdle || this.node.context.settings.upstreamWait > 0;
    if (!this.isOpen && this.lastHeard < silentSince && mayRetry)
      this.lose('the link did not finish opening');
  }

  close(why: string, refusal = neverSent(why)): void {
    if (this.refusal) return;
    this.refusal = refusal;
    this.retired = true;
    this.isOpen = false;
    this.node.openLinks.delete(this);
    this.socket?.destroy();
    const waiting = this.unanswered.takeAll();
    // What is still wholly in the outbox, counting from the end, cannot have run.
    let firstUnsent = waiting.length;
    for (let left = this.outbox.size; firstUnsent > 0; firstUnsent--) {
      if ((left -= waiting[firstUnsent - 1]!.exchange.request.frame.length) < 0) break;
    }
    this.outbox.discard();
    this.scripts.close();
    this.written = this.answered + firstUnsent;
    this.answered = this.sent;
    // These go back before any reply is given, since a reply lets its client send later commands.
    const unsent = waiting.filter(
      ({ exchange, origin }, at) => at >= firstUnsent && !origin?.takeBack(exchange, refusal),
    );
    this.onClose?.();
    const lost = replyLost(why);
    for (const { exchange } of waiting.slice(0, firstUnsent)) fail(exchange, lost);
    for (const { exchange } of unsent) fail(exchange, refusal);
    this.settle();
  }

  onReply(reply: Bytes): void {
    if (!this.wasAnswered && this.isTurnedAway(reply)) return;
    if (!this.isOpen) return this.onHandshakeReply?.(reply);
    // A push answers nothing. On a subscriber's link it is a message, and is passed on as in RESP2.
    if (reply.charCodeAt(0) === PUSH)
      return this.onStream?.(this.emulator.restoreMessage(`*${reply.slice(1)}`), this.source);
    if (isError(reply)) this.node.noteError(reply);
    if (!this.isIdle) this.answer(reply, this.source);
    else if (this.onStream) this.onStream(this.emulator.restoreMessage(reply), this.source);
    else this.onUnasked(reply);
  }

  onOversizeReply(): void {
    noteRefusal(this.node.context, 'reply_size');
    const why = 'its reply is over --max-reply-size, or a third of --max-old-space-size';
    const { reply, source } = outcomeUnknown(why);
    if (this.isOpen && !this.isIdle) this.answer(reply, source);
    else this.close(why);
  }

  private enqueue(exchange: Exchange, origin: Origin | undefined): void {
    this.sent++;
    this.unanswered.add(exchange, origin);
    this.outbox.write(exchange.request.frame);
  }

  /** Before Redis 6, an EXEC that is refused with BUSY leaves the link inside MULTI. */
  private withDiscard([first, ...rest]: readonly Exchange[]): Exchange[] {
    let hasBegun = false;
    const onBegun = (reply: Bytes, source: Source): void => {
      hasBegun = !isError(reply);
      first!.onReply(reply, source);
    };
    const onDiscarded = (reply: Bytes): void => {
      // Before Redis 5 this is refused too, and others' commands would be queued behind it.
      if (hasBegun && reply.startsWith('-BUSY')) this.close('the link was left inside MULTI');
    };
    return [
      { request: first!.request, onReply: onBegun },
      ...rest,
      { request: DISCARD, onReply: onDiscarded },
    ];
  }

  private isTurnedAway(reply: Bytes): boolean {
    // A link for trying passwords has no handshake, and LOADING is then an answer like any other.
    const refusal = this.isOpen && reply.startsWith('-LOADING') ? undefined : turnedAway(reply);
    if (refusal) {
      this.node.noteLost(refusal, false);
      // The server says this before it reads anything, so nothing has run.
      for (const { exchange } of this.isOpen ? this.unanswered.takeAll() : [])
        fail(exchange, refusal);
      this.close(toText(lineOf(reply)), refusal);
    } else if (this.isOpen) this.noteAnswered();
    return refusal !== undefined;
  }

  private noteAnswered(): void {
    this.wasAnswered = true;
    this.node.noteAnswered();
  }

  /** A server may say why it closes. Anything else shows that earlier replies were out of step. */
  private onUnasked(reply: Bytes): void {
    const why = 'the upstream sent a reply that nothing had asked for';
    if (!isError(reply)) {
      const { counters, log } = this.node.context;
      this.source.isOutOfStep = true;
      counters.invariantBreaches++;
      log.error({ upstream: this.node.name, reason: why }, 'Closed a link that was out of step');
    }
    this.lose(why);
  }

  private answer(reply: Bytes, source: Source): void {
    this.answered++;
    this.unanswered.answer(reply, source);
    if (this.retired && this.isIdle) this.retire();
  }

  private read(chunk: Bytes): void {
    this.lastHeard = clock.tick();
    if (!this.framer.push(chunk)) this.lose('the upstream does not speak the Redis protocol');
  }

  /** Never resolves if the link closes first. */
  private pipeline(commands: readonly (readonly Bytes[])[]): Promise<Bytes[]> {
    const replies: Bytes[] = [];
    if (!this.isClosed) this.socket?.write(commands.map(bulks).join(''), 'latin1');
    return new Promise((resolve) => {
      this.onHandshakeReply = (reply) => {
        if (replies.push(reply) === commands.length) resolve(replies);
      };
    });
  }

  private async open(options: LinkOptions): Promise<void> {
    const { node, scope, negotiated } = this;
    const refusal = await handshake((all) => this.pipeline(all), node, scope, options, negotiated);
    if (this.isClosed) return;
    if (refusal) {
      this.close('the upstream refused the link', refusal);
      if (refusal.source.failure === 'denied') node.emit('loginRefused', scope.login);
      return;
    }
    if (scope.identity.kind !== 'unproven') this.noteAnswered();
    const { protocol, runId } = negotiated;
    this.source = {
      ...this.source,
      protocol,
      runId,
    };
    this.isOpen = true;
    node.openLinks.add(this);
    this.firstOutbox.open(this.socket!);
    this.settle();
  }

  /** The callbacks may open links, so they must not run inside a loop that is closing them all. */
  private settle(): void {
    for (const callback of this.onSettled) queueMicrotask(callback);
    this.onSettled.clear();
  }

  private lose(why: string): void {
    if (this.isClosed) return;
    const where = `${this.node.name}: ${why}`;
    this.node.noteLost(absent(where), this.wasAnswered);
    this.wasLost = this.wasAnswered;
    this.close(where, absent(where));
  }
}

/** The origin of a rewritten exchange takes back the original, since the next node may differ. */
const returning = (original: Exchange, origin: Origin | undefined): Origin | undefined =>
  origin && { takeBack: (_, refusal) => origin.takeBack(original, refusal) };
