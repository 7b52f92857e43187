// A client that has tried AUTH means to be somebody else. If that fails, for whatever reason, what
// it has sent behind it must not run under --client-password-file.
import { word } from '../../commands/arguments.js';
import type { Command } from '../../commands/command.js';
import type { Request } from '../../resp/request.js';
import type { Caller } from '../services.js';

export const triesAuth = (request: Request, { name }: Command): boolean =>
  name === 'auth' || (name === 'hello' && hasAuthOption(request.args));

const hasAuthOption = (args: readonly string[]): boolean =>
  args.some((option, at) => word(option) === 'auth' && word(args[at - 1]) !== 'setname');

/** Call it when the attempt has ended. What the client began as that user ends with it. */
export function afterAuthAttempt(client: Caller): void {
  const { login, route, subscriptions, tracker } = client;
  login.hasTriedAuth = true;
  if (!login.isFromFile) return;
  const listens = subscriptions.pubsub ?? subscriptions.monitor ?? tracker.mode !== 'off';
  if (listens || client.isSubscribed || route.isPinned) client.finish();
  else login.leaveFile();
}

/** For a command that is refused before it can run. */
export function noteRefused(client: Caller, request: Request, command: Command): void {
  if (!triesAuth(request, command)) return;
  client.login.hasTriedAuth = true;
  if (client.login.isFromFile) client.finish();
}
