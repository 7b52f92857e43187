// A tracking client's own cache. It keeps what it reads until it is told otherwise.
import type { Stage } from '../stage.js';
import type { Gateway } from './gateway.js';
import { type Sighting, STALE_MS } from './history.js';

/** For an invalidation's way to the client. */
const TRAVEL_MS = 100;

export class OwnCache {
  private readonly held = new Map<string, Sighting & { storedAt: number }>();
  private readonly invalidatedAt = new Map<string | null, number>();

  constructor(
    private readonly stage: Stage,
    private readonly who: string,
    /** Invalidations come on another connection, so they may overtake a reply. */
    private readonly isRedirected: boolean,
  ) {}

  store(seen: Sighting, sentAt: number): void {
    const wasOvertaken = (key: string | null) => this.invalidatedAt.get(key) >= sentAt;
    if (this.isRedirected && (wasOvertaken(seen.key) || wasOvertaken(null))) return;
    this.held.set(`${seen.database} ${seen.key}`, { ...seen, storedAt: this.stage.time.now });
  }

  /** Null stands for every key. */
  drop(key: string | null): void {
    this.invalidatedAt.set(key, this.stage.time.now);
    for (const [name, seen] of this.held)
      if ((key ?? seen.key) === seen.key) this.held.delete(name);
  }

  /** `reachableSince` is when its connections and the proxy last recovered from a fault. */
  checkAge(reachableSince: number): void {
    const { history, time, trace, plan } = this.stage;
    const bound = STALE_MS + TRAVEL_MS + (plan.settings.feed === 'none' ? STALE_MS : 0);
    for (const seen of this.held.values()) {
      const changedAt = (history.endOf(seen)?.dueAt ?? Infinity) - STALE_MS;
      const since = Math.max(changedAt, seen.storedAt, reachableSince);
      if (time.now - since <= bound) continue;
      trace.fail('No lost invalidation', this.who, `it still holds ${describe(seen)}`, seen.key);
    }
  }

  /** Call it when a reply comes, with the time at which its request was sent. */
  checkAcknowledged(gateway: Gateway, sentAt: number): void {
    const { history, trace } = this.stage;
    if (this.isRedirected) return;
    for (const seen of this.held.values()) {
      const acknowledged = gateway.acknowledgedBy(sentAt, seen.database, seen.key);
      const end = acknowledged > 0 ? history.endOf(seen) : undefined;
      // Where a reply does not show what changed, the feed tells, and lost flags are found later.
      if (!end || end.moment > acknowledged || end.isUnheard) continue;
      const what = `a later reply came while it held ${describe(seen)}`;
      trace.fail('Acknowledged means invalidated', this.who, what, seen.key);
    }
  }
}

export const describe = ({ database, key, value }: Sighting) =>
  `${key} of db${database} as ${value ?? 'absent'}`;
