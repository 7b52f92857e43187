// The commands that the proxy answers or steers itself.
import type { Command } from '../../commands/command.js';
import { type Bytes, error } from '../../resp/encode.js';
import type { Request } from '../../resp/request.js';
import { clusterHandlerOf } from '../cluster-face/commands.js';
import type { Caller } from '../services.js';
import { clientHandlers } from './client.js';
import { clientListHandlers } from './client-list.js';
import {
  configEditors,
  getOwnConfig,
  getsOwnConfig,
  setOwnConfig,
  setsOwnConfig,
} from './config.js';
import { connectionHandlers } from './connection.js';
import { afterAuthAttempt, noteRefused, triesAuth } from './auth-attempt.js';
import { discoveryEditors } from './discovery.js';
import { arityError, fitsArity, unknownSubcommand } from './errors.js';
import { askUpstream, type Editor, type Handler } from './handler.js';
import { editInfo } from './info.js';
import { pubsubEditors } from './pubsub.js';
import { asksForTierReport, tierReport } from '../tiers/sidecars.js';
import { subscriptionHandlers } from './subscriptions.js';
import { trackingHandlers } from './tracking.js';

const HANDLERS = new Map<string, Handler>(
  Object.entries({
    ...connectionHandlers,
    ...clientHandlers,
    ...clientListHandlers,
    ...trackingHandlers,
    ...subscriptionHandlers,
  }),
);
const EDITORS = new Map<string, Editor>(
  Object.entries({ info: editInfo, ...configEditors, ...pubsubEditors, ...discoveryEditors }),
);

/** They would turn a link into something that the proxy cannot follow. */
const UNSUPPORTED = new Set(['sync', 'psync', 'replconf', 'script|debug', 'client|import-source']);
const NOT_IN_MULTI = /^([ps]?(un)?subscribe|monitor|auth|hello)$/;
export const NOT_ALLOWED = error('ERR Command not allowed inside a transaction');

export function handlerOf(request: Request, command: Command): Handler | undefined {
  if (command.name === 'config|set' && setsOwnConfig(request.args)) return setOwnConfig;
  if (command.name === 'config|get' && getsOwnConfig(request.args)) return getOwnConfig;
  if (command.name === 'info' && asksForTierReport(request.args)) return tierReport;
  return HANDLERS.get(command.name) ?? clusterHandlerOf(command);
}

export const editorOf = (command: Command): Editor | undefined => EDITORS.get(command.name);

/** Why a command is refused before it can run. */
function rejection(request: Request, command: Command): Bytes | undefined {
  const { name } = command;
  if (!fitsArity(command, request.count)) return arityError(command);
  if (!UNSUPPORTED.has(name)) {
    const isUnknown = name.startsWith('client') && !HANDLERS.has(name);
    return isUnknown ? unknownSubcommand(request.args[1]!) : undefined;
  }
  const words = name.replace('|', ' ').toUpperCase();
  return error(`ERR Trackside: ${words} needs a direct connection to the server`);
}

/** Why a command inside MULTI is refused, which dooms the transaction. */
export function queueingError(request: Request, command: Command): Bytes | undefined {
  if (command.carrier !== 'proxy') return undefined;
  if (NOT_IN_MULTI.test(command.name)) return NOT_ALLOWED;
  return rejection(request, command);
}

export function runLocal(client: Caller, request: Request, command: Command): boolean {
  const refusal = rejection(request, command);
  if (refusal) {
    noteRefused(client, request, command);
    return client.replies.answer(command, refusal);
  }
  // These commands change how later ones run, so they wait for earlier replies. CLIENT CACHING
  // need not, which keeps it from breaking up a pipeline.
  if (client.replies.length > 0 && command.name !== 'client|caching') return false;
  const { args } = request;
  const handler = handlerOf(request, command);
  const reply = handler
    ? handler(client, args)
    : askUpstream(client, args).then((raw) => editorOf(command)?.(client, args, raw) ?? raw);
  if (triesAuth(request, command)) {
    const outcome = Promise.resolve(reply).finally(() => afterAuthAttempt(client));
    return client.replies.answerLater(client.replies.asked(command), outcome);
  }
  if (typeof reply === 'string') return client.replies.answer(command, reply);
  return client.replies.answerLater(client.replies.asked(command), reply);
}
