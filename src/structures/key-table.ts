// A hash table from keys to rows of numbers, in the order in which they were added. A Map would
// take three times the memory, and stall every client while it doubled. This one adds a single
// bucket with each key (linear hashing), and keeps each name in a chain of small pieces, so that
// any freed piece fits any later name and nothing needs compacting.
import { hash } from './hash.js';
import { Rows } from './rows.js';

const [NEXT_IN_BUCKET, HASH, NAME, LENGTH, OLDER, NEWER, TIME] = [0, 1, 2, 3, 4, 5, 6];
const OWN_FIELDS = 8;
const [NEXT_PIECE, TEXT] = [0, 1];
const PIECE_FIELDS = 6;
const PIECE_LENGTH = (PIECE_FIELDS - TEXT) * 4;
const FREE = -1;

const scratch = Buffer.allocUnsafeSlow(1024);

/** A row is a positive number, and 0 stands for none. A removed key's row is given to a later key. */
export class KeyTable {
  oldest = 0;
  private newest = 0;
  private readonly rows: Rows;
  private readonly pieces = new Rows(PIECE_FIELDS);
  /** Bucket N is row N + 1 here. */
  private readonly buckets = new Rows(1);
  private readonly rowBytes: number;

  /** Each row has a time, and an even number of `fields` that are the caller's. */
  constructor(fields = 0) {
    this.rows = new Rows(OWN_FIELDS + fields);
    this.rowBytes = (OWN_FIELDS + fields + 1) * 4;
  }

  get size(): number {
    return this.rows.size;
  }

  /** What its keys take. Room that removed keys leave is kept for later ones, until it is empty. */
  get bytes(): number {
    return this.rows.size * this.rowBytes + this.pieces.size * PIECE_FIELDS * 4;
  }

  /** Every row is below this. */
  get end(): number {
    return this.rows.end;
  }

  bytesFor(keyLength: number): number {
    return this.rowBytes + Math.ceil(keyLength / PIECE_LENGTH) * PIECE_FIELDS * 4;
  }

  /** A key may have been added more than once. Give the row that was found last to get the next. */
  find(key: string, after = 0): number {
    const { rows } = this;
    if (rows.size === 0) return 0;
    const keyHash = hash(key);
    let row = after ? rows.get(after, NEXT_IN_BUCKET) : this.buckets.get(this.bucketOf(keyHash), 0);
    while (row !== 0 && (rows.get(row, HASH) !== keyHash || !this.isNamed(row, key))) {
      row = rows.get(row, NEXT_IN_BUCKET);
    }
    return row;
  }

  hasHash(keyHash: number): boolean {
    const { rows } = this;
    let row = rows.size === 0 ? 0 : this.buckets.get(this.bucketOf(keyHash), 0);
    while (row !== 0 && rows.get(row, HASH) !== keyHash) row = rows.get(row, NEXT_IN_BUCKET);
    return row !== 0;
  }

  /** The caller must set each of its own fields. */
  add(key: string, time: number): number {
    const { rows } = this;
    if (this.buckets.size === rows.size) this.addBucket();
    const row = rows.allocate();
    rows.set(row, HASH, hash(key));
    rows.set(row, LENGTH, key.length);
    rows.set(row, NAME, this.storeName(key));
    rows.setFloat(row, TIME, time);
    this.enterBucket(row);
    this.append(row);
    return row;
  }

  remove(row: number): void {
    const { rows, pieces } = this;
    if (rows.size === 1) return this.clear();
    this.leaveBucket(row);
    this.unlink(row);
    for (let piece = rows.get(row, NAME), next; piece !== 0; piece = next) {
      next = pieces.get(piece, NEXT_PIECE);
      pieces.free(piece);
    }
    rows.set(row, LENGTH, FREE);
    rows.free(row);
  }

  isInUse(row: number): boolean {
    return row < this.rows.end && this.rows.get(row, LENGTH) !== FREE;
  }

  makeNewest(row: number): void {
    this.unlink(row);
    this.append(row);
  }

  keyOf(row: number): string {
    const { rows, pieces } = this;
    const length = rows.get(row, LENGTH);
    const name = length <= scratch.length ? scratch : Buffer.allocUnsafe(length);
    for (let at = 0, piece = rows.get(row, NAME); piece; piece = pieces.get(piece, NEXT_PIECE)) {
      const page = pieces.pageOf(piece);
      const end = Math.min(at + PIECE_LENGTH, length);
      for (let from = pieces.offsetOf(piece, TEXT); at < end;) name[at++] = page[from++]!;
    }
    return name.toString('latin1', 0, length);
  }

  timeOf(row: number): number {
    return this.rows.getFloat(row, TIME);
  }

  setTime(row: number, time: number): void {
    this.rows.setFloat(row, TIME, time);
  }

  get(row: number, field: number): number {
    return this.rows.get(row, OWN_FIELDS + field);
  }

  set(row: number, field: number, value: number): void {
    this.rows.set(row, OWN_FIELDS + field, value);
  }

  clear(): void {
    this.rows.clear();
    this.pieces.clear();
    this.buckets.clear();
    this.oldest = this.newest = 0;
  }

  private isNamed(row: number, key: string): boolean {
    const { rows, pieces } = this;
    if (rows.get(row, LENGTH) !== key.length) return false;
    for (let at = 0, piece = rows.get(row, NAME); piece; piece = pieces.get(piece, NEXT_PIECE)) {
      const page = pieces.pageOf(piece);
      const end = Math.min(at + PIECE_LENGTH, key.length);
      for (let from = pieces.offsetOf(piece, TEXT); at < end;) {
        if (page[from++] !== key.charCodeAt(at++)) return false;
      }
    }
    return true;
  }

  /** Stores the last piece first, so that each can point to the next. Gives the first. */
  private storeName(key: string): number {
    const { pieces } = this;
    let next = 0;
    for (let index = Math.ceil(key.length / PIECE_LENGTH) - 1; index >= 0; index--) {
      const piece = pieces.allocate();
      const page = pieces.pageOf(piece);
      const end = Math.min((index + 1) * PIECE_LENGTH, key.length);
      for (let at = index * PIECE_LENGTH, to = pieces.offsetOf(piece, TEXT); at < end;) {
        page[to++] = key.charCodeAt(at++);
      }
      pieces.set(piece, NEXT_PIECE, next);
      next = piece;
    }
    return next;
  }

  /** Takes the hash's low bits, and one bit fewer where that bucket has not been added yet. */
  private bucketOf(keyHash: number): number {
    const count = this.buckets.size;
    const mask = -1 >>> Math.clz32(count);
    const bucket = keyHash & mask;
    return 1 + (bucket < count ? bucket : bucket & (mask >> 1));
  }

  /** The new bucket takes its keys from the one whose number lacks its highest bit. */
  private addBucket(): void {
    const { buckets, rows } = this;
    const donor = buckets.size === 0 ? 0 : this.bucketOf(buckets.size);
    buckets.set(buckets.allocate(), 0, 0);
    if (donor === 0) return;
    let row = buckets.get(donor, 0);
    buckets.set(donor, 0, 0);
    for (let next; row !== 0; row = next) {
      next = rows.get(row, NEXT_IN_BUCKET);
      this.enterBucket(row);
    }
  }

  private enterBucket(row: number): void {
    const bucket = this.bucketOf(this.rows.get(row, HASH));
    this.rows.set(row, NEXT_IN_BUCKET, this.buckets.get(bucket, 0));
    this.buckets.set(bucket, 0, row);
  }

  private leaveBucket(row: number): void {
    const { buckets, rows } = this;
    const bucket = this.bucketOf(rows.get(row, HASH));
    const next = rows.get(row, NEXT_IN_BUCKET);
    let before = buckets.get(bucket, 0);
    if (before === row) return buckets.set(bucket, 0, next);
    while (rows.get(before, NEXT_IN_BUCKET) !== row) before = rows.get(before, NEXT_IN_BUCKET);
    rows.set(before, NEXT_IN_BUCKET, next);
  }

  private append(row: number): void {
    this.join(this.newest, row);
    this.join(row, 0);
  }

  private unlink(row: number): void {
    this.join(this.rows.get(row, OLDER), this.rows.get(row, NEWER));
  }

  private join(older: number, newer: number): void {
    if (older === 0) this.oldest = newer;
    else this.rows.set(older, NEWER, newer);
    if (newer === 0) this.newest = older;
    else this.rows.set(newer, OLDER, older);
  }
}
