// One simulated connection: it sends pipelines, and hands all that it gets to the judges.
import { Decoder, encode, type Value, type WireFrame } from '../support/wire.js';
import type { Gateway } from './judge/gateway.js';
import { OwnCache } from './judge/own-cache.js';
import { isRead, isWrite, ReplyJudge, type Sent } from './judge/replies.js';
import { GUEST } from './model/server-commands.js';
import type { Stage } from './stage.js';
import type { End } from './world/network.js';

/** A read may wait this long for the proxy to notice that another's write holds its link up. */
const READ_MS = 800;
/** To find a link held up, open another and ask again. */
const ROUND_TRIPS = 20;

export class SimulatedClient {
  readonly pending: Sent[] = [];
  readonly judge: ReplyJudge;
  readonly cache: OwnCache;
  isOpen = true;
  /** The client whose invalidations it receives. */
  listensFor: SimulatedClient = this;
  private lastReplyAt = 0;
  private lastMessage: number | undefined;
  private hasBeenGuest = false;
  private hasBeenDefault = false;

  constructor(
    private readonly stage: Stage,
    readonly name: string,
    private readonly gateway: Gateway,
    readonly end: End,
    isRedirected = false,
  ) {
    this.cache = new OwnCache(stage, name, isRedirected);
    this.judge = new ReplyJudge(stage, name, gateway, this.cache);
    const decoder = new Decoder((frame) => this.isOpen && this.take(frame));
    const onClose = () => this.wasClosed();
    end.receiver = { onData: (bytes) => decoder.feed(bytes), onEnd: onClose, onReset: onClose };
  }

  send(commands: string[][]): void {
    const { time, history, trace } = this.stage;
    if (!this.isOpen) return;
    const moments = { revealed: this.gateway.revealed, reached: history.moment };
    for (const args of commands) {
      if (isWrite(args)) history.noteSent(args);
      this.pending.push({ args, sentAt: time.now, ...moments });
      trace.note(this.name, `> ${args.join(' ')}`);
    }
    this.end.write(commands.map(encode).join(''));
  }

  leave(): void {
    if (this.isOpen) this.stage.trace.note(this.name, 'leaves');
    this.isOpen = false;
    this.end.close();
    if (this.listensFor.isOpen) this.listensFor.leave();
  }

  private wasClosed(): void {
    const { stage } = this;
    stage.trace.note(this.name, 'was closed');
    const mayBeClosed = !stage.wasCalmSince(stage.time.now) || this.gateway.isDirect;
    if (!mayBeClosed) stage.trace.fail('Transparent', this.name, 'it was closed without a fault');
    this.leave();
  }

  private take({ value, raw }: WireFrame): void {
    const { trace } = this.stage;
    trace.saw(this.name, raw);
    const kind = Array.isArray(value) ? value[0] : undefined;
    if (kind === 'invalidate' || kind === 'message' || kind === 'tracking-redir-broken') {
      trace.note(this.name, `< ${JSON.stringify(value)}`);
      return this.takePush(value as Value[]);
    }
    const sent = this.pending.shift();
    trace.note(this.name, `< ${sent?.args.join(' ')} gave ${raw}`);
    if (!sent) return trace.fail('Transparent', this.name, `nothing asked for ${raw}`);
    this.stage.replies++;
    this.checkWait(sent);
    if (sent.args[0] !== 'SUBSCRIBE' || kind !== 'subscribe') this.judge.judge(sent, value, raw);
    this.hasBeenGuest ||= this.judge.user === GUEST.name;
    this.hasBeenDefault ||= this.judge.user !== GUEST.name && this.judge.tracking.length > 0;
    if (this.judge.isLost || (sent.args[0] === 'SUBSCRIBE' && kind !== 'subscribe')) this.leave();
  }

  private checkWait({ args, sentAt }: Sent): void {
    const { time, trace } = this.stage;
    const waited = time.now - Math.max(sentAt, this.lastReplyAt);
    this.lastReplyAt = this.stage.lastReplyAt = time.now;
    const bound = READ_MS + ROUND_TRIPS * this.stage.plan.skewMs;
    if (waited <= bound || this.judge.isOnOwnLink || !this.stage.wasCalmSince(sentAt)) return;
    if (this.gateway.isSidecar) return;
    const isPlainRead = (one: string[]) => isRead(one) && one[0] !== 'EVAL';
    if (!isPlainRead(args) || !this.pending.every((later) => isPlainRead(later.args))) return;
    const what = `${args.join(' ')} waited ${Math.round(waited)} ms behind others' writes`;
    trace.fail('Transparent', this.name, what);
  }

  private takePush(push: Value[]): void {
    const payload = push.at(-1);
    if (push[0] === 'tracking-redir-broken') return this.leave();
    if (typeof payload === 'string') return this.takeMessage(push[1] as string, payload);
    const { cache, hasBeenDefault, hasBeenGuest, judge, pending } = this.listensFor;
    const mayBeDefault = hasBeenDefault || pending.some(({ args }) => args[1] === 'default');
    const isBarred = hasBeenGuest && !mayBeDefault && judge.tracking.includes('BCAST');
    for (const key of (payload as string[] | null) ?? [null]) {
      cache.drop(key);
      if (!isBarred || key === null || key.startsWith(GUEST.prefix)) continue;
      this.stage.trace.fail('No new access', this.name, `it was told of ${key}`);
    }
  }

  /** Messages come once, in order and with none left out. */
  private takeMessage(channel: string, message: string): void {
    const { executions } = this.stage.history;
    const moment = executions.get(`publish ${channel} ${message}`)?.[0].moment;
    const { lastMessage } = this;
    const isSkipped = ([signature, [execution]]) =>
      signature.startsWith('publish') &&
      execution.moment > lastMessage &&
      execution.moment < moment;
    if (!moment || moment <= lastMessage || [...executions].some(isSkipped)) {
      this.stage.trace.fail('Transparent', this.name, `${message} came out of turn`, channel);
    }
    this.lastMessage = moment;
    this.gateway.reveal(moment ?? 0);
  }
}
