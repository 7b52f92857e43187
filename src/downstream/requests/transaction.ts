// A client's MULTI, as a list of steps. While its commands keep coming they are only gathered, so
// that a transaction which is all there can take the shared link. When input runs out first, it is
// opened on a leased link. The one rule: a shared link is never left inside MULTI.
import type { Command } from '../../commands/command.js';
import { type Bytes, error, isError, OK, QUEUED } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import type { Source } from '../../upstream/exchange.js';
import { noteRefused } from '../local/auth-attempt.js';
import { handlerOf, NOT_ALLOWED, queueingError, runLocal } from '../local/commands.js';
import type { Caller } from '../services.js';
import { NO_LEASE } from '../state/route.js';
import { ABORTED, Commit } from './commit.js';
import { mayWrite } from './forward.js';
import { LARGE_FRAME } from './forwarded.js';
import { leaseRedirectOf, LeaseTracking } from '../noloop/lease-tracking.js';
import { marker, marksWrites } from '../noloop/markers.js';
import { holdUpBySteps, type Step } from './steps.js';

const NOT_QUEUED = new Set(['quit', 'reset', 'post', 'host:']);
const MISPLACED = new Map([
  ['multi', error('ERR MULTI calls can not be nested')],
  ['watch', error('ERR WATCH inside MULTI is not allowed')],
]);
const TOO_LARGE = error('ERR Trackside: the transaction is over --max-client-input');
/** A rough size of a step in memory, beside its request. */
const STEP_BYTES = 200;

export class Transaction {
  private readonly steps: Step[];
  /** How many steps have been sent or answered. */
  private started = 0;
  /** Roughly the bytes that its steps hold. */
  size = 0;
  private needsLease = false;
  private isMarked = false;
  private isAborted = false;
  private leaseTracking: LeaseTracking | undefined;

  constructor(
    private readonly client: Caller,
    request: Request,
    command: Command,
  ) {
    this.steps = [{ role: 'multi', request, command, isSilent: client.replies.isSilent }];
  }

  get length(): number {
    return this.steps.filter(({ role }) => role === 'upstream' || role === 'local').length;
  }

  take(request: Request, command: Command): boolean {
    const { client } = this;
    if (command.name === 'exec' || (command.name === 'discard' && request.count === 1)) {
      return this.end(request, command);
    }
    const isImmediate = NOT_QUEUED.has(command.name);
    const size = this.size + request.frame.length + STEP_BYTES;
    const isLarge = size >= Math.min(LARGE_FRAME, client.services.settings.maxClientInput);
    if (isImmediate || isLarge || this.started > 0) {
      if (!this.open()) return false;
    }
    if (isImmediate) return runLocal(client, request, command);
    this.add(request, command);
    if (this.started > 0) this.open();
    return true;
  }

  /** Sends what has been gathered on a leased link. False if that has to wait. */
  open(): boolean {
    const { client } = this;
    if (!client.route.isInMulti) {
      if (client.replies.length === 0 && this.started === 0) this.sendMulti();
      return false;
    }
    for (const step of this.steps.slice(this.started)) {
      const { command, isSilent = false, request } = step;
      const size = request.frame.length;
      const fill =
        command &&
        client.replies.reserve({ command, number: request.number, isSilent }, 'effect', size);
      const onReply = (reply: Bytes, source?: Source): void => {
        if (source?.failure) client.route.noteSource(source);
        step.answer = reply;
        fill?.(reply);
      };
      if (step.answer === undefined) client.route.lease?.send({ request, onReply });
      else onReply(step.answer);
    }
    this.started = this.steps.length;
    return true;
  }

  private add(request: Request, command: Command): void {
    const { client, steps } = this;
    this.size += request.frame.length + STEP_BYTES;
    const fatal = this.size > client.services.settings.maxClientInput ? TOO_LARGE : undefined;
    const facts = client.services.topology.anyNode?.facts;
    const misplaced = MISPLACED.get(command.name);
    // From Valkey 8, a misplaced MULTI or WATCH aborts the transaction.
    const isStrict = misplaced && parseInt(facts?.info.get('valkey_version') ?? '') >= 8;
    const refusal =
      fatal ?? queueingError(request, command) ?? (isStrict ? NOT_ALLOWED : undefined);
    const answer = refusal ?? misplaced;
    if (fatal) {
      noteRefusal(client.services, 'client_input', client.connection.address);
      client.replies.answer(command, fatal);
      return client.finish();
    }
    if (refusal) noteRefused(client, request, command);
    this.isAborted ||= refusal !== undefined;
    const step = { request, command, isSilent: client.replies.isSilent };
    const isForUpstream = command.name === 'select' || command.name === 'unwatch';
    if (answer) steps.push({ ...step, role: 'refused', answer });
    else if (!isForUpstream && handlerOf(request, command)) {
      steps.push({ ...step, role: 'local', answer: QUEUED });
    } else {
      if (mayWrite(command) && !this.isMarked && marksWrites(client)) {
        this.isMarked = true;
        steps.push(marker(client, 'begin'));
      }
      const leavesState = command.carrier === 'disposable' || command.name === 'select';
      client.route.isSpoiled ||= leavesState && client.route.isInMulti;
      const blocks = command.timeout?.(request.args) !== undefined;
      // A blocking command does block if the upstream refuses the MULTI ahead of it.
      this.needsLease ||= leavesState || command.carrier === 'leased' || blocks;
      steps.push({ ...step, role: 'upstream' });
    }
  }

  /** Nothing more is sent until MULTI has been accepted, since a refusal would let the rest run. */
  private sendMulti(): void {
    const { client } = this;
    const { route } = client;
    const [multi, ...gathered] = this.steps as [Step, ...Step[]];
    this.started = 1;
    const run = async (): Promise<Bytes> => {
      const lease = route.takeLease();
      const mayTrack = client.tracker.mode === 'bcast' && marksWrites(client);
      const redirect = mayTrack ? leaseRedirectOf(client) : undefined;
      if (lease && redirect !== undefined) this.leaseTracking = new LeaseTracking(lease, redirect);
      const { reply, source } = lease ? await route.ask(lease, ['MULTI']) : { reply: NO_LEASE };
      multi.answer = reply;
      route.isInMulti = !isError(reply);
      route.isSpoiled ||= this.needsLease;
      if (route.isInMulti && !lease?.isLost) return reply;
      client.transaction = undefined;
      // The client may have sent the rest already, and would not want it run piecemeal.
      if (!source || source.failure || route.isInMulti) client.finish();
      else client.putBack(gathered.filter((step) => step.command).map((step) => step.request));
      return reply;
    };
    const { command, request, isSilent = false } = multi;
    client.replies.answerLater({ command: command!, number: request.number, isSilent }, run());
  }

  private end(request: Request, command: Command): boolean {
    const { client } = this;
    const { route, replies } = client;
    const abort = request.count > 1 ? abortedByArity : this.isAborted ? ABORTED : undefined;
    const verdict = command.name === 'discard' ? OK : abort;
    const isWhole = this.started === 0 && !this.needsLease && !this.isMarked && !route.isPinned;
    // A DISCARD can be refused, which would leave a shared link inside MULTI.
    if (isWhole && verdict === undefined) {
      const isIdle = replies.length === 0;
      if (
        route.mayChangeSharedLink &&
        !route.chooseSharedLink(holdUpBySteps(this.steps, client.services.topology), isIdle)
      )
        return false;
      const mustWait = replies.hits > 0 || !route.shared.accepts();
      if (mustWait || route.lease) return false;
    } else if (!this.open()) return false;
    if (this.isMarked) this.steps.push(marker(client, 'end'));
    client.transaction = undefined;
    const leaseTracking = this.isMarked ? this.leaseTracking : undefined;
    return new Commit(
      client,
      command,
      request.number,
      this.steps,
      this.started,
      verdict,
      leaseTracking,
    ).start();
  }
}

const abortedByArity = error(
  "EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command",
);
