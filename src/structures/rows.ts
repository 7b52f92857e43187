const PAGE_BITS = 10;
const PAGE_ROWS = 1 << PAGE_BITS;
const IN_PAGE = PAGE_ROWS - 1;

/**
 * Numbered rows of 32-bit fields, outside the JavaScript heap. They grow by a page at a time, so
 * nothing is ever copied, and the garbage collector has nothing to visit. Row 0 stands for none.
 */
export class Rows {
  /** Every row that has been given out is below this. */
  end = 1;
  /** The rows that are in use. */
  size = 0;
  private readonly fields: Int32Array[] = [];
  private readonly floats: Float64Array[] = [];
  private readonly bytes: Uint8Array[] = [];
  /** Free rows are chained through their first field. */
  private firstFree = 0;

  constructor(private readonly width: number) {}

  /** The row's fields hold whatever they held last. Until one is freed, rows come in order. */
  allocate(): number {
    this.size++;
    const reused = this.firstFree;
    if (reused !== 0) {
      this.firstFree = this.get(reused, 0);
      return reused;
    }
    if (this.end >> PAGE_BITS === this.fields.length) {
      const page = new ArrayBuffer(PAGE_ROWS * this.width * 4);
      this.fields.push(new Int32Array(page));
      this.floats.push(new Float64Array(page));
      this.bytes.push(new Uint8Array(page));
    }
    return this.end++;
  }

  free(row: number): void {
    this.size--;
    this.set(row, 0, this.firstFree);
    this.firstFree = row;
  }

  get(row: number, field: number): number {
    return this.fields[row >> PAGE_BITS]![(row & IN_PAGE) * this.width + field]!;
  }

  set(row: number, field: number, value: number): void {
    this.fields[row >> PAGE_BITS]![(row & IN_PAGE) * this.width + field] = value;
  }

  /** A float takes two fields. Its first, and the width, must be even. */
  getFloat(row: number, field: number): number {
    return this.floats[row >> PAGE_BITS]![((row & IN_PAGE) * this.width + field) >> 1]!;
  }

  setFloat(row: number, field: number, value: number): void {
    this.floats[row >> PAGE_BITS]![((row & IN_PAGE) * this.width + field) >> 1] = value;
  }

  /** The row's page as bytes, in which `offsetOf` finds a field. */
  pageOf(row: number): Uint8Array {
    return this.bytes[row >> PAGE_BITS]!;
  }

  offsetOf(row: number, field: number): number {
    return ((row & IN_PAGE) * this.width + field) * 4;
  }

  /** Frees every row, and every page but the first. */
  clear(): void {
    for (const pages of [this.fields, this.floats, this.bytes]) pages.splice(1);
    this.end = 1;
    this.size = this.firstFree = 0;
  }
}
