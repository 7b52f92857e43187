// Pub/sub, and the keyspace events that travel on it.
import { bulk, bulkOrNil, integer, push } from './replies.js';
import type { Client, ModelServer } from './server.js';

const compiled = new Map<string, RegExp>();

/** Enough of Redis's globs for the proxy's patterns. */
function matches(pattern: string, text: string): boolean {
  if (!compiled.has(pattern)) {
    const source = pattern.replace(/\\.|[*?.$]/g, (part) =>
      part === '*' ? '.*' : part === '?' ? '.' : part.length === 1 ? `\\${part}` : part,
    );
    compiled.set(pattern, new RegExp(`^${source}$`, 's'));
  }
  return compiled.get(pattern).test(text);
}

export class Channels {
  flags = '';

  constructor(private readonly server: ModelServer) {}

  get patterns(): number {
    const all = [...this.server.clients.values()].flatMap(({ patterns }) => [...patterns]);
    return this.server.isModern ? new Set(all).size : all.length;
  }

  count(channel: string): number {
    return [...this.server.clients.values()].filter(({ channels }) => channels.has(channel)).length;
  }

  /** Any of the four commands that begin or end subscriptions. */
  change(client: Client, command: string, names: string[]): string {
    const held = command.startsWith('p') ? client.patterns : client.channels;
    const confirm = (name?: string) =>
      push(client, [bulk(command), bulkOrNil(client, name), integer(client.subscriptions)]);
    const confirmations = (names.length > 0 ? names : [...held]).map((name) => {
      if (command.includes('un')) held.delete(name);
      else held.add(name);
      return confirm(name);
    });
    return confirmations.join('') || confirm();
  }

  publish(channel: string, message: string): number {
    let receivers = 0;
    for (const client of this.server.clients.values()) {
      if (client.subscriptions === 0) continue;
      const heads = client.channels.has(channel) ? [['message']] : [];
      for (const one of client.patterns) if (matches(one, channel)) heads.push(['pmessage', one]);
      for (const head of heads) client.send(push(client, [...head, channel, message].map(bulk)));
      receivers += heads.length;
    }
    return receivers;
  }

  notify(kind: string, event: string, database: number, key: string): void {
    const { flags } = this;
    if (!flags.includes(kind) && !flags.includes('A')) return;
    if (flags.includes('K')) this.publish(`__keyspace@${database}__:${key}`, event);
    if (flags.includes('E')) this.publish(`__keyevent@${database}__:${event}`, key);
  }
}
