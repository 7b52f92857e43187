// Fences a batch of commands without a further round trip. The batch ends with PUBSUB NUMSUB of a
// new private channel, while the feed's link subscribes to that channel. A count of 0 proves that
// the server ran the SUBSCRIBE after the whole batch, so its confirmation follows every event that
// the batch's replies could reveal. Any other outcome proves nothing, and a PING is sent as usual.
import { atTurnEnd, type TurnTask } from '../../io/turn.js';
import { array, bulk, type Bytes, integer, isError } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Counters } from '../../telemetry/counters.js';
import type { Sender, Source } from '../../upstream/exchange.js';
import type { EventLink, Feed } from '../feed.js';

const UNSUBSCRIBE_TOGETHER = 16;
/** A server that answers nothing is not asked to keep ever more channels. */
const MOST_UNANSWERED = 256;

/** One SUBSCRIBE, which may turn out to have run after a batch. */
export class Proof {
  private outcome: boolean | undefined;
  private readonly waiters: ((isConfirmed: boolean) => void)[] = [];

  constructor(readonly link: EventLink) {}

  whenSettled(done: (isConfirmed: boolean) => void): void {
    if (this.outcome === undefined) this.waiters.push(done);
    else done(this.outcome);
  }

  settle(isConfirmed: boolean): void {
    this.outcome = isConfirmed;
    for (const done of this.waiters.splice(0)) done(isConfirmed);
  }
}

export class EarlyFence implements TurnTask {
  private readonly batches = new Set<Sender>();
  /** Links whose user may not run PUBSUB, or on which something hides subscriptions. */
  private readonly unfit = new WeakSet<Sender>();
  private answered: Bytes[] = [];
  private unanswered = 0;
  private count = 0;
  private isRefused = false;

  constructor(
    private readonly feed: Feed,
    /** A channel that only this feed subscribes to. */
    private readonly ownChannel: Bytes,
    private readonly counters: Counters,
    /** Every reply that has come from the source so far is covered by the proof. */
    private readonly onProof: (source: Source, proof: Proof) => void,
  ) {}

  /** Call it before a command is written to a shared link. */
  noteSend(link: Sender): void {
    if (this.isRefused || this.unfit.has(link)) return;
    if (this.batches.size === 0) atTurnEnd(this);
    this.batches.add(link);
  }

  endTurn(): void {
    const batches = [...this.batches];
    this.batches.clear();
    const link = this.feed.onlyLink;
    if (!link || !this.feed.hearsMarkers || this.unanswered >= MOST_UNANSWERED) return;
    const channel = `${this.ownChannel}:${++this.count}`;
    const proof = new Proof(link);
    // A count of 0 means something only from a link that can see the feed's other subscription.
    const request = Request.of(['PUBSUB', 'NUMSUB', channel, this.ownChannel]);
    const counted = (count: number) =>
      array([bulk(channel), integer(count), bulk(this.ownChannel), integer(1)]);
    let left = batches.length;
    this.unanswered++;
    for (const sender of batches) {
      this.counters.upstreamCommandsAdded++;
      const onReply = (reply: Bytes, source: Source): void => {
        if (reply === counted(0)) this.onProof(source, proof);
        else if (reply !== counted(1) && !reply.startsWith('-BUSY')) this.unfit.add(sender);
        // Leaving the channel any sooner could give a late NUMSUB a false 0.
        if (--left === 0) queueMicrotask(() => this.leave(link, channel));
      };
      sender.send({ request, onReply });
    }
    link.send(['SUBSCRIBE', channel], (reply) => {
      this.isRefused ||= reply.startsWith('-NOPERM');
      proof.settle(!isError(reply));
    });
  }

  private leave(link: EventLink, channel: Bytes): void {
    this.unanswered--;
    if (this.answered.push(channel) % UNSUBSCRIBE_TOGETHER !== 0) return;
    const channels = this.answered;
    this.answered = [];
    const onReply = (reply: Bytes): void => {
      if (reply.startsWith('-BUSY')) this.answered.push(...channels);
      else this.isRefused ||= isError(reply);
    };
    link.send(['UNSUBSCRIBE', ...channels], onReply, channels.length);
  }
}
