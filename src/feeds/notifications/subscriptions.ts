// Subscribes and unsubscribes followed keys, many in one command. A read may go ahead only once the
// server has confirmed its key's subscription.
import { atTurnEnd, type TurnTask } from '../../io/turn.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';
import type { FollowResult } from '../feed.js';
import { channelOf, type FollowedKey, type FollowedKeys } from './followed-keys.js';
import type { FeedLink } from '../link/link.js';

/** Confirmations wait in the server's memory and count toward its buffer limit, so few are due. */
const MOST_UNCONFIRMED_BYTES = 32 * 1024;
/** Beside the key's name. */
const CONFIRMATION_BYTES = 55;

type Waiter = (result: FollowResult) => void;

/** A key that is followed, and whose subscription the server has not confirmed yet. */
interface Joining extends FollowedKey {
  readonly channel: Bytes;
  readonly waiters: Waiter[];
  isReleased: boolean;
}

export class Subscriptions implements TurnTask {
  private readonly unconfirmed = new Map<Bytes, Joining>();
  private readonly toSubscribe = new Queue<Joining>();
  private readonly toUnsubscribe = new Queue<FollowedKey>();
  private bytesDue = 0;
  private isScheduled = false;

  /** The subscription to the `canary` key stays, whether or not a client has read that key. */
  constructor(
    private readonly link: FeedLink,
    private readonly keys: FollowedKeys,
    private readonly canary: Bytes | undefined,
  ) {}

  add({ key, database }: FollowedKey, done: Waiter): void {
    const channel = channelOf(database, key);
    const joining = { key, database, channel, waiters: [done], isReleased: false };
    this.unconfirmed.set(channel, joining);
    this.toSubscribe.push(joining);
    this.schedule();
  }

  remove(followed: FollowedKey): void {
    const joining = this.findUnconfirmed(followed);
    if (joining) {
      joining.isReleased = true;
      this.unconfirmed.delete(joining.channel);
    }
    if (followed.key !== this.canary) this.toUnsubscribe.push(followed);
    this.schedule();
  }

  whenConfirmed(followed: FollowedKey, done: Waiter): void {
    const joining = this.findUnconfirmed(followed);
    if (joining) joining.waiters.push(done);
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
    const leaving = this.take(this.toUnsubscribe, (followed) => !this.keys.has(followed));
    this.send('UNSUBSCRIBE', leaving, (isRefused) => {
      if (isRefused) for (const followed of leaving) this.toUnsubscribe.push(followed);
    });
    const batch = this.take(this.toSubscribe, (joining) => {
      if (joining.isReleased) this.settle(joining, 'over-budget');
      return !joining.isReleased;
    });
    this.send('SUBSCRIBE', batch, (isRefused) => {
      for (const joining of batch) {
        if (isRefused && !joining.isReleased) this.keys.release(joining);
        this.settle(joining, joining.isReleased ? 'unavailable' : 'followed');
      }
    });
  }

  private findUnconfirmed({ key, database }: FollowedKey): Joining | undefined {
    return this.unconfirmed.size > 0 ? this.unconfirmed.get(channelOf(database, key)) : undefined;
  }

  private take<Item extends FollowedKey>(queue: Queue<Item>, isDue: (next: Item) => boolean) {
    const batch: Item[] = [];
    for (let next; this.bytesDue < MOST_UNCONFIRMED_BYTES && (next = queue.shift());) {
      if (!isDue(next)) continue;
      batch.push(next);
      this.bytesDue += CONFIRMATION_BYTES + next.key.length;
    }
    return batch;
  }

  private send(name: Bytes, batch: FollowedKey[], then: (isRefused: boolean) => void): void {
    if (batch.length === 0) return;
    const onReply = (reply: Bytes): void => {
      for (const { key } of batch) this.bytesDue -= CONFIRMATION_BYTES + key.length;
      then(isError(reply));
      if (!isError(reply) || this.toSubscribe.length > 0) this.schedule();
    };
    const channels = batch.map(({ database, key }) => channelOf(database, key));
    this.link.send([name, ...channels], onReply, channels.length);
  }

  private settle(joining: Joining, result: FollowResult): void {
    if (!joining.isReleased) this.unconfirmed.delete(joining.channel);
    for (const done of joining.waiters) done(result);
  }
}
