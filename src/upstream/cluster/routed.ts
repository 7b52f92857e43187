import type { Command } from '../../commands/command.js';
import type { Bytes } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { fail, type Failure } from '../failure.js';
import type { LinkedNode } from '../node.js';
import type { Exchange, Sender, Source } from '../exchange.js';
import { type Redirection, redirectionOf } from './redirection.js';

export const isScript = (name: string): boolean => /^(eval|fcall)/.test(name);

export const ASKING: Exchange = { request: Request.of(['ASKING']), onReply: () => undefined };

export interface ReplyListener {
  onAnswer(routed: Routed, reply: Bytes, source: Source): void;
  onRedirected(routed: Routed, redirection: Redirection): void;
}

/** A command or a transaction on its way to the node that will run it. */
export abstract class Routed {
  queue: ReplyListener | undefined = undefined;
  /** Where it was last sent. */
  node: LinkedNode | undefined = undefined;
  /** Where the last redirection pointed. */
  next: LinkedNode | undefined = undefined;
  isAsking = false;
  redirections = 0;

  constructor(
    readonly slot: number,
    readonly keys: readonly Bytes[],
    readonly isRead: boolean,
  ) {}

  /** Sends it, and tells its queue what came of that. */
  abstract sendOn(sender: Sender): void;
  abstract finish(reply: Bytes, source: Source): void;
  abstract fail(failure: Failure): void;

  forgetRedirection(): void {
    this.next = undefined;
    this.isAsking = false;
  }

  /** A node that is importing a slot may never own it, so its feed does not vouch for a read. */
  protected report(reply: Bytes, source: Source): void {
    this.queue?.onAnswer(this, reply, this.isAsking ? { ...source, node: undefined } : source);
  }
}

export class RoutedCommand extends Routed implements Exchange {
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

  sendOn(sender: Sender): void {
    if (this.isAsking) sender.send(ASKING);
    sender.send(this);
  }

  onReply(reply: Bytes, source: Source): void {
    const redirection = redirectionOf(reply);
    if (redirection && !this.isMadeUp(redirection)) this.queue?.onRedirected(this, redirection);
    else this.report(reply, source);
  }

  finish(reply: Bytes, source: Source): void {
    this.exchange.onReply(reply, source);
  }

  fail(failure: Failure): void {
    fail(this.exchange, failure);
  }

  /** A script may return any error, and must not run again for it. */
  private isMadeUp({ kind, slot }: Redirection): boolean {
    if (!isScript(this.command.name)) return false;
    return this.keys.length === 0 || (kind !== 'wait' && slot !== this.slot);
  }
}
