// The one place where a command waits for the upstream. Each client's sender has a queue, which is
// empty while its node is there. Once one command is in the queue, all later ones join it, so they
// leave in order: onto a link that has opened, or with an error after --upstream-wait. Only what
// was never written can enter, so nothing runs twice.
import { clock } from '../../io/clock.js';
import { processBudget } from '../../io/memory-budget.js';
import { Queue } from '../../structures/queue.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import type { UpstreamContext } from '../context.js';
import { absent, fail, type Failure, neverSent } from '../failure.js';
import type { Exchange, Sender } from '../exchange.js';
import type { Caller, Topology } from '../routing.js';
import type { Answer } from './ask.js';
import type { Link } from './link.js';
import type { Origin, Work } from './unanswered.js';

const RETRY_MS = 25;
export const BACKLOG_FULL = neverSent('the upstream is behind by more than --max-link-backlog');
const CLIENT_LEFT = neverSent('the client left while the upstream was away');
const HALTED = neverSent('an earlier command of this client was lost or discarded');

interface Waiting {
  readonly work: Work;
  readonly size: number;
  readonly until: number;
}

export const isTransaction = (work: Work): work is readonly Exchange[] => Array.isArray(work);
const exchangesOf = (work: Work): readonly Exchange[] => (isTransaction(work) ? work : [work]);

export function failWork(work: Work, failure: Failure): void {
  for (const exchange of exchangesOf(work)) fail(exchange, failure);
}

export abstract class WaitingSender implements Sender, Origin {
  private queue: Queue<Waiting> | undefined = undefined;
  /** Why the latest link failed, if one has since the queue began. */
  private cause: Failure | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private onSettled: (() => void) | undefined = undefined;
  private isRetrying = false;

  constructor(
    protected readonly context: UpstreamContext,
    protected readonly caller: Caller | undefined,
  ) {}

  protected get isWaiting(): boolean {
    return this.queue !== undefined;
  }

  /** The link for the next command: the one in use, or else a new one to the current node. */
  protected abstract currentLink(): Link;

  protected abstract carry(link: Link, work: Work): void;

  /** Whether the next command may be left on this link, which is opening. */
  protected abstract mayQueueOn(link: Link): boolean;

  /** Whether another link may be tried for what met this refusal. */
  protected mayRetry(refusal: Failure): boolean {
    return refusal.source.isOutage === true && this.context.settings.upstreamWait > 0;
  }

  send(exchange: Exchange): void {
    this.submit(exchange);
  }

  sendTransaction(exchanges: readonly Exchange[]): void {
    this.submit(exchanges);
  }

  takeBack(work: Work, refusal: Failure): boolean {
    if (!this.mayRetry(refusal)) return false;
    this.cause = refusal;
    this.hold(work);
    return true;
  }

  /** Fails all that is waiting. */
  protected failWaiting(failure: Failure): void {
    for (let work; (work = this.next());) failWork(work, failure);
  }

  private submit(work: Work): void {
    if (this.caller?.isHalted) return failWork(work, HALTED);
    if (this.queue === undefined) {
      const link = this.currentLink();
      const { refusal } = link;
      if (link.isOpen || (refusal ? !this.mayRetry(refusal) : this.mayQueueOn(link)))
        return this.carry(link, work);
      const isOver = this.caller?.hasLeft || this.endOfWait(work) <= clock.now;
      if (refusal && isOver) return failWork(work, refusal);
      this.cause = refusal;
      this.retryWhenSettled(link);
    }
    const { waiting, settings } = this.context;
    if (waiting.bytes <= Math.min(settings.maxLinkBacklog, processBudget.bytes))
      return this.hold(work);
    noteRefusal(this.context, 'link_backlog');
    failWork(work, BACKLOG_FULL);
  }

  private hold(work: Work): void {
    const { waiting } = this.context;
    const size = exchangesOf(work).reduce((sum, { request }) => sum + request.frame.length, 0);
    (this.queue ??= new Queue()).push({ work, size, until: this.endOfWait(work) });
    waiting.bytes += size;
    this.timer ??= setInterval(() => this.retry(), RETRY_MS).unref();
  }

  /** Its client has been waiting since the command came, however long that stood behind others. */
  private endOfWait(work: Work): number {
    const { arrivedAt = this.caller?.arrivedAt ?? clock.now } = exchangesOf(work).at(-1)!.request;
    return arrivedAt + this.context.settings.upstreamWait;
  }

  private next(): Work | undefined {
    const next = this.queue?.shift();
    this.context.waiting.bytes -= next?.size ?? 0;
    if (next) return next.work;
    clearInterval(this.timer);
    this.queue = this.timer = this.cause = undefined;
    return undefined;
  }

  private retryWhenSettled(link: Link): void {
    if (!link.isClosed) link.whenSettled((this.onSettled ??= () => this.retry()));
  }

  private retry(): void {
    if (!this.queue || this.isRetrying) return;
    this.isRetrying = true;
    try {
      this.advance();
    } finally {
      this.isRetrying = false;
    }
  }

  private advance(): void {
    const now = clock.tick();
    this.caller?.onWaiting?.();
    if (this.caller?.isHalted) return this.failWaiting(HALTED);
    if (this.cause && this.caller?.hasLeft) return this.failWaiting(CLIENT_LEFT);
    const link = this.currentLink();
    const { node, refusal } = link;
    if (link.isOpen || (refusal && !this.mayRetry(refusal))) {
      for (let work; (work = this.next());) this.carry(link, work);
      return;
    }
    this.retryWhenSettled(link);
    // A link that is slow to open is no outage while the server is in contact.
    if (refusal) this.cause = refusal;
    else if (!node.contact && (node.facts || this.hasExpired(now)))
      this.cause ??= neverSent(`${node.name}: ${node.trouble}`);
    const { cause } = this;
    if (!cause || !this.hasExpired(now)) return;
    while (this.hasExpired(clock.now)) failWork(this.next()!, cause);
    if (this.queue?.length === 0) this.next();
  }

  private hasExpired(now: number): boolean {
    return (this.queue?.peek()?.until ?? Infinity) <= now;
  }
}

/** The same wait for a question that the proxy asks for a client, and may ask again. */
export function askWhileAway(
  topology: Topology,
  caller: Caller | undefined,
  question: () => Promise<Answer>,
): Promise<Answer> {
  const { upstreamWait } = topology.context.settings;
  if (upstreamWait === 0) return question();
  const until = (caller?.arrivedAt ?? clock.tick()) + upstreamWait;
  return new Promise((resolve, reject) => {
    let outage: Answer | undefined;
    let isAsking = false;
    const finish = (answer: Answer): void => {
      clearInterval(timer);
      resolve(outage && caller?.hasLeft ? CLIENT_LEFT : answer);
    };
    const attempt = (): void => {
      isAsking = true;
      question().then((answer) => {
        isAsking = false;
        if (answer.source.isOutage && clock.tick() < until) outage = answer;
        else finish(answer);
      }, reject);
    };
    const timer = setInterval(() => {
      const isLate = clock.tick() >= until;
      if (isLate && !topology.anyNode?.contact) outage ??= absent(topology.trouble ?? 'no answer');
      if (!outage) return;
      caller?.onWaiting?.();
      if (isLate || caller?.hasLeft) finish(outage);
      else if (!isAsking) attempt();
    }, RETRY_MS).unref();
    attempt();
  });
}
