/** First in, first out, in constant time. `Array.shift` copies once an array is large. */
export class Queue<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;
  private tail = 0;

  get length(): number {
    return this.tail - this.head;
  }

  push(item: Item): void {
    this.items[this.tail++] = item;
  }

  peek(): Item | undefined {
    return this.head < this.tail ? this.items[this.head] : undefined;
  }

  shift(): Item | undefined {
    if (this.head === this.tail) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head === this.tail) {
      if (this.tail > KEPT_SLOTS) this.items = [];
      this.head = this.tail = 0;
    } else if (this.head > KEPT_SLOTS && this.head * 2 > this.tail) {
      this.items = this.items.slice(this.head, this.tail);
      this.tail -= this.head;
      this.head = 0;
    }
    return item;
  }

  some(test: (item: Item) => boolean): boolean {
    for (let at = this.head; at < this.tail; at++) if (test(this.items[at]!)) return true;
    return false;
  }

  /** Puts what `replace` gives for each item in that item's place. */
  replaceEach(replace: (item: Item) => Item): void {
    for (let at = this.head; at < this.tail; at++) this.items[at] = replace(this.items[at]!);
  }

  takeAll(): Item[] {
    const all = this.items.slice(this.head, this.tail) as Item[];
    this.items = [];
    this.head = this.tail = 0;
    return all;
  }
}

const KEPT_SLOTS = 4096;
