// An atomic migration moves a slot's keys with no event, and shows in CLUSTER NODES only once it is
// over. But the node ends a subscription to a shard channel of that slot before it redirects anyone,
// and on the feed's link that news passes the fence like any other.
import { type Bytes, isError, lineOf } from '../../resp/encode.js';
import { hasAtomicMigration } from '../../upstream/health/features.js';
import { subscriptionBytes } from '../budget/budget.js';
import type { EventLink, FeedSetup } from '../feed.js';

const SLOT_LOST = /^[*>]3\r\n\$12\r\nsunsubscribe\r\n\$\d+\r\n(.*)\r\n/;
/** Of this proxy's share of the budget. A node's 5,461 slots of three take about 2 MB. */
const MOST_OF_SHARE = 1 / 2;

export class SlotWatch {
  private readonly channels = new Set<Bytes>();
  private readonly isNeeded: boolean;
  private isRefused = false;
  private hasWarned = false;
  /** A slot was lost, and nothing has been read since, so the loss of another is no news. */
  private hasJustReported = false;

  constructor(
    private readonly setup: FeedSetup,
    private readonly link: EventLink,
  ) {
    this.isNeeded = !!setup.node.slotChannelOf && hasAtomicMigration(setup.contact.facts);
  }

  /** Call it before the key is read. The answer comes ahead of the fence behind that read. */
  watch(key: Bytes): void {
    if (!this.isNeeded) return;
    this.hasJustReported = false;
    const { node, budget } = this.setup;
    const channel = node.slotChannelOf!(key);
    if (this.isRefused || this.channels.has(channel)) return;
    const bytes = (this.channels.size + 1) * subscriptionBytes(channel.length);
    if (bytes > (budget.bytes / budget.proxies) * MOST_OF_SHARE)
      return this.warn('--upstream-memory-budget has no room to watch more slots');
    this.channels.add(channel);
    budget.slotWatchBytes = bytes;
    this.link.send(['SSUBSCRIBE', channel], (reply) => {
      if (!isError(reply)) return;
      if (/^-(NOPERM|ERR unknown)/.test(reply)) this.isRefused = true;
      if (this.isRefused) this.warn(lineOf(reply));
      else this.lose(channel);
    });
  }

  /** False if the frame is not the news that a slot has gone. */
  read(frame: Bytes): boolean {
    const channel = this.isNeeded ? SLOT_LOST.exec(frame)?.[1] : undefined;
    if (channel !== undefined) this.lose(channel);
    return channel !== undefined;
  }

  private lose(channel: Bytes): void {
    this.channels.delete(channel);
    if (!this.hasJustReported) this.setup.listener.onGap();
    this.hasJustReported = true;
  }

  private warn(reason: string): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    const { name, context } = this.setup.node;
    const message = 'An atomic slot migration may go unseen for half a second';
    context.log.warn({ upstream: name, reason }, message);
  }
}
