import type { Bytes } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import type { Failure } from '../failure.js';
import type { Exchange, Source } from '../exchange.js';
import { Run } from '../run.js';

/** A command, or a transaction. */
export type Work = Exchange | readonly Exchange[];

/** Whoever gave a link some work, and may find another link for it. */
export interface Origin {
  /** None of the work was written. False if it is to fail. No reply may be given from here. */
  takeBack(work: Work, refusal: Failure): boolean;
}

/** The commands on one link that wait for their replies, which come in the same order. */
export class Unanswered {
  private readonly senders = new Queue<Exchange | Run>();
  /** In step with `senders`. */
  private readonly origins = new Queue<Origin | undefined>();
  /** How many commands of the first run have been answered. */
  private answeredOfRun = 0;

  get isEmpty(): boolean {
    return this.senders.length === 0;
  }

  add(sender: Exchange | Run, origin: Origin | undefined): void {
    this.senders.push(sender);
    this.origins.push(origin);
  }

  /** Gives the reply to the oldest command, which there must be. */
  answer(reply: Bytes, source: Source): void {
    const first = this.senders.peek()!;
    const isRun = first instanceof Run;
    const index = this.answeredOfRun++;
    if (!isRun || this.answeredOfRun === first.count) {
      this.answeredOfRun = 0;
      this.senders.shift();
      this.origins.shift();
    }
    if (isRun) first.owner.onReplyAt(index, reply, source);
    else first.onReply(reply, source);
  }

  /** Takes every command, each by itself. */
  takeAll(): { readonly exchange: Exchange; readonly origin: Origin | undefined }[] {
    const { answeredOfRun } = this;
    const origins = this.origins.takeAll();
    this.answeredOfRun = 0;
    return this.senders.takeAll().flatMap((one, at) => {
      const exchanges = one instanceof Run ? one.exchanges(at === 0 ? answeredOfRun : 0) : [one];
      return exchanges.map((exchange) => ({ exchange, origin: origins[at] }));
    });
  }
}
