// A message reaches the subscribers on every node, but PUBLISH counts only those on its own. The rest
// are asked for beside it, with one NUMSUB to each primary for all the messages of a turn.
import { atTurnEnd, type TurnTask } from '../../io/turn.js';
import { elements, stringOf } from '../../resp/decode.js';
import { type Bytes, integer } from '../../resp/encode.js';
import { matchesGlob } from '../access/key-patterns.js';
import { OWN, scopeOf } from '../access/scope.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';
import { isKeyspaceChannel, isKeyspacePattern } from '../keyspace-channels.js';
import { ask } from '../links/ask.js';

/** A node that is slower than this is left out, so that it holds up no publisher. */
const PATIENCE_MS = 250;

type Counts = Map<UpstreamNode, Map<Bytes, number>>;

interface Batch {
  readonly channels: Set<Bytes>;
  readonly counts: Promise<Counts>;
  readonly resolve: (counts: Counts) => void;
}

/** The patterns of one of this proxy's clients. No server says which patterns match a channel. */
type Patterns = ReadonlySet<Bytes>;

export class Receivers implements TurnTask {
  private batch: Batch | undefined;
  private readonly patterns = new Map<UpstreamNode, Set<Patterns>>();
  /** Each is asked once, to spare the server's ACL log. */
  private readonly refusing = new WeakSet<object>();

  constructor(private readonly primaries: () => readonly UpstreamNode[]) {}

  /** Has these patterns counted for as long as they are subscribed to on that node. */
  notePatterns(node: UpstreamNode, patterns: Patterns, isSubscribed: boolean): void {
    const all = this.patterns.get(node) ?? new Set();
    if (isSubscribed) all.add(patterns);
    else all.delete(patterns);
    if (all.size > 0) this.patterns.set(node, all);
    else this.patterns.delete(node);
  }

  /** The same PUBLISH, with a reply that counts the other nodes' subscribers too. */
  counting(exchange: Exchange): Exchange {
    const { request } = exchange;
    const channel = request.args[1];
    // Whoever listens on a keyspace channel does so on every node.
    if (channel === undefined || isKeyspaceChannel(channel) || this.primaries().length < 2)
      return exchange;
    const { channels, counts } = (this.batch ??= this.newBatch());
    channels.add(channel);
    const onReply = (reply: Bytes, source: Source): void => {
      if (!reply.startsWith(':')) return exchange.onReply(reply, source);
      void counts.then((byNode) => {
        const elsewhere = this.countElsewhere(channel, source.node, byNode);
        exchange.onReply(integer(Number(stringOf(reply)) + elsewhere), source);
      });
    };
    return { request, onReply };
  }

  endTurn(): void {
    const { channels, resolve } = this.batch!;
    this.batch = undefined;
    const counts: Counts = new Map();
    const timer = setTimeout(resolve, PATIENCE_MS, counts);
    const asked = this.primaries().map((node) => this.askNode(node, [...channels], counts));
    void Promise.all(asked).then(() => {
      clearTimeout(timer);
      resolve(counts);
    });
  }

  private newBatch(): Batch {
    let resolve: Batch['resolve'] = () => undefined;
    const counts = new Promise<Counts>((done) => (resolve = done));
    atTurnEnd(this);
    return { channels: new Set(), counts, resolve };
  }

  private async askNode(node: UpstreamNode, channels: Bytes[], counts: Counts): Promise<void> {
    const { contact, liveness, context } = node;
    if (!contact || !liveness.isAnswering || this.refusing.has(contact)) return;
    context.counters.upstreamCommandsAdded++;
    const link = node.shared.get(scopeOf(OWN, 0, 2));
    const { reply } = await ask(link, ['PUBSUB', 'NUMSUB', ...channels]);
    if (/^-(NOPERM|NOAUTH|ERR unknown)/.test(reply)) this.refusing.add(contact);
    const items = elements(reply) ?? [];
    const countAt = (at: number) => Number(stringOf(items[2 * at + 1] ?? '') ?? 0);
    counts.set(node, new Map(channels.map((channel, at) => [channel, countAt(at)])));
  }

  private countElsewhere(channel: Bytes, own: UpstreamNode | undefined, counts: Counts): number {
    let total = 0;
    for (const [node, byChannel] of counts) if (node !== own) total += byChannel.get(channel) ?? 0;
    for (const [node, all] of this.patterns) {
      for (const patterns of node === own ? [] : all) {
        for (const pattern of patterns) {
          if (!isKeyspacePattern(pattern) && matchesGlob(pattern, channel)) total++;
        }
      }
    }
    return total;
  }
}
