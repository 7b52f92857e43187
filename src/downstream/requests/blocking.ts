import type { Timeout } from '../../commands/command.js';
import type { Bytes } from '../../resp/encode.js';
import type { Tracker } from '../../tracking/tracker.js';
import { BlockingCall } from '../../upstream/links/blocking.js';
import { Forward } from './forward.js';

const MOVES = new Set(['brpoplpush', 'blmove']);

/** A command that may block, on its client's lease. */
export class BlockingForward extends Forward {
  private readonly hadWritten = this.client.route.hasWritten;

  protected override get mayBlock(): boolean {
    return true;
  }

  protected override transmit(): void {
    const { client, command } = this;
    const { tracker } = this.operation;
    const timeout = command.timeout?.(this.request.args) as Timeout;
    if (tracker) this.holdBackDestination(tracker);
    client.blocked = new BlockingCall(client.route.lease!, this, command, timeout, this.hadWritten);
    client.blocked.finished.catch((thrown: unknown) => client.crash(thrown));
  }

  protected override takeResults(): void {
    super.takeResults();
    this.client.blocked = undefined;
    const { operation, command, request, reply } = this;
    const { tracker } = operation;
    if (!tracker) return;
    // It has stopped waiting, so what it changed is now told after its reply, as for any write.
    tracker.onHeldBack = undefined;
    this.client.services.coherence.ownWrites.holdBack(
      operation,
      command.writtenKeys(request.args, reply),
    );
  }

  /**
   * The event for a move's destination can come before the move's reply. It can also be another's
   * write, which must not wait for as long as the client blocks. So it waits for one fence.
   */
  private holdBackDestination(tracker: Tracker): void {
    const [, source, destination] = this.request.args;
    const keys: Bytes[] =
      MOVES.has(this.command.name) && destination !== source ? [destination!] : [];
    const release = (): void => {
      if (this.reply !== '') return;
      tracker.endWrite(keys);
      tracker.beginWrite(keys);
    };
    const { ownWrites, fences } = this.client.services.coherence;
    ownWrites.holdBack(this.operation, keys);
    tracker.onHeldBack = () => fences.wait({ release });
  }
}
