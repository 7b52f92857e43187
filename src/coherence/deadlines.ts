import { clock } from '../io/clock.js';
import type { Bytes } from '../resp/encode.js';
import { KeyTable } from '../structures/key-table.js';
import { TimeHeap } from '../structures/time-heap.js';

const CAUSES = ['expiry', 'gap', 'limit'] as const;
type Cause = (typeof CAUSES)[number];

const [CAUSE, POSITION] = [0, 1];
const DUE_PER_TURN = 1000;
/** Freed at once at the limit, so that BCAST clients get many keys in one message. */
const FREED_BYTES = 8 * 1024;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** When each tracked key must be invalidated, with one timer for all. */
export class Deadlines {
  private readonly table = new KeyTable(2);
  private readonly heap = new TimeHeap(this.table, POSITION);
  private timer: NodeJS.Timeout | undefined;
  private timerAt = Infinity;

  constructor(
    private readonly onDue: (key: Bytes, cause: Cause) => void,
    private readonly onBatchEnd: (cause: Cause) => void,
    /** Beyond this many bytes, the keys that are due soonest are invalidated early. */
    private readonly limit: () => number,
  ) {}

  get bytes(): number {
    return this.table.bytes + this.heap.bytes;
  }

  hasHash(keyHash: number): boolean {
    return this.table.hasHash(keyHash);
  }

  /** The earliest deadline wins, since tracking does not tell one database's key from another's. */
  set(key: Bytes, at: number, cause: Cause): void {
    const { table, heap, bytes } = this;
    let row = table.find(key);
    if (row && table.timeOf(row) <= at) return;
    if (row) heap.reschedule(row, at);
    else heap.add((row = table.add(key, at)));
    table.set(row, CAUSE, CAUSES.indexOf(cause));
    if (this.bytes > this.limit()) this.shrink(Math.max(bytes, this.limit()));
    this.arm();
  }

  /** True between a key's deadline and the timer that acts on it. */
  isDue(key: Bytes): boolean {
    const row = this.table.find(key);
    return row !== 0 && this.table.timeOf(row) <= clock.now;
  }

  delete(key: Bytes): void {
    const row = this.table.find(key);
    if (row === 0) return;
    this.heap.remove(row);
    this.table.remove(row);
  }

  clear(): void {
    this.table.clear();
    this.heap.clear();
    clearTimeout(this.timer);
    this.timerAt = Infinity;
  }

  private arm(): void {
    const at = this.heap.firstAt;
    if (at >= this.timerAt) return;
    clearTimeout(this.timer);
    this.timerAt = at;
    const wait = Math.min(Math.max(Math.ceil(at - clock.now), 1), LONGEST_TIMER_MS);
    this.timer = setTimeout(() => this.fire(), wait).unref();
  }

  private fire(): void {
    const now = clock.tick();
    for (let left = DUE_PER_TURN; left > 0 && this.heap.firstAt <= now; left--) this.fireFirst();
    this.onBatchEnd('expiry');
    this.timerAt = Infinity;
    this.arm();
  }

  private shrink(to: number): void {
    const target = Math.max(to * 0.99, to - FREED_BYTES);
    while (this.bytes > target) this.fireFirst('limit');
    this.onBatchEnd('limit');
  }

  private fireFirst(early?: Cause): void {
    const key = this.table.keyOf(this.heap.first);
    const cause = CAUSES[this.table.get(this.heap.first, CAUSE)]!;
    this.delete(key);
    this.onDue(key, early ?? cause);
  }
}
