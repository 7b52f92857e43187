import type { Entry } from '../../cache/entry.js';
import type { ReadInFlight } from '../../coherence/read-in-flight.js';
import { WouldBeHit } from './would-be-hit.js';
import type { Command } from '../../commands/command.js';
import type { Request } from '../../resp/request.js';
import type { Caller } from '../services.js';
import { Forward } from '../requests/forward.js';
import { LARGE_FRAME } from '../requests/forwarded.js';

/** How many of each client's pending replies the cache would have sent already. */
const wouldBeSent = new WeakMap<Caller, number>();

/** Under --shadow, forwards a read that the cache would have answered. False if it must wait. */
export function forwardInShadow(
  client: Caller,
  request: Request,
  command: Command,
  expected: Entry | ReadInFlight,
): boolean {
  if (request.frame.length >= LARGE_FRAME) return false;
  if (!client.route.shared.accepts()) return false;
  const hit = new WouldBeHit(client.services, command, expected);
  const sent = wouldBeSent.get(client) ?? 0;
  const isImmediate = !('followers' in expected) && client.replies.length === sent;
  if (isImmediate) {
    wouldBeSent.set(client, sent + 1);
    hit.takeTurn();
  }
  return new ShadowRead(client, request, command, hit, isImmediate).start();
}

class ShadowRead extends Forward {
  constructor(
    client: Caller,
    request: Request,
    command: Command,
    private readonly hit: WouldBeHit,
    private readonly isImmediate: boolean,
  ) {
    super(client, request, command, 'read');
  }

  protected override writeReply(): void {
    if (this.isImmediate) wouldBeSent.set(this.client, wouldBeSent.get(this.client)! - 1);
    else this.hit.takeTurn();
    this.hit.audit(this.operation.result ?? this.reply);
    super.writeReply();
  }

  override again(): Forward {
    wouldBeSent.delete(this.client);
    return super.again();
  }

  protected override get mayFill(): boolean {
    return false;
  }

  /** A reply that equals the hit reveals nothing new, and its fence would count against the cache. */
  protected override goToFence(): void {
    if (!this.operation.read && this.hit.isSameAs(this.operation.result)) this.release();
    else super.goToFence();
  }
}
