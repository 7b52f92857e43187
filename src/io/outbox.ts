import type { Socket } from 'node:net';
import type { Bytes } from '../resp/encode.js';
import { DirectWriter, LARGEST_WRITE } from './direct.js';
import { Queue } from '../structures/queue.js';
import { atTurnEnd, type TurnTask } from './turn.js';

/** Output this large is not joined to its neighbours, which would copy it. */
const LARGE = 16 * 1024;

/** Collects a socket's output, to write it once per turn and no faster than the peer reads. */
export class Outbox implements TurnTask {
  /** Bytes that the socket has not been given yet. */
  size = 0;
  private writer: DirectWriter | undefined;
  private readonly pieces = new Queue<Bytes>();
  /** The small output that follows `pieces`. */
  private last: Bytes = '';
  private scheduled = false;
  private ending = false;

  /** `onRelief` is called when output that had to wait for the peer has been written. */
  constructor(private readonly onRelief: () => void) {}

  /** Until this is called, output only collects. */
  open(socket: Socket): void {
    this.writer = new DirectWriter(socket);
    socket.on('drain', () => {
      this.flush();
      this.onRelief();
    });
    this.flush();
  }

  write(bytes: Bytes): void {
    this.size += bytes.length;
    if (bytes.length < LARGE && this.last.length + bytes.length <= LARGEST_WRITE)
      this.last += bytes;
    else this.split(bytes);
    if (this.scheduled) return;
    this.scheduled = true;
    atTurnEnd(this);
  }

  /** Ends the output once everything has been written. */
  end(): void {
    this.ending = true;
    this.flush();
  }

  discard(): void {
    this.writer = undefined;
    this.pieces.takeAll();
    this.last = '';
    this.size = 0;
  }

  /** If it gives true, output collects until the caller calls `endTurn`, which it must. */
  beginOwnTurn(): boolean {
    if (this.scheduled) return false;
    return (this.scheduled = true);
  }

  endTurn(): void {
    this.scheduled = false;
    const wasLarge = this.pieces.length > 0;
    this.flush();
    if (wasLarge) this.onRelief();
  }

  flush(): void {
    const { writer } = this;
    if (!writer?.socket.writable) return;
    const { socket } = writer;
    while (this.size > 0 && socket.writableLength < socket.writableHighWaterMark) {
      if (this.pieces.length > 0) writer.writeAll(this.takePieces());
      else writer.write(this.takeLast());
    }
    if (this.ending && this.size === 0) socket.end();
  }

  private takeLast(): Bytes {
    const { last } = this;
    this.last = '';
    this.size -= last.length;
    return last;
  }

  /** Takes as much as one write can carry. */
  private takePieces(): Bytes[] {
    const taken: Bytes[] = [];
    let room = LARGEST_WRITE;
    while ((this.pieces.peek()?.length ?? Infinity) <= room) {
      taken.push(this.pieces.shift()!);
      room -= taken.at(-1)!.length;
    }
    this.size -= LARGEST_WRITE - room;
    if (this.pieces.length === 0 && this.last.length <= room) taken.push(this.takeLast());
    return taken;
  }

  /** A slow peer's socket copies what it is given, so it gets a large value a piece at a time. */
  private split(bytes: Bytes): void {
    if (this.last !== '') this.pieces.push(this.last);
    this.last = '';
    for (let at = 0; at < bytes.length; at += LARGEST_WRITE)
      this.pieces.push(bytes.slice(at, at + LARGEST_WRITE));
  }
}
