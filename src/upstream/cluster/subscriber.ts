// One client's subscriptions over a cluster, made to look like those on one connection. Ordinary
// channels are broadcast, so one main link hears them all. A shard channel needs a link to its
// slot's owner, and keyspace events need one to every primary. Commands run one at a time, and if
// any link is lost the client is too, since it would miss messages without knowing.
import { setTimeout as sleep } from 'node:timers/promises';
import { elements, stringOf } from '../../resp/decode.js';
import { array, bulk, type Bytes, detach, integer, isError, nil } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { Queue } from '../../structures/queue.js';
import type { Scope } from '../access/scope.js';
import { isKeyspaceChannel, isKeyspacePattern } from '../keyspace-channels.js';
import type { Answer } from '../links/ask.js';
import type { LinkedNode } from '../node.js';
import type { Source, UpstreamNode } from '../exchange.js';
import type { Lease } from '../routing.js';
import { NO_NODE } from './merge.js';
import { redirectionOf } from './redirection.js';
import type { Shards } from './shards.js';
import { NO_SLOT, slotOf } from './slot.js';

const MESSAGE = /^\*[34]\r\n\$[78]\r\n[ps]?message\r\n/;
const CONFIRMATION = /^\*3\r\n\$\d+\r\n([ps]?)(un)?subscribe\r\n/;
const MOST_REDIRECTIONS = 20;
const REDIRECTION_PAUSE_MS = 50;

/** A link in subscriber mode, with at most one command under way. */
class NodeSubscriber {
  /** How many subscriptions the server last said it has. It counts shard channels apart. */
  readonly counts = { ordinary: 0, sharded: 0 };
  private readonly write: (request: Request) => void;
  private awaited: { name: string; count: number; answers: Answer[]; end(): void } | undefined;

  constructor(
    readonly lease: Lease,
    private readonly onUnasked: (answer: Answer) => void,
  ) {
    this.write = lease.stream((reply, source) => this.take({ reply, source }));
  }

  get isIdle(): boolean {
    return !this.awaited && this.counts.ordinary + this.counts.sharded === 0;
  }

  /** Resolves with that many replies, or with fewer if the last is an error. */
  run(args: readonly Bytes[], count: number): Promise<Answer[]> {
    const answers: Answer[] = [];
    return new Promise((resolve) => {
      this.awaited = { name: args[0]!.toLowerCase(), count, answers, end: () => resolve(answers) };
      this.write(Request.of(args));
    });
  }

  private take(answer: Answer): void {
    const { awaited } = this;
    const { reply } = answer;
    if (!awaited || MESSAGE.test(reply)) return this.onUnasked(answer);
    const confirmation = CONFIRMATION.exec(reply);
    if (confirmation) {
      const [verb, , count] = elements(reply)!.map(stringOf);
      if (verb !== awaited.name) return this.onUnasked(answer);
      this.counts[confirmation[1] === 's' ? 'sharded' : 'ordinary'] = Number(count);
    }
    if (awaited.answers.push(answer) < awaited.count && !isError(reply)) return;
    this.awaited = undefined;
    awaited.end();
  }
}

export class ClusterSubscriber {
  private readonly links = new Set<NodeSubscriber>();
  private main: NodeSubscriber | undefined;
  /** By the letter that their commands start with. */
  private readonly names = { '': new Set<Bytes>(), p: new Set<Bytes>() };
  private readonly shardChannels = new Map<Bytes, NodeSubscriber>();
  /** The links, other than the main one, that have joined every keyspace subscription. */
  private readonly listeners = new Set<NodeSubscriber>();
  private readonly jobs = new Queue<() => Promise<void>>();
  /** While a subscription is being made, the messages that must not overtake its confirmation. */
  private early: { names: Set<Bytes>; messages: Answer[]; bytes: number } | undefined;
  /** Where `Receivers` has been told that its patterns are. */
  private patternNode: UpstreamNode | undefined;
  private isFollowingDue = false;
  private isClosed = false;

  constructor(
    private readonly shards: Shards,
    private readonly leaseOn: (node: LinkedNode) => Lease,
    private readonly onReply: (reply: Bytes, source: Source) => void,
    private readonly onLost: () => void,
  ) {
    shards.onPrimaries.add(this.followPrimaries);
  }

  write({ args }: Request): void {
    this.schedule(() => this.run(args));
  }

  become(scope: Scope): void {
    for (const { lease } of this.links) lease.become(scope);
  }

  close(): void {
    this.isClosed = true;
    this.countPatterns(false);
    this.shards.onPrimaries.delete(this.followPrimaries);
    this.dropIdleLinks();
    for (const { lease } of this.links) lease.destroy();
    this.links.clear();
  }

  private readonly followPrimaries = (): void => {
    if (this.isFollowingDue) return;
    this.isFollowingDue = true;
    this.schedule(async () => {
      this.isFollowingDue = false;
      if (this.hearsKeyspace && (await this.joinPrimaries())) this.lose();
    });
  };

  private get hearsKeyspace(): boolean {
    return this.keyspaceNames('').length + this.keyspaceNames('p').length > 0;
  }

  private keyspaceNames(kind: '' | 'p', names: Iterable<Bytes> = this.names[kind]): Bytes[] {
    return [...names].filter(kind ? isKeyspacePattern : isKeyspaceChannel);
  }

  private schedule(job: () => Promise<void>): void {
    this.jobs.push(job);
    const runAll = async (): Promise<void> => {
      for (let next; !this.isClosed && (next = this.jobs.peek()); this.jobs.shift()) await next();
    };
    if (this.jobs.length === 1) runAll().catch(() => this.lose());
  }

  private async run(args: readonly Bytes[]): Promise<void> {
    const name = args[0]!.toLowerCase();
    const [, kind, un] = /^([ps]?)(un)?subscribe$/.exec(name) ?? [];
    if (kind === undefined) return this.pass(await this.runPlain(args, name));
    const names = args.slice(1).map(detach);
    if (!un) this.early = { names: new Set(names), messages: [], bytes: 0 };
    if (kind !== 's') await this.change(kind as '' | 'p', !un, names);
    else if (un) await this.leaveShardChannels(names);
    else for (const channel of names) if (!(await this.joinShardChannel(channel))) break;
    const messages = this.early?.messages ?? [];
    this.early = undefined;
    this.pass(messages);
    this.dropIdleLinks();
  }

  /** A PING keeps every link alive, and is answered once. */
  private async runPlain(args: readonly Bytes[], name: string): Promise<Answer[]> {
    const links = name === 'ping' && this.links.size > 0 ? [...this.links] : [this.mainLink()];
    return (await Promise.all(links.map((link) => link.run(args, 1))))[0]!;
  }

  private async change(kind: '' | 'p', isJoining: boolean, given: Bytes[]): Promise<void> {
    const main = this.mainLink();
    const verb = `${kind}${isJoining ? '' : 'un'}subscribe`;
    const names = given.length > 0 ? given : [...this.names[kind]];
    const everywhere = this.keyspaceNames(kind, names);
    if (everywhere.length > 0) {
      const refusal = isJoining ? await this.joinPrimaries() : undefined;
      const others = refusal ? [] : [...this.listeners];
      const answers = await Promise.all(
        others.map((link) => link.run([verb, ...everywhere], everywhere.length)),
      );
      const error = refusal ?? answers.flat().find(({ reply }) => isError(reply));
      if (error) return this.pass([error]);
    }
    const answers = await main.run([verb, ...names], names.length || 1);
    for (const name of isError(answers[0]!.reply) ? [] : names) {
      if (isJoining) this.names[kind].add(name);
      else this.names[kind].delete(name);
    }
    if (kind) this.countPatterns(this.names.p.size > 0);
    this.pass(answers);
  }

  private countPatterns(isSubscribed: boolean): void {
    const { patternNode: before } = this;
    if (before) this.shards.receivers.notePatterns(before, this.names.p, false);
    const node = (this.patternNode =
      isSubscribed && !this.isClosed ? this.main?.lease.node : undefined);
    if (node) this.shards.receivers.notePatterns(node, this.names.p, true);
  }

  /** Has every primary send the keyspace events that are subscribed to. Gives an error if not. */
  private async joinPrimaries(): Promise<Answer | undefined> {
    for (const node of this.shards.keyHolders) {
      const link = this.linkTo(node);
      if (link === this.main || this.listeners.has(link)) continue;
      this.listeners.add(link);
      for (const kind of ['', 'p'] as const) {
        const names = this.keyspaceNames(kind);
        const [answer] =
          names.length > 0 ? await link.run([`${kind}subscribe`, ...names], names.length) : [];
        if (answer && isError(answer.reply)) return answer;
      }
    }
    return undefined;
  }

  private async joinShardChannel(channel: Bytes): Promise<boolean> {
    let node = this.shards.nodeFor(slotOf(channel));
    for (let tries = 0; !this.isClosed; tries++) {
      const link = this.shardChannels.get(channel) ?? this.linkTo(node);
      const [answer] = (await link.run(['ssubscribe', channel], 1)) as [Answer];
      const redirection = redirectionOf(answer.reply);
      if (!isError(answer.reply)) {
        this.shardChannels.set(channel, link);
        this.confirmShardChannel('ssubscribe', channel);
        return true;
      }
      if (!redirection || tries === MOST_REDIRECTIONS) {
        this.pass([answer]);
        break;
      }
      if (tries > 0) await sleep(REDIRECTION_PAUSE_MS);
      node =
        this.shards.followRedirection(redirection, node) ?? this.shards.nodeFor(slotOf(channel));
    }
    return false;
  }

  private async leaveShardChannels(given: Bytes[]): Promise<void> {
    const channels = given.length > 0 ? given : [...this.shardChannels.keys()];
    if (channels.length === 0) this.confirmShardChannel('sunsubscribe', undefined);
    for (const channel of channels) {
      const [answer] =
        (await this.shardChannels.get(channel)?.run(['sunsubscribe', channel], 1)) ?? [];
      if (answer && isError(answer.reply)) return this.pass([answer]);
      this.shardChannels.delete(channel);
      this.confirmShardChannel('sunsubscribe', channel);
    }
  }

  private confirmShardChannel(verb: string, channel: Bytes | undefined): void {
    const name = channel === undefined ? nil(2) : bulk(channel);
    this.onReply(array([bulk(verb), name, integer(this.shardChannels.size)]), NO_NODE);
  }

  private onUnasked(link: NodeSubscriber, answer: Answer): void {
    const { reply } = answer;
    // A server ends the subscriptions to a shard channel when its slot moves.
    if (CONFIRMATION.test(reply)) return this.lose();
    const { early } = this;
    if (link === this.main && !early) return this.pass([answer]);
    const [type, name = '', detail = ''] = elements(reply)?.slice(0, 3).map(stringOf) ?? [];
    if (link !== this.main && type !== 'smessage') {
      // Whatever else a pattern matches was broadcast, and the main link has it too.
      const [kind, channel] =
        type === 'pmessage' ? (['p', detail] as const) : (['', name] as const);
      const isWanted = this.names[kind].has(name) || early?.names.has(name);
      if (!isWanted || !isKeyspaceChannel(channel)) return;
    }
    if (!early?.names.has(name)) return this.pass([answer]);
    early.messages.push(answer);
    if ((early.bytes += reply.length) > this.shards.context.settings.maxPushBacklog) this.lose();
  }

  private pass(answers: readonly Answer[]): void {
    for (const { reply, source } of answers) this.onReply(reply, source);
  }

  private mainLink(): NodeSubscriber {
    this.main ??= this.linkTo(this.shards.nodeFor(NO_SLOT));
    this.listeners.delete(this.main);
    return this.main;
  }

  private linkTo(node: LinkedNode): NodeSubscriber {
    for (const link of this.links) if (link.lease.node === node) return link;
    const link: NodeSubscriber = new NodeSubscriber(this.leaseOn(node), (answer) =>
      this.onUnasked(link, answer),
    );
    link.lease.onLost = () => this.lose();
    this.links.add(link);
    return link;
  }

  private dropIdleLinks(): void {
    for (const link of this.links) {
      if (!link.isIdle) continue;
      link.lease.release();
      this.links.delete(link);
      this.listeners.delete(link);
      if (link === this.main) this.main = undefined;
    }
  }

  private lose(): void {
    if (this.isClosed) return;
    this.close();
    this.onLost();
  }
}
