import type { KeyTable } from './key-table.js';
import { Rows } from './rows.js';

/** A binary heap of a table's rows, the earliest time first. Positions count from 1. */
export class TimeHeap {
  private size = 0;
  private readonly positions = new Rows(1);

  /** The heap keeps each row's position in `field`. */
  constructor(
    private readonly table: KeyTable,
    private readonly field: number,
  ) {}

  get bytes(): number {
    return this.size * 4;
  }

  /** The heap must not be empty. */
  get first(): number {
    return this.positions.get(1, 0);
  }

  get firstAt(): number {
    return this.size > 0 ? this.timeAt(1) : Infinity;
  }

  add(row: number): void {
    if (++this.size === this.positions.end) this.positions.allocate();
    this.settle(row, this.size);
  }

  reschedule(row: number, time: number): void {
    this.table.setTime(row, time);
    this.settle(row, this.table.get(row, this.field));
  }

  remove(row: number): void {
    const last = this.positions.get(this.size--, 0);
    if (last !== row) this.settle(last, this.table.get(row, this.field));
    else if (this.size === 0) this.clear();
  }

  clear(): void {
    this.positions.clear();
    this.size = 0;
  }

  /** Moves a row up or down from `start` to where it belongs. */
  private settle(row: number, start: number): void {
    const time = this.table.timeOf(row);
    let position = start;
    for (; position > 1 && this.timeAt(position >> 1) > time; position >>= 1) {
      this.put(this.positions.get(position >> 1, 0), position);
    }
    for (let child; (child = 2 * position) <= this.size; position = child) {
      if (child < this.size && this.timeAt(child + 1) < this.timeAt(child)) child++;
      if (this.timeAt(child) >= time) break;
      this.put(this.positions.get(child, 0), position);
    }
    this.put(row, position);
  }

  private timeAt(position: number): number {
    return this.table.timeOf(this.positions.get(position, 0));
  }

  private put(row: number, position: number): void {
    this.positions.set(position, 0, row);
    this.table.set(row, this.field, position);
  }
}
