// Runs newer commands on one link to an old server. It sits at the very bottom, so the cache and
// tracking see only the real command and its real reply. Its one rule is one request for one:
// replies stay in step with requests, and results keep their places in EXEC's array.
import type { Command } from '../../commands/command.js';
import type { Server } from '../../commands/emulation/emulation.js';
import { prevent, translate, type Translation } from '../../commands/emulation/translate.js';
import { elements } from '../../resp/decode.js';
import { array, type Bytes, isError, QUEUED } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Scope } from '../access/scope.js';
import type { Facts } from '../health/probe.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';
import { gapsAt, type NodeGaps } from './gaps.js';
import { ShardSubscriptions } from './shard-subscriptions.js';

/** An exchange that comes with its own translation, as those about a rewritten script do. */
export interface TranslatedExchange extends Exchange {
  readonly translate?: (server: Server) => Translation;
}

/** A further poll for a blocking command, which is not counted as another use of it. */
export class RepeatedRequest extends Request {}

interface Host extends UpstreamNode {
  noteError(reply: Bytes): void;
}

/** For each command that the server has queued, its translation if it has one. */
type Queued = (Translation | undefined)[];

export class Emulator {
  private facts: Facts | undefined;
  private gaps: NodeGaps | undefined;
  private database: number;
  /** Present from when MULTI is sent until EXEC or DISCARD is. */
  private queued: Queued | undefined;
  private subscriptions: ShardSubscriptions | undefined;

  constructor(
    private readonly node: Host,
    private readonly link: { readonly scope: Scope },
  ) {
    this.database = link.scope.database;
  }

  /** Takes every exchange of the link in order, and gives the one to send. */
  adapt(exchange: TranslatedExchange): Exchange {
    if (this.node.facts !== this.facts) this.refresh();
    // Before the first probe a MULTI is still followed, since the probe may end inside it.
    if (!this.gaps && this.facts) return exchange;
    const { request } = exchange;
    const command = this.node.context.table.commandOf(request);
    if (command.carrier === 'proxy') return this.follow(exchange, command);
    const { gaps } = this;
    if (gaps && exchange.translate)
      return this.standIn(exchange, exchange.translate(this.server(gaps)));
    return this.standIn(
      exchange,
      gaps?.signs[command.id] && this.translate(command, request, gaps),
    );
  }

  /** For a link in subscriber mode, whose replies go through `restoreMessage`. */
  adaptSubscription(request: Request): Request {
    const { table, counters } = this.node.context;
    const { name, id } = table.commandOf(request);
    const gaps = gapsAt(this.node)?.gaps;
    if (gaps?.has(name)) counters.emulations[id]!++;
    if (gaps?.has('ssubscribe')) this.subscriptions ??= new ShardSubscriptions();
    return this.subscriptions?.adapt(request, name) ?? request;
  }

  restoreMessage(message: Bytes): Bytes {
    return this.subscriptions?.restore(message) ?? message;
  }

  private refresh(): void {
    this.facts = this.node.facts;
    this.gaps = gapsAt(this.node);
  }

  private translate(command: Command, request: Request, gaps: NodeGaps): Translation | undefined {
    const translation = translate(command, request.args, this.server(gaps));
    if (translation && !(request instanceof RepeatedRequest) && !isListing(command.name)) {
      this.node.context.counters.emulations[command.id]!++;
    }
    const harm = gaps.harms.get(command.name);
    return translation ?? (harm && prevent(harm, command, request.args));
  }

  private server({ version, isCluster, gaps }: NodeGaps): Server {
    const isInMulti = this.queued !== undefined;
    const clockOffset = this.facts?.clockOffset ?? 0;
    const { database, scriptBody } = this;
    return { version, isCluster, gaps, database, isInMulti, clockOffset, scriptBody };
  }

  private readonly scriptBody = (sha: Bytes): Bytes | undefined =>
    this.node.context.scripts.bodyOf(this.link.scope.identity.user, sha);

  /** Keeps up with the commands that change the link's state. */
  private follow(exchange: Exchange, command: Command): Exchange {
    const { name } = command;
    const { queued } = this;
    if (name === 'multi' && !queued) return this.begin(exchange);
    if (name === 'exec' || name === 'discard') {
      this.queued = undefined;
      return queued && name === 'exec' ? this.commit(exchange, queued) : exchange;
    }
    const harm = this.gaps?.harms.get(name);
    const refusal = harm && prevent(harm, command, exchange.request.args);
    if (name === 'select' && !refusal) this.database = Number(exchange.request.args[1]) || 0;
    return this.standIn(exchange, refusal);
  }

  private begin(exchange: Exchange): Exchange {
    const queued = (this.queued = []);
    return {
      request: exchange.request,
      onReply: (reply, source) => {
        if (isError(reply) && this.queued === queued) this.queued = undefined;
        exchange.onReply(reply, source);
      },
    };
  }

  private commit(exchange: Exchange, queued: Queued): Exchange {
    return {
      request: exchange.request,
      onReply: (reply, source) => {
        const results = queued.some(Boolean) ? elements(reply) : undefined;
        const restored = results?.map((result, at) => this.restore(queued[at], result, source));
        exchange.onReply(restored ? array(restored) : reply, source);
      },
    };
  }

  private standIn(exchange: Exchange, translation: Translation | undefined): Exchange {
    const { queued } = this;
    if (!translation && !queued) return exchange;
    return {
      request: translation ? Request.of(translation.args) : exchange.request,
      onReply: (reply, source) => {
        const isQueued = queued !== undefined && reply === QUEUED;
        if (isQueued) queued.push(translation);
        exchange.onReply(isQueued ? reply : this.restore(translation, reply, source), source);
      },
    };
  }

  private restore(translation: Translation | undefined, reply: Bytes, source: Source): Bytes {
    if (!translation || source.failure) return reply;
    const restored = translation.restore(reply, source.protocol);
    // The link saw this error only in a script's words, and READONLY tells of a failover.
    if (restored !== reply && isError(restored)) this.node.noteError(restored);
    return restored;
  }
}

const isListing = (name: string): boolean => name.startsWith('command');
