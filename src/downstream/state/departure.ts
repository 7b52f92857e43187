// When a client that has stopped sending, or is being sent away, is closed. It gets the replies
// that are on their way, but nothing may take an element on its behalf that it will not get.
import type { Client } from '../clients.js';

const UNKNOWN_COMMAND_GRACE_MS = 250;

type Leaver = Pick<Client, 'route' | 'replies' | 'blocked'> & { hangUp(): void };

/** True if the client is not to go on: it has been closed, or waits only for its last replies. */
export function letGoEnded(client: Leaver, hasNoMoreCommands: boolean): boolean {
  const { blocked, replies, route } = client;
  const hangUp = (): void => client.hangUp();
  if (blocked?.leave(hangUp)) return true;
  if (blocked || route.unknownCommand === 'blocks') hangUp();
  else if (hasNoMoreCommands && replies.length === 0) hangUp();
  else {
    if (route.unknownCommand) hangUpIfStillWaiting(client);
    return hasNoMoreCommands;
  }
  return true;
}

/** A blocked command is called off, and is answered if it has just been served. */
export function sendAway(client: Leaver): void {
  if (client.blocked) client.blocked.stop(() => client.hangUp());
  else if (client.replies.length === 0) client.hangUp();
}

const inGrace = new WeakSet<Leaver>();

/** An unknown command that is slow may be blocked. */
function hangUpIfStillWaiting(client: Leaver): void {
  if (inGrace.has(client)) return;
  inGrace.add(client);
  setTimeout(() => {
    inGrace.delete(client);
    if (client.route.unknownCommand) client.hangUp();
  }, UNKNOWN_COMMAND_GRACE_MS).unref();
}
