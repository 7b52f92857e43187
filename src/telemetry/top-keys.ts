import { type Bytes, detach } from '../resp/encode.js';

const KEPT = 256;
const LONGEST_KEY = 200;

/** Approximate counts of the most frequent keys, in bounded memory. */
export class TopKeys {
  private counts = new Map<Bytes, { key: Bytes; count: number }>();

  add(fullKey: Bytes): void {
    const shortened = fullKey.slice(0, LONGEST_KEY);
    const known = this.counts.get(shortened);
    if (known) {
      known.count++;
      return;
    }
    if (this.counts.size >= 2 * KEPT) {
      this.counts = new Map(this.top(KEPT).map((entry) => [entry.key, entry]));
    }
    const key = detach(shortened);
    this.counts.set(key, { key, count: 1 });
  }

  top(count: number): { key: Bytes; count: number }[] {
    return [...this.counts.values()].sort((a, b) => b.count - a.count).slice(0, count);
  }
}
