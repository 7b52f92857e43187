// Subscribes and unsubscribes followed keys, many in one command. A read may go ahead only once the
// server has confirmed its key's subscription.
import { atTurnEnd, type TurnTask } from '../../io/turn.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import type { FollowResult } from '../feed.js';
import type { FollowedKey, FollowedKeys } from './followed-keys.js';
import type { FeedLink } from '../link/link.js';

/** Confirmations wait in the server's memory and count toward its buffer limit, so few are due. */
const MOST_UNCONFIRMED_BYTES = 32 * 1024;
const CONFIRMATION_BYTES = 40;

type Waiter = (result: FollowResult) => void;

export class Subscriptions implements TurnTask {
  private readonly unconfirmed = new Map<FollowedKey, Waiter[]>();
  private readonly toSubscribe = new Queue<FollowedKey>();
  private readonly toUnsubscribe = new Queue<FollowedKey>();
  private bytesDue = 0;
  private isScheduled = false;

  constructor(
    private readonly link: FeedLink,
    private readonly keys: FollowedKeys,
  ) {}

  add(followed: FollowedKey): void {
    this.unconfirmed.set(followed, []);
    this.toSubscribe.push(followed);
    this.schedule();
  }

  remove(followed: FollowedKey): void {
    this.toUnsubscribe.push(followed);
    this.schedule();
  }

  whenConfirmed(followed: FollowedKey, done: Waiter): void {
    const waiters = this.unconfirmed.get(followed);
    if (waiters) waiters.push(done);
    else done('followed');
  }

  /** Also sends what a busy server has refused before. */
  schedule(): void {
    if (this.isScheduled || this.toSubscribe.length + this.toUnsubscribe.length === 0) return;
    this.isScheduled = true;
    atTurnEnd(this);
  }

  endTurn(): void {
    this.isScheduled = false;
    // A key that was released and has been followed again since must keep its subscription.
    const leaving = this.take(this.toUnsubscribe, ({ channel }) => !this.keys.get(channel));
    this.send('UNSUBSCRIBE', leaving, (isRefused) => {
      if (isRefused) for (const followed of leaving) this.toUnsubscribe.push(followed);
    });
    const joining = this.take(this.toSubscribe, (followed) => {
      if (followed.state === 'released') this.settle(followed, 'over-budget');
      return followed.state !== 'released';
    });
    this.send('SUBSCRIBE', joining, (isRefused) => {
      for (const followed of joining) {
        if (isRefused) this.keys.release(followed);
        this.settle(followed, followed.state === 'released' ? 'unavailable' : 'followed');
      }
    });
  }

  private take(queue: Queue<FollowedKey>, isDue: (next: FollowedKey) => boolean): FollowedKey[] {
    const batch: FollowedKey[] = [];
    for (let next; this.bytesDue < MOST_UNCONFIRMED_BYTES && (next = queue.shift());) {
      if (!isDue(next)) continue;
      batch.push(next);
      this.bytesDue += CONFIRMATION_BYTES + next.channel.length;
    }
    return batch;
  }

  private send(name: Bytes, batch: FollowedKey[], then: (isRefused: boolean) => void): void {
    if (batch.length === 0) return;
    const channels = batch.map(({ channel }) => channel);
    const onReply = (reply: Bytes): void => {
      for (const { length } of channels) this.bytesDue -= CONFIRMATION_BYTES + length;
      then(isError(reply));
      if (!isError(reply) || this.toSubscribe.length > 0) this.schedule();
    };
    this.link.send([name, ...channels], onReply, channels.length);
  }

  private settle(followed: FollowedKey, result: FollowResult): void {
    const waiters = this.unconfirmed.get(followed) ?? [];
    this.unconfirmed.delete(followed);
    for (const done of waiters) done(result);
  }
}
