// CLIENT TRACKING as Redis 7.0 does it.
import { array, bulk, bulkOrNil, error, OK, push } from './replies.js';
import type { Client, ModelServer } from './server.js';

export interface TrackingMode {
  readonly redirect: number;
  readonly prefixes: string[] | undefined;
  readonly isOptIn: boolean;
  readonly isNoLoop: boolean;
}

export class Tracking {
  readonly readers = new Map<string, Set<number>>();
  private readonly unsent = new Map<Client, Set<string>>();

  constructor(private readonly server: ModelServer) {}

  get clients(): Client[] {
    return [...this.server.clients.values()].filter(({ tracking }) => tracking);
  }

  configure(client: Client, args: string[]): string {
    const words = args.map((arg) => arg.toUpperCase());
    const after = (word: string) => args.filter((_, at) => words[at - 1] === word);
    const redirect = Number(after('REDIRECT')[0] ?? 0);
    if (redirect && !this.server.clients.has(redirect)) {
      return error('ERR The client ID you want redirect to does not exist');
    }
    const prefixes = words.includes('PREFIX') ? after('PREFIX') : [''];
    const mode = {
      redirect,
      prefixes: words.includes('BCAST') ? prefixes : undefined,
      isOptIn: words.includes('OPTIN'),
      isNoLoop: words.includes('NOLOOP'),
    };
    client.tracking = words[0] === 'ON' ? mode : undefined;
    return OK;
  }

  remember({ id, tracking, isCaching }: Client, keys: string[]): void {
    if (!tracking || tracking.prefixes || (tracking.isOptIn && !isCaching)) return;
    for (const key of keys) this.readers.set(key, (this.readers.get(key) ?? new Set()).add(id));
  }

  invalidate(key: string, author: Client | undefined): void {
    const readers = this.readers.get(key);
    this.readers.delete(key);
    for (const client of this.clients) {
      const { prefixes, isNoLoop } = client.tracking;
      // BCAST takes a script's writes for another client's.
      if (isNoLoop && client === author && !(prefixes && client.isInScript)) continue;
      if (prefixes?.some((prefix) => key.startsWith(prefix))) {
        this.unsent.set(client, (this.unsent.get(client) ?? new Set()).add(key));
      } else if (!prefixes && readers?.has(client.id)) this.send(client, [key]);
    }
  }

  flush(): void {
    for (const client of this.clients) this.send(client, undefined);
    this.readers.clear();
  }

  /** BCAST clients hear only at the end of the server's turn. */
  endTurn(): void {
    for (const [client, keys] of this.unsent) {
      for (const prefix of client.tracking?.prefixes ?? []) {
        const under = [...keys].filter((key) => key.startsWith(prefix));
        if (under.length > 0) this.send(client, under.sort());
      }
    }
    this.unsent.clear();
  }

  private send(client: Client, keys: string[] | undefined): void {
    const { redirect } = client.tracking;
    const target = redirect ? this.server.clients.get(redirect) : client;
    if (!target || (target.protocol === 2 && !(redirect && target.subscriptions > 0))) return;
    const head = target.protocol === 3 ? ['invalidate'] : ['message', '__redis__:invalidate'];
    const payload = keys ? array(keys.map(bulk)) : bulkOrNil(target, undefined);
    target.send(push(target, [...head.map(bulk), payload]));
  }
}
