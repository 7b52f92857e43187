import type { Command } from '../commands/command.js';
import type { Bytes } from '../resp/encode.js';
import type { Session } from './session.js';

export type SlotKind =
  /** Forwarded, with no effect: it can be sent again. */
  | 'read'
  /** A cache hit that is waiting for its turn, and may not last until then. */
  | 'speculation'
  /** Known already. */
  | 'answer'
  /** Anything else. No hit may be taken behind it. */
  | 'effect'
  /** Nothing at all is started behind it. */
  | 'barrier';

/** A reply's place in the order of a client's requests. */
export interface Slot {
  readonly kind: SlotKind;
  readonly isReady: boolean;
  /** Of its request. */
  readonly size: number;
  /** False only from a speculation that has come to nothing. */
  deliver(): boolean;
  /** Its reply will never be sent. */
  abandon(): void;
  /** Present on reads and speculations: queues the same request anew, for the upstream. */
  repeat?(): void;
}

/** The place of a reply that no key depends on. */
export class PlainSlot implements Slot {
  private reply: Bytes | undefined;

  constructor(
    private readonly session: Session,
    private readonly command: Command,
    readonly kind: SlotKind,
    private readonly isSilent = session.isSilent,
    readonly size = 0,
  ) {}

  get isReady(): boolean {
    return this.reply !== undefined;
  }

  fill(reply: Bytes): void {
    this.reply = reply;
    this.session.advance();
  }

  deliver(): boolean {
    this.session.send(this.command, this.reply ?? '', this.isSilent);
    return true;
  }

  abandon(): void {
    this.reply = undefined;
  }
}
