// Keeps logins current while their password files are renewed and their tokens age.
import { pause } from '../io/backoff.js';
import { reasonOf } from '../io/reason.js';
import { OwnLogin } from '../upstream/access/own-login.js';
import { type Identity, scopeOf } from '../upstream/access/scope.js';
import type { Client } from './clients.js';
import { moveSubscriptions } from './local/subscriptions.js';
import type { Services } from './services.js';

const INTERVAL_MS = 1000;

export async function keepLoginsFresh(services: Services, signal: AbortSignal): Promise<void> {
  const { logins, topology, log } = services;
  const ownLogin = new OwnLogin(topology);
  const report = (thrown: unknown) =>
    log.error({ reason: reasonOf(thrown) }, 'Cannot renew a login');
  let hasHadFile = false;
  while (!signal.aborted) {
    ownLogin.tend().catch(report);
    logins.tokens.tend();
    hasHadFile ||= logins.clientFile.isSet;
    if (hasHadFile) tendFileLogin(services).catch(report);
    await pause(INTERVAL_MS, signal);
  }
}

async function tendFileLogin({ logins: { clientFile }, clients }: Services): Promise<void> {
  const tendAll = (): void => {
    const { identity } = clientFile;
    for (const client of clients.all()) if (client.login.isFromFile) tendClient(client, identity);
  };
  tendAll();
  if (await clientFile.renew()) tendAll();
  if (!clients.all().some(({ login }) => login.wasRefusedFile)) return;
  const verdict = clientFile.recentVerdict ?? (await clientFile.findVerdict());
  if (verdict === 'locked' || (typeof verdict === 'object' && 'reply' in verdict)) return;
  // They start again, since a SELECT or MULTI of theirs may have been refused.
  for (const client of clients.all()) if (client.login.wasRefusedFile) client.finish();
}

/** Its shared links were replaced at the renewal. Those that hold its state are told by AUTH. */
function tendClient(client: Client, identity: Identity | undefined): void {
  const { route, replies, transaction } = client;
  if (identity?.user !== route.scope.identity.user) return client.finish();
  moveSubscriptions(client, identity);
  const isAtRest = route.isWatching && !route.isInMulti && !transaction && replies.length === 0;
  if (!isAtRest || route.scope.identity === identity) return;
  const { database, protocol, noTouch } = route.scope;
  route.enter(scopeOf(identity, database, protocol, noTouch));
}
