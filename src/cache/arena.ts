// Hands out blocks of an array of words. A block never moves, and its first word is its size, which
// is negative while it is free. A hand goes round the blocks, joining free ones and evicting others
// until it has one that is large enough. Pages that were never written take no memory, so the arena
// grows only while few of its blocks are free.

/** It grows until it is this many times what is in use. */
const GROWTH = 1.5;
/** Until this share is in use, the hand looks for free blocks and evicts nothing. */
const CROWDED = 15 / 16;
/** After passing this many blocks the hand settles for less, so that no search takes long. */
const PATIENCE = 512;

export interface Tenants {
  /** Whether the block has earned another round. Asking uses some of that up. */
  spare(at: number): boolean;
  /** Must free the block. */
  evict(at: number): void;
}

export class Arena {
  used = 0;
  private top: number;
  private hand: number;
  private visited: number;

  /** The words before `first` are not its own. */
  constructor(
    private readonly words: Int32Array,
    private readonly first: number,
  ) {
    this.top = this.hand = this.visited = first;
  }

  /** The size must be no more than the whole arena. */
  allocate(size: number, tenants: Tenants): number {
    const { words } = this;
    const canGrow = this.top + size <= words.length;
    if (!canGrow) this.join(this.top, (this.top = words.length));
    const shouldGrow = canGrow && this.top - this.first <= this.used * GROWTH;
    const at = shouldGrow ? undefined : this.search(size, canGrow, tenants);
    const start = at ?? (this.top += size) - size;
    words[start] = size;
    this.used += size;
    return start;
  }

  free(at: number): void {
    this.used -= this.words[at]!;
    this.words[at]! *= -1;
  }

  /** Visits those in use among the next few blocks. The next call goes on from there. */
  visit(count: number, visitor: (at: number) => void): void {
    if (this.visited >= this.top) this.visited = this.first;
    for (; count > 0 && this.visited < this.top; count--) {
      const size = this.words[this.visited]!;
      if (size > 0) visitor(this.visited);
      this.visited += Math.abs(size);
    }
  }

  private search(size: number, canGrow: boolean, tenants: Tenants): number | undefined {
    const { words, first } = this;
    const isCrowded = !canGrow && this.used + size > (words.length - first) * CROWDED;
    let start = this.hand;
    let end = start;
    for (let passed = isCrowded ? PATIENCE : 0; end - start < size;) {
      if (end < this.top && words[end]! < 0) end -= words[end]!;
      else if (end < this.top && !this.passes(end, passed, tenants)) tenants.evict(end);
      else {
        this.join(start, end);
        this.hand = start = end = end < this.top ? end + words[end]! : first;
        if (++passed === PATIENCE && canGrow) return undefined;
      }
    }
    this.join(start, end);
    this.join((this.hand = start + size), end);
    return start;
  }

  private passes(at: number, passed: number, tenants: Tenants): boolean {
    return passed < PATIENCE || (passed < 8 * PATIENCE && tenants.spare(at));
  }

  private join(start: number, end: number): void {
    if (start < end) this.words[start] = start - end;
    if (start < this.visited && this.visited < end) this.visited = start;
  }
}
