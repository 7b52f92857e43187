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
import { BlockingForward } from './requests/blocking.js';
import { isCacheable } from './requests/cacheable.js';
import { Forward, LARGE_FRAME, readsKeys } from './requests/forward.js';
import { tryCache } from './requests/hits.js';
import { hasNoEffect, holdUpBy } from './requests/hold-ups.js';
import { MarkedWrite, marksWrites } from './requests/noloop.js';
import { Transaction } from './requests/transaction.js';
import type { Caller } from './services.js';
import { NO_LEASE } from './state/route.js';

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

export function dispatch(client: Caller, request: Request, command: Command): boolean {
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
      if (command.name === 'ping' && pingOwnLink(client, request, command)) return true;
      if (client.route.mayChangeSharedLink && !chooseSharedLink(client, request, command))
        return false;
      if (command.carrier !== 'proxy') return forward(client, request, command);
      if (command.name !== 'multi' || request.count > 1) return runLocal(client, request, command);
      client.transaction = new Transaction(client, request, command);
      return true;
  }
}

const chooseSharedLink = (
  { route, replies, services }: Caller,
  request: Request,
  command: Command,
): boolean =>
  route.chooseSharedLink(holdUpBy(command, request, services.topology), replies.length === 0);

function forward(client: Caller, request: Request, command: Command): boolean {
  const { route, replies } = client;
  const blocks = command.timeout?.(request.args) !== undefined;
  const isPlain = !blocks && command.carrier === 'shared' && !route.isPinned;
  // A pinned write goes unmarked, since the EXEC that markers need would end its WATCH.
  const writes = command.access === 'write' || command.access === 'script';
  if (writes && isPlain && marksWrites(client)) {
    // A script's TTLs are asked for on another link, and must follow the client's earlier writes.
    if (replies.length > 0 && (!route.lease || readsKeys(command))) return false;
    const kind = readsKeys(command) ? 'barrier' : 'effect';
    // With no link to spare it goes unmarked, at the cost of one invalidation too many.
    if (route.takeLease()) return new MarkedWrite(client, request, command, kind).start();
  }
  if (
    !isPlain ||
    request.frame.length >= LARGE_FRAME ||
    leasesForScript(client, request, command)
  ) {
    return sendLeased(client, request, command, blocks);
  }
  const isRead = hasNoEffect(command);
  if (route.lease || (!isRead && replies.hits > 0)) return false;
  if (!route.shared.accepts(request, command)) return false;
  return new Forward(client, request, command, isRead ? 'read' : 'effect').start();
}

/** Only the server knows whether a write pause stops a script, so it goes behind nobody's write. */
function leasesForScript(
  { route, replies, services }: Caller,
  request: Request,
  command: Command,
): boolean {
  if (!route.isAvoidingHoldUp || holdUpBy(command, request, services.topology) !== 'script')
    return false;
  return replies.length > 0 || route.takeLease() !== undefined;
}

function sendLeased(client: Caller, request: Request, command: Command, blocks: boolean): boolean {
  const { route, replies } = client;
  // A busy server refuses the SELECT that a new link for another database needs.
  const ignoresDatabase = RUNS_WHILE_BUSY.test(command.name) && !route.isPinned;
  const mustGoAlone = blocks || ignoresDatabase;
  if (replies.length > 0 && (mustGoAlone || !route.lease || client.tracking.nextBatch))
    return false;
  const { identity, protocol } = route.scope;
  if (!route.takeLease(ignoresDatabase ? scopeOf(identity, 0, protocol) : route.scope))
    return replies.answer(command, NO_LEASE);
  if (command.carrier === 'disposable') route.isSpoiled = true;
  if (commandNames[command.id] === 'other') route.mayBeBlocked = true;
  if (blocks) return new BlockingForward(client, request, command, 'barrier').start();
  const mayBeTracked = command.access !== 'write' && client.tracking.tracksReads();
  const kind = mayBeTracked || mustGoAlone ? 'barrier' : 'effect';
  return new Forward(client, request, command, kind).start();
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
  if (WHILE_SUBSCRIBED.test(command.name)) return runLocal(client, request, command);
  if (command.name === 'ping' && pingOwnLink(client, request, command)) return true;
  noteRefused(client, request, command);
  if (command.name === 'other') return replies.answer(command, unknownCommand(request.args));
  if (!fitsArity(command, request.count)) return replies.answer(command, arityError(command));
  const allowed = '(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET';
  const refusal = `ERR Can't execute '${command.name}': only ${allowed} are allowed in this context`;
  return replies.answer(command, error(refusal));
}
