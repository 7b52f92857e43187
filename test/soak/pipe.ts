import { type Client, ReplyError, type Value } from '../support/client.js';
import type { Command } from './keys.js';

type Handler = (reply: Value) => void;

/**
 * A connection whose replies and invalidations are handled in wire order. Promises would let an
 * invalidation be handled ahead of the reply before it.
 */
export class Pipe {
  onInvalidation: (keys: string[] | null) => void = () => undefined;
  private handlers: Handler[] = [];
  private answered = 0;
  private onIdle: (() => void) | undefined;

  constructor(readonly client: Client) {
    client.onFrame = (frame) => {
      client.unclaimed.length = 0;
      if (frame.kind === 'reply') this.answer(frame.value);
      else if (frame.invalidated !== undefined) this.onInvalidation(frame.invalidated);
    };
    void client.closed.then(() => this.abandon());
  }

  send(command: Command, handler: Handler): void {
    this.handlers.push(handler);
    this.client.send(...command);
  }

  /** Resolves when all that was sent has been answered, or lost with the connection. */
  idle(): Promise<void> {
    if (this.client.isClosed) this.abandon();
    if (this.handlers.length === 0) return Promise.resolve();
    return new Promise((resolve) => (this.onIdle = resolve));
  }

  private answer(reply: Value): void {
    const handler = this.handlers[this.answered++];
    if (!handler) throw new Error(`A reply to no command: ${JSON.stringify(reply)}`);
    handler(reply);
    if (this.answered < this.handlers.length) return;
    this.handlers = [];
    this.answered = 0;
    this.onIdle?.();
  }

  private abandon(): void {
    while (this.handlers.length > 0) this.answer(new ReplyError(CONNECTION_CLOSED));
  }
}

export const CONNECTION_CLOSED = 'The connection closed';
