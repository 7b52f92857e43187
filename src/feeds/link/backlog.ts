import { clock } from '../../io/clock.js';
import type { Bytes } from '../../resp/encode.js';
import { Queue } from '../../structures/queue.js';

const SHORTEST_SLICE_MS = 2;
const LONG_READ = 4096;
/** Beyond this much, the events are worked off at once, whoever has to wait. */
const MOST_BYTES = 8 * 1024 * 1024;

/**
 * Works off a feed's socket reads in slices, since one turn of the event loop can bring tens of
 * thousands of events. Their order is kept, so a PONG still comes after every earlier event.
 */
export class Backlog {
  private readonly reads = new Queue<Bytes>();
  private bytes = 0;
  /** What is left of this turn's slice. */
  private leftMs = SHORTEST_SLICE_MS;
  private isScheduled = false;

  constructor(private readonly work: (read: Bytes) => void) {}

  push(read: Bytes): void {
    this.reads.push(read);
    this.bytes += read.length;
    this.workOff();
  }

  private workOff(): void {
    while (this.reads.length > 0 && (this.leftMs > 0 || this.bytes > MOST_BYTES)) {
      const read = this.reads.shift()!;
      const began = clock.tick();
      this.bytes -= read.length;
      this.work(read);
      // A short read has emptied the socket, so no more will come in this turn.
      if (read.length >= LONG_READ || this.reads.length > 0) this.leftMs -= clock.tick() - began;
    }
    if (this.leftMs !== SHORTEST_SLICE_MS || this.reads.length > 0) this.scheduleSlice();
  }

  /** A feed that is behind gets as much time as everything else took, so that it catches up. */
  private scheduleSlice(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    const pausedAt = clock.now;
    setImmediate(() => {
      this.isScheduled = false;
      const othersMs = this.reads.length > 0 ? clock.tick() - pausedAt : 0;
      this.leftMs = Math.max(othersMs, SHORTEST_SLICE_MS);
      this.workOff();
    });
  }
}
