// A transaction runs on one node, so its keys must share a slot. One that is redirected has not
// run at all, and is sent again whole.
import type { Command } from '../../commands/command.js';
import { type Bytes, error, isError, OK, QUEUED } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import type { UpstreamContext } from '../context.js';
import { fail, type Failure, neverSent } from '../failure.js';
import type { Exchange, Sender, Source } from '../exchange.js';
import { refuseSlots } from './cross-slot.js';
import { NO_NODE } from './merge.js';
import { type Redirection, redirectionOf } from './redirection.js';
import { NO_SLOT, slotOf } from './slot.js';
import { ASKING, Routed } from './routed.js';
import { planOf } from './whole-cluster.js';

const ABORTED = error('EXECABORT Transaction discarded because of previous errors.');
const RAN_APART = neverSent('MULTI was refused, and the key is on another node').reply;

/** A shard channel belongs to a slot, as a key does. */
export const shardChannelOf = (request: Request, { name }: Command): Bytes | undefined =>
  name === 'spublish' ? request.args[1] : undefined;

/** What the commands of a transaction need, as they are added. */
export class TransactionKeys {
  readonly keys = new Set<Bytes>();
  private readonly slots = new Set<number>();
  private readonly commands = new Set<string>();
  private hasRefusal = false;

  get slot(): number {
    const [slot = NO_SLOT] = this.slots;
    return slot;
  }

  get isDoomed(): boolean {
    return this.hasRefusal || this.slots.size > 1;
  }

  /** EXEC's reply, if the transaction cannot run. Its client may be watching a slot. */
  verdict(context: UpstreamContext, watched?: number): Bytes | undefined {
    if (this.hasRefusal) return ABORTED;
    const slots = watched === undefined ? this.slots : new Set([watched, ...this.slots]);
    return slots.size > 1 ? refuseSlots(context, 'multi', slots, this.commands) : undefined;
  }

  /** Gives an error if the command cannot be part of a transaction. */
  add(request: Request, command: Command): Bytes | undefined {
    if (planOf(command)) {
      this.hasRefusal = true;
      const words = command.name.replace('|', ' ').toUpperCase();
      return error(`ERR Trackside: over a cluster, ${words} cannot be part of a transaction`);
    }
    const channel = shardChannelOf(request, command);
    if (channel !== undefined) this.slots.add(slotOf(channel));
    for (const key of command.guessed ? [] : command.keys(request.args)) {
      this.keys.add(key);
      this.commands.add(command.name);
      this.slots.add(slotOf(key));
    }
    return undefined;
  }
}

/** The answers that a transaction's commands got on being queued. */
export class QueuedReplies {
  private redirection: Redirection | undefined;
  private hasError = false;

  /** A server checks a command before it redirects it, so the right node would have queued it. */
  note(answer: Bytes): Bytes {
    const redirection = redirectionOf(answer);
    this.redirection ??= redirection;
    this.hasError ||= !redirection && isError(answer);
    return redirection ? QUEUED : answer;
  }

  /** Given the reply to EXEC, the redirection that alone kept the transaction from running. */
  obstacle(reply: Bytes, source: Source): Redirection | undefined {
    if (this.hasError || source.failure || !isError(reply)) return undefined;
    return this.redirection ?? redirectionOf(reply);
  }

  /** What to tell the client when the transaction is not sent again. */
  static conclude(reply: Bytes): Bytes {
    return redirectionOf(reply) ? ABORTED : reply;
  }
}

/** From MULTI to EXEC or DISCARD. */
export class RoutedTransaction extends Routed {
  private answers: Bytes[] = [];

  constructor(
    private readonly exchanges: readonly Exchange[],
    outline: TransactionKeys,
  ) {
    super(outline.slot, [...outline.keys], false);
  }

  sendOn(sender: Sender): void {
    const queueing = new QueuedReplies();
    const answers: Bytes[] = (this.answers = []);
    const onQueued = (answer: Bytes): void => {
      const ranApart = isError(answers[0] ?? OK);
      answers.push(ranApart && redirectionOf(answer) ? RAN_APART : queueing.note(answer));
    };
    const onEnd = (reply: Bytes, source: Source): void => {
      const obstacle = queueing.obstacle(reply, source);
      if (obstacle) this.queue?.onRedirected(this, obstacle);
      else this.report(QueuedReplies.conclude(reply), source);
    };
    const last = this.exchanges.length - 1;
    const steps = this.exchanges.map(({ request }, at) => ({
      request,
      onReply: at === last ? onEnd : onQueued,
    }));
    // ASKING holds from MULTI to EXEC.
    sender.sendTransaction(this.isAsking ? [ASKING, ...steps] : steps);
  }

  finish(reply: Bytes, source: Source): void {
    this.exchanges.forEach((exchange, at) => exchange.onReply(this.answers[at] ?? reply, source));
  }

  fail(failure: Failure): void {
    for (const exchange of this.exchanges) fail(exchange, failure);
  }
}

/** Answers a whole transaction that cannot run, without sending it. */
export function refuseTransaction(
  exchanges: readonly Exchange[],
  refusals: readonly (Bytes | undefined)[],
  outline: TransactionKeys,
  context: UpstreamContext,
): void {
  const end = isDiscard(exchanges.at(-1)!) ? OK : outline.verdict(context)!;
  exchanges.forEach((exchange, at) => {
    const isEnd = at === exchanges.length - 1;
    exchange.onReply(at === 0 ? OK : isEnd ? end : (refusals[at] ?? QUEUED), NO_NODE);
  });
}

export const isDiscard = ({ request }: Exchange): boolean =>
  request.name.toLowerCase() === 'discard';
