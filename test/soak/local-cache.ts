import { type Key, KEY_BY_NAME } from './keys.js';

/** A client's own cache: it drops a value only when told to, or when it writes the key itself. */
export class LocalCache {
  readonly held = new Map<Key, { version: number; since: number }>();
  /** It may be reading through a gap in the feed, when only interception is prompt. */
  warned = false;
  invalidations = 0;
  private readonly invalidatedAt = new Map<Key, number>();
  private clearedAt = 0;

  /** With REDIRECT, an invalidation comes on another connection and may overtake its reply. */
  constructor(private readonly redirected: boolean) {}

  store(key: Key, version: number, sentAt: number): void {
    if (this.redirected && sentAt <= Math.max(this.clearedAt, this.invalidatedAt.get(key) ?? 0)) {
      return;
    }
    // Keeping the first copy is the harder test: a later read must not hide a lost invalidation.
    if (!this.held.has(key)) this.held.set(key, { version, since: performance.now() });
  }

  invalidate(names: readonly string[] | null): void {
    this.invalidations++;
    if (names === null) return this.clear();
    for (const name of names) {
      const key = KEY_BY_NAME.get(name);
      if (!key) continue;
      this.held.delete(key);
      if (this.redirected) this.invalidatedAt.set(key, performance.now());
    }
  }

  clear(): void {
    this.held.clear();
    this.warned = true;
    this.clearedAt = performance.now();
  }
}
