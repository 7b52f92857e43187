// NOLOOP must know whose write an event was. A message before the write and one after it, inside
// one MULTI and on a channel that the feed hears, prove it. They go on a leased link, since a
// refused marker aborts the transaction, whose writes must then be sent again and still in order.
import type { Command } from '../../commands/command.js';
import { clock } from '../../io/clock.js';
import { type Bytes, isError } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import { fail, neverSent } from '../../upstream/failure.js';
import type { Sender, Source } from '../../upstream/exchange.js';
import type { Caller } from '../services.js';
import { Forward, readsKeys } from '../requests/forward.js';
import { leaseRedirectOf, LeaseTracking, tryLeaseTracking } from './lease-tracking.js';
import { queueing, shareResults, type Step, wasRefused } from '../requests/steps.js';

const MULTI = Request.of(['MULTI']);
const EXEC = Request.of(['EXEC']);
const CUT_OFF = neverSent('the reply to an earlier command was lost');
const PAUSE_AFTER_REFUSAL_MS = 10_000;
const TRIAL_PATIENCE_MS = 500;

export const marksWrites = ({ tracker, tracking, services }: Caller): boolean =>
  tracker.noloop && clock.now >= tracking.mayMarkFrom && services.coherence.feeds.hearMarkers;

export function marker({ id, services }: Caller<'id'>, end: 'begin' | 'end'): Step {
  const args = ['PUBLISH', services.coherence.feeds.markerChannel, end === 'begin' ? `${id}` : ''];
  return { role: 'marker', request: Request.of(args) };
}

/**
 * Finds out, with a marker around nothing, whether the client's user may publish them. A write pause
 * holds that up, so it goes on a link of its own, and the client's writes go unmarked meanwhile.
 */
export async function tryMarkers(client: Caller<'id' | 'route' | 'tracking'>): Promise<void> {
  const { route, tracking, services } = client;
  const { identity } = route.scope;
  tracking.mayMarkFrom = Infinity;
  const lease = services.coherence.feeds.mayUseMarkers && route.openLease(route.scope);
  if (!lease) return;
  const steps: Step[] = [{ role: 'multi', request: MULTI }, marker(client, 'end')];
  await new Promise<void>((resolve) => {
    const patience = setTimeout(resolve, TRIAL_PATIENCE_MS).unref();
    const onReply = (reply: Bytes): void => {
      const wasAccepted = !isError(reply) && !steps.some(wasRefused);
      if (wasAccepted && route.scope.identity === identity) tracking.mayMarkFrom = 0;
      if (wasAccepted) lease.release();
      else lease.destroy();
      clearTimeout(patience);
      resolve();
    };
    lease.sendTransaction([...queueing(steps), { request: EXEC, onReply }]);
  });
  await tryLeaseTracking(client);
}

/** Stops marking for a while if the upstream refused a marker, as it does when out of memory. */
export function noteRefusedMarkers({ tracking }: Caller, steps: readonly Step[]): void {
  const refused = steps.some(
    ({ role, answer = '' }) => role === 'marker' && /^-(NOPERM|OOM)/.test(answer),
  );
  if (refused) tracking.mayMarkFrom = clock.now + PAUSE_AFTER_REFUSAL_MS;
}

/**
 * Starts a NOLOOP client's write between markers, or gives false if it must wait. Gives nothing for
 * what goes unmarked, as does a write with no link to spare, at the cost of one invalidation too many.
 */
export function sendMarked(
  client: Caller,
  request: Request,
  command: Command,
): boolean | undefined {
  const { route, replies } = client;
  const writes = command.access === 'write' || command.access === 'script';
  if (!writes || !marksWrites(client)) return undefined;
  // A script's TTLs are asked for on another link, and must follow the client's earlier writes.
  if (replies.length > 0 && (!route.lease || readsKeys(command))) return false;
  if (!route.takeLease()) return undefined;
  return new MarkedWrite(
    client,
    request,
    command,
    readsKeys(command) ? 'barrier' : 'effect',
  ).start();
}

/**
 * A write outside the client's own MULTI. One batch of them is in flight at a time, and those that
 * come meanwhile make up the next. So when the markers abort a batch, as they do on a full server
 * that would run a lone DEL, its writes can be sent again without them and still in order.
 */
class MarkedWrite extends Forward {
  override start(): true {
    const { client } = this;
    const mayBeHeld = this.operation.isTracked || client.tracker.mode === 'bcast';
    if (mayBeHeld && leaseRedirectOf(client) !== undefined) this.operation.leaseTracking = 'wanted';
    return super.start();
  }

  protected override transmit(lease: Sender): void {
    const { nextBatch } = this.client.tracking;
    if (nextBatch) nextBatch.push(this);
    else sendBatch(this.client, lease, [this]);
  }
}

function sendBatch(
  client: Caller,
  lease: Sender,
  writes: NonNullable<Caller['tracking']['nextBatch']>,
): void {
  const { tracking } = client;
  tracking.nextBatch = undefined;
  if (client.route.isCutOff) return writes.forEach((one) => fail(one, CUT_OFF));
  if (writes.length === 0 || !marksWrites(client)) return writes.forEach((one) => lease.send(one));
  const nextBatch = (tracking.nextBatch = []);
  const multi: Step = { role: 'multi', request: MULTI };
  const queued = writes.map(({ request }): Step => ({ role: 'upstream', request }));
  const steps = [multi, marker(client, 'begin'), ...queued, marker(client, 'end')];
  const operations = writes.map(({ operation }) => operation);
  const redirect = operations.some(({ read }) => read) ? leaseRedirectOf(client) : undefined;
  const leaseTracking = redirect === undefined ? undefined : new LeaseTracking(lease, redirect);
  if (leaseTracking) steps.push(...leaseTracking.stepsFor(operations));
  const onReply = (reply: Bytes, source: Source): void => {
    shareResults(steps, reply);
    noteRefusedMarkers(client, steps);
    leaseTracking?.settle();
    const wasAborted = !wasRefused(multi) && reply.startsWith('-EXECABORT');
    queued.forEach((step, at) => {
      const refusal = wasRefused(step) ? step.answer : undefined;
      if (wasAborted) lease.send(writes[at]!);
      else writes[at]!.onReply(source.failure ? reply : (step.result ?? refusal ?? reply), source);
    });
    // A reply that was delivered at once may have ended this lease, and begun a write on another.
    sendBatch(client, client.route.lease ?? lease, nextBatch);
  };
  lease.sendTransaction([...queueing(steps), { request: EXEC, onReply }]);
}
