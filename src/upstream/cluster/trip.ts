import type { Command } from '../../commands/command.js';
import type { Bytes } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { fail, type Failure } from '../failure.js';
import type { UpstreamNode } from '../node.js';
import type { Exchange, Sender, Source } from '../routing.js';
import type { Lane } from './lane.js';
import { type Redirection, redirectionOf } from './redirection.js';

export const ASKING: Exchange = { request: Request.of(['ASKING']), onReply: () => undefined };

/** A command or a transaction on its way to the node that will run it. */
export abstract class Trip {
  lane: Lane | undefined = undefined;
  /** Where it was last sent. */
  node: UpstreamNode | undefined = undefined;
  /** Where the last redirection pointed. */
  next: UpstreamNode | undefined = undefined;
  isAsking = false;
  bounces = 0;

  constructor(
    readonly slot: number,
    readonly keys: readonly Bytes[],
    readonly isRead: boolean,
  ) {}

  /** Sends it, and tells its lane what came of that. */
  abstract depart(sender: Sender): void;
  abstract finish(reply: Bytes, source: Source): void;
  abstract fail(failure: Failure): void;

  forgetRedirection(): void {
    this.next = undefined;
    this.isAsking = false;
  }

  /** A node that is importing a slot may never own it, so its feed does not vouch for a read. */
  protected arrive(reply: Bytes, source: Source): void {
    this.lane?.onAnswer(this, reply, this.isAsking ? { ...source, node: undefined } : source);
  }
}

export class CommandTrip extends Trip implements Exchange {
  readonly request: Request;

  constructor(
    private readonly exchange: Exchange,
    private readonly command: Command,
    slot: number,
    keys: readonly Bytes[],
  ) {
    super(slot, keys, command.access === 'read');
    this.request = exchange.request;
  }

  depart(sender: Sender): void {
    if (this.isAsking) sender.send(ASKING);
    sender.send(this);
  }

  onReply(reply: Bytes, source: Source): void {
    const redirection = redirectionOf(reply);
    if (redirection && !this.isMadeUp(redirection)) this.lane?.onBounce(this, redirection);
    else this.arrive(reply, source);
  }

  finish(reply: Bytes, source: Source): void {
    this.exchange.onReply(reply, source);
  }

  fail(failure: Failure): void {
    fail(this.exchange, failure);
  }

  /** A script may return any error, and must not run again for it. */
  private isMadeUp({ kind, slot }: Redirection): boolean {
    if (!/^(eval|fcall)/.test(this.command.name)) return false;
    return this.keys.length === 0 || (kind !== 'wait' && slot !== this.slot);
  }
}
