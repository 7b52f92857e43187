// A server answers a connection in order, so one write under CLIENT PAUSE WRITE, or one runaway
// script, holds up everyone behind it on a shared link. This finds such links. While one is held
// up, `Route` sends its clients' later commands on two others, and the reads that were already on
// it are sent again. The one rule: nothing that has an effect is ever sent twice.
import { clock } from '../io/clock.js';
import { isReplyError } from '../upstream/health/control.js';
import type { Topology } from '../upstream/routing.js';
import type { Client, Clients } from './clients.js';
import type { Awaited } from './state/reply-queue.js';
import { HOLD_UP_CHECK_MS } from './state/route.js';

/** A command that takes this much longer than two round trips may be holding its link up. */
const PATIENCE_MS = 75;

export class HeldUpLinks {
  /** The links, by `Route.linkKey`. */
  readonly keys = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private isAsking = false;
  /** The servers have answered a PING that was sent at this time. */
  private answeredPingAt = -Infinity;

  constructor(
    private readonly clients: Clients,
    private readonly topology: Topology,
  ) {}

  /** Call it on sending a command on a shared link. */
  keepChecking(): void {
    this.timer ??= this.schedule();
  }

  /** Given that the server has just answered, how many clients' writes it must have paused. */
  countPaused(): number {
    const before = clock.now - this.patience;
    return this.clients
      .all()
      .filter(
        ({ replies: { firstAwaited: first }, blocked }) =>
          !blocked && first && first.sentAt < before && first.holdUp?.(),
      ).length;
  }

  private get patience(): number {
    const roundTrips = this.topology.nodes.map(({ liveness }) => liveness.roundTripMs);
    return PATIENCE_MS + 2 * Math.max(0, ...roundTrips);
  }

  private schedule(): NodeJS.Timeout {
    // Replies that came while the proxy itself was busy are read before the immediate runs.
    return setTimeout(() => setImmediate(() => this.check()), HOLD_UP_CHECK_MS).unref();
  }

  private check(): void {
    const { patience } = this;
    const now = clock.tick();
    const waiting = this.clients
      .all()
      .filter(({ route, replies }) => !route.lease && replies.length > 0);
    // A write may stand behind its client's read, so any unanswered request calls for another check.
    this.timer = waiting.length > 0 ? this.schedule() : undefined;
    this.keys.clear();
    for (const [key, { sentAt, holdUp }] of oldestHoldUps(waiting, now - patience)) {
      // If the whole server is slow, other links are no faster, and repeats would add to its load.
      const isLinkAlone = this.answeredPingAt - sentAt >= patience;
      // A server that runs a script is silent at first, and then answers other links with BUSY.
      if (isLinkAlone || holdUp?.() === 'script') this.keys.add(key);
      if (isLinkAlone) markReaders(waiting, key, sentAt);
      else void this.ping(now);
    }
  }

  private async ping(now: number): Promise<void> {
    if (this.isAsking) return;
    this.isAsking = true;
    const controls = this.topology.nodes.flatMap(({ contact }) => contact?.control ?? []);
    const answers = await Promise.all(
      controls.map((control) => control.ask('PING').then(() => true, isReplyError)),
    );
    if (answers.includes(true)) this.answeredPingAt = now;
    this.isAsking = false;
  }
}

/** For each link, the oldest command from `before` that time which could be holding it up. */
function oldestHoldUps(waiting: readonly Client[], before: number): Map<string, Awaited> {
  const holdUps = new Map<string, Awaited>();
  for (const { route, replies } of waiting) {
    const first = replies.firstAwaited;
    if (!first || first.sentAt > before || !first.holdUp?.()) continue;
    const oldest = holdUps.get(route.linkKey);
    if (!oldest || first.sentAt < oldest.sentAt) holdUps.set(route.linkKey, first);
  }
  return holdUps;
}

/** Marks the clients that have only reads behind the command which has held this link up `since`. */
function markReaders(waiting: readonly Client[], key: string, since: number): void {
  for (const client of waiting) {
    const { replies } = client;
    const first = replies.firstAwaited;
    if (first?.linkKey !== key || first.sentAt < since || !replies.hasOnlyReads) continue;
    client.isHeldUp = true;
    client.wake();
  }
}
