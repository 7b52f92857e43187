import type { Bytes } from '../resp/encode.js';

class Branch<Member> {
  readonly children = new Map<number, Branch<Member>>();
  readonly members = new Set<Member>();

  /** The whole prefix, from the root. */
  constructor(readonly prefix: Bytes) {}
}

/** A radix tree: the cost of matching a key depends on the key, not on the number of prefixes. */
export class PrefixTree<Member> {
  /** Distinct prefixes. */
  size = 0;
  private readonly root = new Branch<Member>('');

  add(prefix: Bytes, member: Member): void {
    let branch = this.root;
    while (branch.prefix.length < prefix.length) {
      const next = prefix.charCodeAt(branch.prefix.length);
      let child = branch.children.get(next) ?? new Branch<Member>(prefix);
      if (!prefix.startsWith(child.prefix)) child = fork(child, prefix);
      branch.children.set(next, child);
      branch = child;
    }
    if (branch.members.size === 0) this.size++;
    branch.members.add(member);
  }

  remove(prefix: Bytes, member: Member): void {
    const path = this.pathTo(prefix);
    const end = path.at(-1)!;
    if (end.prefix !== prefix || !end.members.delete(member) || end.members.size > 0) return;
    this.size--;
    for (let depth = path.length - 1; depth > 0; depth--) {
      const [parent, branch] = [path[depth - 1]!, path[depth]!];
      if (branch.members.size > 0 || branch.children.size > 1) return;
      const slot = prefix.charCodeAt(parent.prefix.length);
      const [onlyChild] = branch.children.values();
      if (onlyChild) parent.children.set(slot, onlyChild);
      else parent.children.delete(slot);
    }
  }

  has(prefix: Bytes): boolean {
    const end = this.pathTo(prefix).at(-1)!;
    return end.prefix === prefix && end.members.size > 0;
  }

  /** Everyone with a prefix of `key`. */
  match(key: Bytes, visit: (member: Member) => void): void {
    for (let branch: Branch<Member> | undefined = this.root; branch;) {
      for (const member of branch.members) visit(member);
      branch = towards(branch, key);
    }
  }

  /** The fewest prefixes that match every key that any does. None of them overlap. */
  cover(): Bytes[] {
    const found: Bytes[] = [];
    const unvisited = [this.root];
    for (let branch; (branch = unvisited.pop());) {
      if (branch.members.size > 0) found.push(branch.prefix);
      else unvisited.push(...branch.children.values());
    }
    return found.sort();
  }

  private pathTo(prefix: Bytes): Branch<Member>[] {
    const path = [this.root];
    for (let next; (next = towards(path.at(-1)!, prefix));) path.push(next);
    return path;
  }
}

function towards<Member>(branch: Branch<Member>, key: Bytes): Branch<Member> | undefined {
  if (key.length <= branch.prefix.length) return undefined;
  const child = branch.children.get(key.charCodeAt(branch.prefix.length));
  return child && key.startsWith(child.prefix) ? child : undefined;
}

/** A new parent for `branch`, at the point where `prefix` leaves it. */
function fork<Member>(branch: Branch<Member>, prefix: Bytes): Branch<Member> {
  let shared = 0;
  while (branch.prefix.charCodeAt(shared) === prefix.charCodeAt(shared)) shared++;
  const parent = new Branch<Member>(prefix.slice(0, shared));
  parent.children.set(branch.prefix.charCodeAt(shared), branch);
  return parent;
}
