// A client that stays connected believes that its scripts are still loaded, though a restart, a
// failover or another shard may have put it before a server that lacks them. So each link notes the
// scripts that pass it, and gives one again just ahead of an EVALSHA that may need it. A script is
// only ever given as the user who gave it, so the upstream still decides who may run what.
//
// On a server that lacks newer commands, the script that is given and run may be a rewritten one.
import { word } from '../../commands/arguments.js';
import {
  digestOf,
  rewrite,
  rewriteFor,
  type Rewritten,
} from '../../commands/emulation/client-scripts/rewrite.js';
import { UNKNOWN_DIGEST } from '../../commands/emulation/rows/scripting.js';
import { type Bytes, detach, integer, isError, QUEUED } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Scope } from '../access/scope.js';
import type { TranslatedExchange } from '../emulation/emulator.js';
import { gapsAt } from '../emulation/gaps.js';
import type { Exchange, Source, UpstreamNode } from '../exchange.js';
import { Script } from './store.js';
import {
  asking,
  loading,
  type Question,
  running,
  sending,
  watchingForFailure,
} from './translations.js';

/** Any other error comes from the script as it runs, by when the server has kept it. */
const NOT_KEPT =
  /^-(?!.* script: [\da-f]{40}, on @)(NOPERM|NOAUTH|BUSY|LOADING|MOVED|ASK|TRYAGAIN|CLUSTERDOWN|CROSSSLOT|MASTERDOWN|NOSCRIPT|EXECABORT|ERR (Error compiling|unknown|Unknown|wrong number|Number of keys|value is not an integer or out of range\r))/;
const NAMES = /^(eval(sha)?(_ro)?|script|multi|exec|discard)$/i;

/** The first two letters of NAMES, in lower case, which rule out most commands at no cost. */
function mayConcernScripts(name: Bytes): boolean {
  const [first, second] = [name.charCodeAt(0) | 0x20, name.charCodeAt(1) | 0x20];
  if (first === 0x65) return name.length === 4 || second === 0x76; // exec, ev…
  if (first === 0x73) return second === 0x63; // sc…
  return (first === 0x6d && second === 0x75) || (first === 0x64 && second === 0x69); // mu…, di…
}

interface ScriptLink {
  readonly node: UpstreamNode;
  readonly scope: Scope;
  readonly source: Source;
}

/** Is told whether the server ran a command that gives or flushes scripts. */
type Outcome = (hasRun: boolean) => void;

export class ScriptLoader {
  /** Present from MULTI to EXEC: what waits to learn whether the transaction ran. */
  private queued: Outcome[] | undefined;
  private readonly openFlushes = new Set<number>();

  constructor(
    private readonly link: ScriptLink,
    private readonly sendAhead: (exchange: Exchange) => void,
  ) {}

  /** Gives the exchange to send in this one's place, which is mostly the same. */
  adapt(exchange: Exchange): TranslatedExchange {
    const { request } = exchange;
    if (!mayConcernScripts(request.name) || !NAMES.test(request.name)) return exchange;
    const name = request.name.toLowerCase();
    if (name === 'multi') this.queued ??= [];
    else if (name === 'exec' || name === 'discard') return this.endTransaction(exchange, name);
    else if (name === 'script') return this.adaptScriptCommand(exchange);
    else if (request.count < 3) return exchange;
    else if (name.startsWith('evalsha')) return this.adaptEvalsha(exchange, name);
    else return this.adaptEval(exchange, name);
    return exchange;
  }

  /** SCRIPT LOAD cannot go inside a transaction, whose reply it would change. */
  loadAhead(transaction: readonly Exchange[]): void {
    for (const { request } of this.queued ? [] : transaction) {
      if (!/^evalsha(_ro)?$/i.test(request.name)) continue;
      const script = this.store.get(this.user, request.args[1] ?? '');
      const rewritten = script && this.rewritten(script);
      if (script?.givenBy === 'load' && this.mustGive(script, rewritten))
        this.load(script, rewritten);
    }
  }

  /** A flush that goes back to its sender is never answered on this link. */
  close(): void {
    this.store.flushesAnswered += this.openFlushes.size;
    this.openFlushes.clear();
  }

  private get store() {
    return this.link.node.context.scripts;
  }

  private get user(): Bytes {
    return this.link.scope.identity.user;
  }

  /** Links to the probed process share what they know. Any other knows only what it has sent. */
  private get process(): object {
    const { node, source } = this.link;
    return (source.runId !== undefined && node.isSameServer(source.runId) && node.facts) || this;
  }

  private rewritten(script: Script): Rewritten | undefined {
    const gaps = gapsAt(this.link.node);
    return gaps && rewrite(script, gaps);
  }

  /** An emulated EVAL_RO carries the script inside one of the proxy's, so the server keeps neither form. */
  private isEmulated(name: string): boolean {
    return gapsAt(this.link.node)?.gaps.has(name) ?? false;
  }

  private isOnServer(script: Script, rewritten: Rewritten | undefined): boolean {
    const holders = script.holdersOf((rewritten ?? script).digest);
    return holders.has(this) || holders.has(this.process);
  }

  private mustGive(script: Script, rewritten: Rewritten | undefined): boolean {
    const { flushesAnswered, flushesSent } = this.store;
    const mayBeFlushed = flushesAnswered < flushesSent && script.flushesBefore < flushesSent;
    return !mayBeFlushed && script.user === this.user && !this.isOnServer(script, rewritten);
  }

  /** Another user's script counts only while the server has its rewritten form, as anyone may run that. */
  private find(sha: Bytes): Script | undefined {
    const own = this.store.get(this.user, sha);
    if (own || !gapsAt(this.link.node)) return own;
    const other = this.store.anyones(sha);
    const rewritten = other && this.rewritten(other);
    // A link that is still opening does not know its process yet. A wrong guess costs a NOSCRIPT.
    return rewritten && other.holdersOf(rewritten.digest).has(this.link.node.facts!)
      ? other
      : undefined;
  }

  /**
   * EVAL is never turned into EVALSHA. After a flush that this proxy did not see, it would have to be
   * sent again, behind the client's later commands.
   */
  private adaptEval(exchange: Exchange, name: string): TranslatedExchange {
    const { args } = exchange.request;
    const script = this.give(args[1]!, 'eval');
    if (this.isEmulated(name)) return this.observe(exchange, this.expect(script));
    const gaps = gapsAt(this.link.node);
    const sent = gaps && rewriteFor(args, script, gaps);
    const { digest } = this.rewritten(script) ?? script;
    // A form for these arguments only is not the one that an EVALSHA names.
    const isKept = (sent ?? script).digest === digest;
    if (!isKept) script.forgetHolders();
    const observed = this.observe(exchange, this.expect(script, isKept ? digest : undefined));
    return sent ? this.run(observed, script, sent) : observed;
  }

  private adaptEvalsha(exchange: Exchange, name: string): TranslatedExchange {
    if (this.isEmulated(name)) return exchange;
    const [, sha = '', ...rest] = exchange.request.args;
    const script = this.find(sha);
    if (!script) return this.adaptUnknown(exchange, sha);
    const rewritten = this.rewritten(script);
    if (this.mustGive(script, rewritten)) {
      if (script.givenBy === 'eval' || this.queued) {
        const outcome = this.expect(script, (rewritten ?? script).digest);
        if (rewritten) return this.run(this.observe(exchange, outcome), script, rewritten);
        return this.observe(
          exchange,
          outcome,
          Request.of([name.replace('sha', ''), script.body, ...rest]),
        );
      }
      this.load(script, rewritten);
    }
    return rewritten ? this.run(exchange, script, rewritten, this.forgetting(script)) : exchange;
  }

  /** A script that was loaded elsewhere runs as it is. If it needs more, NOSCRIPT asks for its text. */
  private adaptUnknown(exchange: Exchange, sha: Bytes): TranslatedExchange {
    if (!gapsAt(this.link.node) || sha.length !== UNKNOWN_DIGEST.length) return exchange;
    // The rest of a transaction would run without it.
    if (!this.queued && this.store.takeFailure(sha)) {
      return sending(exchange, exchange.request.args.with(1, UNKNOWN_DIGEST), (reply) => reply);
    }
    return watchingForFailure(exchange, () => this.store.noteFailure(sha));
  }

  private run(
    exchange: Exchange,
    script: Script,
    rewritten: Rewritten,
    onMissing?: () => void,
  ): TranslatedExchange {
    const { counters, table } = this.link.node.context;
    counters.emulations[table.find(exchange.request.name).id]!++;
    return running(exchange, script, rewritten, onMissing);
  }

  /** For when the server turns out to have been flushed. A direct client may load the digest anew. */
  private forgetting(script: Script): () => void {
    const { timesGiven } = script;
    const { user } = this;
    return () => {
      if (script.user !== user) script.forgetHolders();
      else if (script.timesGiven === timesGiven) this.store.delete(script);
    };
  }

  private load(script: Script, rewritten: Rewritten | undefined): void {
    if (rewritten) this.shareOriginal(script, rewritten);
    const request = Request.of(['SCRIPT', 'LOAD', rewritten?.text ?? script.body]);
    const outcome = this.expect(script, (rewritten ?? script).digest);
    this.sendAhead(this.observe({ request, onReply: () => undefined }, outcome));
  }

  /**
   * Direct clients and other proxies know only the client's digest. They may run the original unless
   * its text has something newer. Then they had better get NOSCRIPT, and send the text.
   */
  private shareOriginal({ body }: Script, { isSurelyNeeded }: Rewritten): void {
    if (isSurelyNeeded || this.queued) return;
    this.sendAhead({ request: Request.of(['SCRIPT', 'LOAD', body]), onReply: () => undefined });
  }

  private adaptLoad(exchange: Exchange, body: Bytes): TranslatedExchange {
    const script = this.give(body, 'load');
    const rewritten = this.rewritten(script);
    if (rewritten) this.shareOriginal(script, rewritten);
    const observed = this.observe(exchange, this.expect(script, (rewritten ?? script).digest));
    return rewritten ? loading(observed, script, rewritten) : observed;
  }

  /** Whether an EVALSHA would run, which is what SCRIPT EXISTS is asked for. */
  private questionAbout(sha: Bytes): Question {
    const script = this.find(sha);
    const rewritten = script && this.rewritten(script);
    if (!rewritten)
      return { digest: !script && this.store.takeFailure(sha) ? UNKNOWN_DIGEST : sha };
    const { digest } = rewritten;
    if (this.mustGive(script, rewritten))
      return { digest, answer: (own) => (script.isAccepted ? integer(1) : own) };
    const forget = this.forgetting(script);
    return {
      digest,
      answer(own) {
        if (own === integer(0)) forget();
        return own;
      },
    };
  }

  private adaptScriptCommand(exchange: Exchange): TranslatedExchange {
    const { args } = exchange.request;
    const subcommand = word(args[1]);
    if (subcommand === 'load' && args.length === 3) return this.adaptLoad(exchange, args[2]!);
    if (subcommand === 'exists' && gapsAt(this.link.node)) {
      return asking(
        exchange,
        args.slice(2).map((sha) => this.questionAbout(sha)),
      );
    }
    if (subcommand !== 'flush') return exchange;
    const { store } = this;
    const number = ++store.flushesSent;
    // A flush that is queued may never be answered, so it does not hold loading up meanwhile.
    const isQueued = this.queued !== undefined;
    if (isQueued) store.flushesAnswered++;
    else this.openFlushes.add(number);
    return this.observe(exchange, (hasRun) => {
      if (this.openFlushes.delete(number)) store.flushesAnswered++;
      if (hasRun) store.flush(number);
    });
  }

  /** The script is noted at once, since a pipeline may name it on another shard before the reply. */
  private give(body: Bytes, givenBy: Script['givenBy']): Script {
    const { store, user } = this;
    const digest = digestOf(body);
    let script = store.get(user, digest);
    if (!script || script.flushesBefore < store.flushesSent) {
      const isAccepted = script?.isAccepted ?? false;
      script = new Script(user, digest, detach(body), givenBy, isAccepted, store.flushesSent);
      store.add(script);
    }
    script.timesGiven++;
    return script;
  }

  /** `kept` is the digest under which the server will have the script, if it keeps it. */
  private expect(script: Script, kept?: Bytes): Outcome {
    const holders = kept === undefined ? undefined : script.holdersOf(kept);
    holders?.add(this);
    return (hasRun) => {
      script.isAccepted ||= hasRun;
      if (hasRun) holders?.add(this.process);
      else holders?.delete(this);
      if (!script.isAccepted) this.store.delete(script);
    };
  }

  private observe(exchange: Exchange, outcome: Outcome, request = exchange.request): Exchange {
    const { queued } = this;
    let isKnown = false;
    const once: Outcome = (hasRun) => {
      if (!isKnown) outcome(hasRun);
      isKnown = true;
    };
    queued?.push(once);
    return {
      request,
      onReply(reply, source) {
        if (!queued || reply !== QUEUED) once(!source.failure && !NOT_KEPT.test(reply));
        exchange.onReply(reply, source);
      },
    };
  }

  private endTransaction(exchange: Exchange, name: string): Exchange {
    const { queued = [] } = this;
    this.queued = undefined;
    if (queued.length === 0) return exchange;
    return {
      request: exchange.request,
      onReply(reply, source) {
        const hasRun = name === 'exec' && !isError(reply) && !/^(\*-1|_)/.test(reply);
        for (const outcome of queued) outcome(hasRun);
        exchange.onReply(reply, source);
      },
    };
  }
}
