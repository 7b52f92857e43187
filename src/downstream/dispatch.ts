// Decides how each request is answered. Every function here gives false, having changed nothing,
// when the request must wait for earlier replies: it is offered again after each.
import type { Command } from '../commands/command.js';
import { commandNames } from '../commands/table.js';
import { error } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import { scopeOf } from '../upstream/access/scope.js';
import { noteRefused } from './local/auth-attempt.js';
import { runLocal } from './local/commands.js';
import { arityError, fitsArity, unknownCommand } from './local/errors.js';
import { pingOwnLink } from './local/subscriptions.js';
import { sendMarked } from './noloop/markers.js';
import { BlockingForward } from './requests/blocking.js';
import { Forward } from './requests/forward.js';
import { LARGE_FRAME } from './requests/forwarded.js';
import { tryCache } from './requests/hits.js';
import { hasNoEffect, holdUpBy } from './requests/hold-ups.js';
import { Transaction } from './requests/transaction.js';
import type { Caller } from './services.js';
import { NO_LEASE } from './state/route.js';
import { isCacheable } from './tiers/cacheable.js';
import { answerSidecarPing } from './tiers/pings.js';

const NO_AUTH = error('NOAUTH Authentication required.');
const BEFORE_AUTH = new Set(['auth', 'hello', 'quit', 'reset', 'post', 'host:']);
/** What was pipelined behind one of these must not run without it once the upstream is back. */
const GUARDS_WHAT_FOLLOWS = new Set(['multi', 'watch', 'select', 'auth', 'hello']);
const WHILE_SUBSCRIBED = /^([ps]?(un)?subscribe|quit|reset|post|host:)$/;
const RUNS_WHILE_BUSY = /^(script\|kill|function\|(kill|stats)|shutdown)$/;

/** The state of a connection that decides what its commands mean. */
function modeOf(client: Caller): 'logged-out' | 'transaction' | 'subscriber' | 'ordinary' {
  if (client.login.access !== 'granted') return 'logged-out';
  if (client.transaction) return 'transaction';
  return client.isSubscribed && client.protocol === 2 ? 'subscriber' : 'ordinary';
}

/** Whether the cache may answer the client's next read. The fast path for hits asks this too. */
export function mayHit(client: Caller): boolean {
  const { route, replies } = client;
  return modeOf(client) === 'ordinary' && !route.lease && !route.isPinned && replies.effects === 0;
}

/** Whether the client is in the usual state, in which its plain commands can travel as a run. */
export function mayRun(client: Caller): boolean {
  const { route } = client;
  if (modeOf(client) !== 'ordinary' || client.hearsInvalidations || client.replies.isSilent)
    return false;
  return !route.lease && !route.isPinned && !route.mayChangeSharedLink && route.shared.accepts();
}

export function dispatch(client: Caller, request: Request, command: Command): boolean {
  if (client.hearsInvalidations && mustWaitForDebt(client, request)) return false;
  if (isCacheable(client, command) && mayHit(client) && tryCache(client, request, command))
    return true;
  switch (modeOf(client)) {
    case 'logged-out':
      return answerLoggedOut(client, request, command);
    case 'transaction':
      return client.transaction!.take(request, command);
    case 'subscriber':
      return answerSubscriber(client, request, command);
    case 'ordinary':
      return answerOrdinary(client, request, command);
  }
}

/** The invalidations for whatever another's reply has revealed must be written ahead of its own. */
function mustWaitForDebt(client: Caller, { arrivedAt = 0 }: Request): boolean {
  const { fences } = client.services.coherence;
  if (fences.isPaid(arrivedAt)) {
    fences.trackerCommands++;
    return false;
  }
  fences.whenPaid(arrivedAt, { release: client.wake });
  return true;
}

function answerOrdinary(client: Caller, request: Request, command: Command): boolean {
  const { route, replies, services } = client;
  const isPinged = answerPing(client, request, command);
  if (isPinged !== undefined) return isPinged;
  if (route.mayChangeSharedLink) {
    const holdUp = holdUpBy(command, request, services.topology);
    if (!route.chooseSharedLink(holdUp, replies.length === 0)) return false;
  }
  if (command.carrier !== 'proxy') return forward(client, request, command);
  if (command.name !== 'multi' || request.count > 1) return runLocal(client, request, command);
  client.transaction = new Transaction(client, request, command);
  return true;
}

/** Gives nothing for another command, or a PING that is forwarded like any other. */
function answerPing(client: Caller, request: Request, command: Command): boolean | undefined {
  if (command.name !== 'ping') return undefined;
  return pingOwnLink(client, request, command) || answerSidecarPing(client, request, command);
}

function forward(client: Caller, request: Request, command: Command): boolean {
  const { route } = client;
  if (command.timeout?.(request.args)) return sendBlocking(client, request, command);
  if (command.carrier !== 'shared' || route.isPinned) return sendLeased(client, request, command);
  return sendMarked(client, request, command) ?? sendShared(client, request, command);
}

function sendShared(client: Caller, request: Request, command: Command): boolean {
  const { route, replies } = client;
  if (request.frame.length >= LARGE_FRAME || leasesForScript(client, request, command)) {
    return sendLeased(client, request, command);
  }
  const isRead = hasNoEffect(command);
  if (route.lease || (!isRead && replies.hits > 0) || !route.shared.accepts()) return false;
  return new Forward(client, request, command, isRead ? 'read' : 'effect').start();
}

/** Only the server knows whether a write pause stops a script, so it goes behind nobody's write. */
function leasesForScript(client: Caller, request: Request, command: Command): boolean {
  const { route, replies, services } = client;
  if (!route.isAvoidingHoldUp || holdUpBy(command, request, services.topology) !== 'script')
    return false;
  return replies.length > 0 || route.takeLease() !== undefined;
}

function sendBlocking(client: Caller, request: Request, command: Command): boolean {
  if (client.replies.length > 0) return false;
  if (!client.route.takeLease()) return client.replies.answer(command, NO_LEASE);
  return new BlockingForward(client, request, command, 'barrier').start();
}

function sendLeased(client: Caller, request: Request, command: Command): boolean {
  const { route, replies } = client;
  // A busy server refuses the SELECT that a new link for another database needs.
  const ignoresDatabase = RUNS_WHILE_BUSY.test(command.name) && !route.isPinned;
  const mustGoAlone = command.mayBlock || ignoresDatabase;
  if (replies.length > 0 && (mustGoAlone || !route.lease || client.tracking.nextBatch))
    return false;
  const { identity, protocol } = route.scope;
  if (
    !route.takeLease(
      ignoresDatabase ? scopeOf(identity, 0, protocol, route.scope.noTouch) : route.scope,
    )
  )
    return replies.answer(command, NO_LEASE);
  if (command.carrier === 'disposable') route.isSpoiled = true;
  if (commandNames[command.id] === 'other')
    route.unknownCommand = command.mayBlock ? 'blocks' : 'may block';
  const mayBeTracked = command.access !== 'write' && client.tracking.tracksReads();
  return new Forward(
    client,
    request,
    command,
    mayBeTracked || mustGoAlone ? 'barrier' : 'effect',
  ).start();
}

function answerLoggedOut(client: Caller, request: Request, command: Command): boolean {
  const { login, replies } = client;
  if (login.access === 'unknown' && login.failure && command.name !== 'quit') {
    replies.answer(command, login.failure);
    if (GUARDS_WHAT_FOLLOWS.has(command.name)) client.finish();
    return true;
  }
  if (BEFORE_AUTH.has(command.name)) return runLocal(client, request, command);
  return replies.answer(command, NO_AUTH);
}

function answerSubscriber(client: Caller, request: Request, command: Command): boolean {
  const { replies } = client;
  // A sidecar's feed stays in RESP2, and must still renew its token.
  const isRenewal = command.name === 'auth' && client.subscriptions.isSidecarFeed;
  if (isRenewal || WHILE_SUBSCRIBED.test(command.name)) return runLocal(client, request, command);
  const isPinged = answerPing(client, request, command);
  if (isPinged !== undefined) return isPinged;
  noteRefused(client, request, command);
  if (command.name === 'other') return replies.answer(command, unknownCommand(request.args));
  if (!fitsArity(command, request.count)) return replies.answer(command, arityError(command));
  const allowed = '(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET';
  const refusal = `ERR Can't execute '${command.name}': only ${allowed} are allowed in this context`;
  return replies.answer(command, error(refusal));
}
