// The end of a transaction: its unsent steps and its EXEC or DISCARD, as one request of several
// commands. The one rule: the client gets a reply for each step that it sent, in its place, whether
// the upstream or the proxy ran it, and none for the markers.
import { Operation } from '../../coherence/operation.js';
import { word } from '../../commands/arguments.js';
import type { Command } from '../../commands/command.js';
import { isNil } from '../../resp/decode.js';
import { array, type Bytes, error, isError, nilArray, OK } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { scopeOf } from '../../upstream/access/scope.js';
import type { Sender } from '../../upstream/exchange.js';
import { editorOf, handlerOf } from '../local/commands.js';
import type { Caller } from '../services.js';
import { hasNoEffect, type HoldUp } from './hold-ups.js';
import { Forward, mayWrite, readsKeys } from './forward.js';
import type { LeaseTracking } from '../noloop/lease-tracking.js';
import { noteRefusedMarkers } from '../noloop/markers.js';
import { holdUpBySteps, queueing, shareResults, type Step, wasRefused } from './steps.js';

const EXEC = Request.of(['EXEC']);
const DISCARD = Request.of(['DISCARD']);
export const ABORTED = error('EXECABORT Transaction discarded because of previous errors.');
const NO_RESULT = error('ERR Trackside: the outcome of the command is unknown: EXEC left it out');

export class Commit extends Forward {
  private readonly forwarded = new Map<Step, Operation>();

  constructor(
    client: Caller,
    command: Command,
    /** That of the client's own EXEC or DISCARD. */
    private readonly number: number,
    private readonly steps: Step[],
    private readonly firstUnsent: number,
    /** Given if the transaction is to be discarded: what the client is then told. */
    private readonly verdict: Bytes | undefined,
    private readonly leaseTracking: LeaseTracking | undefined,
    private readonly caching = client.tracking.caching,
    isSilent = client.replies.isSilent,
  ) {
    const isBarrier = client.route.lease || steps.some(isProxied);
    const isRead = steps.every((step) => step.role !== 'upstream' || hasNoEffect(step.command!));
    const kind = isBarrier ? 'barrier' : isRead ? 'read' : 'effect';
    super(client, verdict === undefined ? EXEC : DISCARD, command, kind, false, isSilent);
    this.size = this.unsent.reduce((sum, step) => sum + step.request.frame.length, 0);
    if (verdict === undefined) this.addOperations();
  }

  override get holdUp(): HoldUp {
    return holdUpBySteps(this.steps, this.client.services.topology);
  }

  override again(): Commit {
    const steps = this.steps.map((step) => ({
      ...step,
      answer: step.role === 'refused' ? step.answer : undefined,
    }));
    return new Commit(
      this.client,
      this.command,
      this.number,
      steps,
      0,
      undefined,
      undefined,
      this.caching,
      this.isSilent,
    );
  }

  protected override transmit(sender: Sender): void {
    if (this.leaseTracking) this.steps.push(...this.leaseTracking.stepsFor(this.operations));
    sender.sendTransaction([...queueing(this.unsent), this]);
  }

  protected override takeResults(): void {
    const { client, steps, reply } = this;
    const { route } = client;
    shareResults(steps, reply);
    for (const [step, forwarded] of this.forwarded) forwarded.result = step.result;
    noteRefusedMarkers(client, steps);
    this.leaseTracking?.settle();
    // One that was asked again can be answered late, when its client is in another transaction.
    if (route.isInMulti && !this.isAbandoned) {
      // Any other refusal of EXEC may have left the link inside MULTI.
      route.isSpoiled ||= isError(reply) && !reply.startsWith('-EXECABORT');
      route.isInMulti = route.isWatching = false;
    }
    // What was sent behind a lost SELECT must not run in the old database.
    if (this.source.failure && steps.some((step) => step.command?.name === 'select')) {
      client.finish();
    }
  }

  protected override passedFence(): void {
    for (const [step, { result }] of this.forwarded) step.result = result;
    if (this.kind !== 'barrier' || this.isAbandoned) return super.passedFence();
    this.runProxiedSteps().then(
      () => super.passedFence(),
      (thrown: unknown) => this.client.crash(thrown),
    );
  }

  protected override writeReply(): void {
    const { replies } = this.client;
    for (const { command, request, answer = '', isSilent = false } of this.unsent) {
      if (command) replies.write(command, request.number, answer, isSilent);
    }
    replies.write(this.command, this.number, this.finalReply(), this.isSilent);
    this.invalidateUnwatchedReads();
  }

  private get unsent(): Step[] {
    return this.steps.slice(this.firstUnsent);
  }

  private get hasRun(): boolean {
    return this.verdict === undefined && !isError(this.reply) && !isNil(this.reply);
  }

  /** Each command runs under the SELECT and the CLIENT CACHING that were queued ahead of it. */
  private addOperations(): void {
    const { tracker, tracking } = this.client;
    let { caching } = this;
    let { scope } = this.operation;
    for (const step of this.steps) {
      const { command, request, role } = step;
      if (command?.name === 'client|caching') {
        caching ||= word(request.args[2]) === (tracker.mode === 'optin' ? 'yes' : 'no');
      } else if (command?.name === 'select' && /^\d{1,9}$/.test(request.args[1] ?? '')) {
        scope = scopeOf(scope.identity, Number(request.args[1]), scope.protocol, scope.noTouch);
      }
      if (role !== 'upstream' || !command) continue;
      const isTracked = readsKeys(command) && tracking.tracksReads(caching);
      const forwarded = new Operation(request, command, scope, this.operation.tracker, isTracked);
      if (this.leaseTracking && mayWrite(command)) forwarded.leaseTracking = 'wanted';
      this.operations.push(forwarded);
      this.forwarded.set(step, forwarded);
    }
  }

  private async runProxiedSteps(): Promise<void> {
    const { client } = this;
    for (const step of this.hasRun ? this.steps.filter(isProxied) : []) {
      const { request, role, result = '' } = step;
      const command = step.command!;
      if (role === 'local') step.result = await handlerOf(request, command)?.(client, request.args);
      else if (command.name === 'select' && result === OK) {
        const { identity, protocol, noTouch } = client.route.scope;
        client.route.enter(scopeOf(identity, Number(request.args[1]), protocol, noTouch));
      } else step.result = (await editorOf(command)?.(client, request.args, result)) ?? result;
    }
    client.tracking.caching = false;
  }

  private finalReply(): Bytes {
    if (isError(this.reply)) return this.reply;
    if (!this.hasRun) return this.verdict ?? nilArray(this.client.protocol);
    const visible = this.steps.filter(({ role }) => role === 'upstream' || role === 'local');
    // Before Redis 6, some refusals do not abort the transaction. If none of it wrote, it can be.
    const hasWritten = visible.some((step) => step.result && mayWrite(step.command!));
    if (visible.some(wasRefused) && !hasWritten && !visible.some(isProxied)) return ABORTED;
    return array(
      visible.map((step) => (wasRefused(step) ? step.answer! : step.result || NO_RESULT)),
    );
  }

  /** Reads behind a CLIENT TRACKING in the same transaction ran before the proxy applied it. */
  private invalidateUnwatchedReads(): void {
    const { tracker } = this.client;
    const at = this.steps.findIndex(({ command }) => command?.name === 'client|tracking');
    for (const { command, request, result } of at < 0 ? [] : this.steps.slice(at)) {
      if (!command || !readsKeys(command) || !result || isError(result)) continue;
      const keys = command.keys(request.args).filter((key) => tracker.wants(key));
      tracker.tell(keys, 'in_flight');
    }
  }
}

const isProxied = ({ role, command }: Step): boolean =>
  (role === 'local' || role === 'upstream') && command?.carrier === 'proxy';
