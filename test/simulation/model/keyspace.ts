// The model's keys, and all that follows from a change: events, invalidations and broken watches.
import type { Client, ModelServer } from './server.js';

export interface Stored {
  readonly value: string | readonly string[];
  /** The last whole millisecond in which it is alive. */
  readonly deadline: number;
}

export type Cause = 'write' | 'expiry' | 'eviction' | 'flush' | 'loss';

export class Keyspace {
  readonly databases = [new Map<string, Stored>(), new Map<string, Stored>()];
  evicted = 0;

  constructor(private readonly server: ModelServer) {}

  get(database: number, key: string): Stored | undefined {
    const stored = this.databases[database].get(key);
    if (!stored || this.server.now <= stored.deadline) return stored;
    // A paused server hides an expired key, and deletes it later.
    if (!this.server.isPaused) this.change(database, key, undefined, ['x expired'], 'expiry');
    return undefined;
  }

  write(client: Client, key: string, stored: Stored | undefined, ...events: string[]): void {
    this.change(client.database, key, stored, events, 'write', client);
  }

  expireAll(): void {
    this.databases.forEach((keys, database) => keys.forEach((_, key) => this.get(database, key)));
  }

  evict(database: number, key: string): void {
    if (this.server.isPaused || !this.get(database, key)) return;
    this.evicted++;
    this.change(database, key, undefined, ['e evicted'], 'eviction');
  }

  flush(): void {
    const { server } = this;
    this.databases.forEach((keys, database) => {
      for (const key of keys.keys()) {
        this.breakWatches(database, key);
        server.observer.onChange?.(database, key, undefined, 'flush');
      }
      keys.clear();
    });
    server.tracking.flush();
  }

  /** Each event is its class, a space and its name. */
  private change(
    database: number,
    key: string,
    stored: Stored | undefined,
    events: string[],
    cause: Cause,
    author?: Client,
  ): void {
    const { server } = this;
    if (stored) this.databases[database].set(key, stored);
    else this.databases[database].delete(key);
    server.observer.onChange?.(database, key, stored, cause);
    this.breakWatches(database, key);
    server.tracking.invalidate(key, author);
    for (const event of events) server.channels.notify(event[0], event.slice(2), database, key);
  }

  private breakWatches(database: number, key: string): void {
    const name = `${database} ${key}`;
    for (const client of this.server.clients.values()) {
      client.isWatchBroken ||= client.watched.has(name);
    }
  }
}
