import { clientBufferBytes, PROCESS_MEMORY } from '../config/memory.js';

/** Something that holds bytes for a peer, and can give them all up. */
export interface Holder {
  shed(): void;
}

/**
 * Each client's limits may be more than the process has, and several may near them at once. This
 * bounds their sum, so that running short ends the largest client and not all of them.
 */
class MemoryBudget {
  private readonly held = new Map<Holder, number>();
  private total = 0;

  constructor(readonly bytes: number) {}

  /** Notes what a holder has now. It, or another, may be shed before this returns. */
  hold(holder: Holder, bytes: number): void {
    this.total += bytes - (this.held.get(holder) ?? 0);
    if (bytes > 0) this.held.set(holder, bytes);
    else this.held.delete(holder);
    if (this.total <= this.bytes) return;
    const [largest] = [...this.held].reduce((a, b) => (b[1] > a[1] ? b : a));
    largest.shed();
    this.hold(largest, 0);
  }
}

export const processBudget = new MemoryBudget(clientBufferBytes(PROCESS_MEMORY));
