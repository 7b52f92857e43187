// Brings a new link into a client's scope, before any of the client's bytes are written to it. What
// the client's user may be denied is done first, as the proxy's own user, and outlasts the AUTH
// that follows. So a login never fails because of something that only the proxy asked for.
import { stringOf } from '../../resp/decode.js';
import { type Bytes, fromText, isError, lineOf, type Protocol, toText } from '../../resp/encode.js';
import { type Identity, principalIn, type Scope } from '../access/scope.js';
import { principalOf } from '../access/token-kinds.js';
import { asOutage, type Failure, failure, neverSent } from '../failure.js';
import { runIdOf } from '../health/probe.js';
import type { UpstreamNode } from '../exchange.js';

type Args = readonly Bytes[];

/** What a handshake has established. */
export interface Negotiated {
  protocol: Protocol;
  clientId?: number | undefined;
  runId?: string | undefined;
  /** The `Scope.login` that the upstream has let in. */
  login?: string | undefined;
  /** It was let in under a newer password of that user, so it proves nothing about the login. */
  isBorrowed?: boolean;
}

export interface LinkOptions {
  /** It may carry blocking commands, which CLIENT UNBLOCK finds by its ID. */
  readonly mayBlock?: boolean;
}

interface Step {
  readonly args: Args;
  /** A failure closes the link. */
  readonly check: (reply: Bytes, negotiated: Negotiated) => Failure | void;
}

const textOf = (reply: Bytes): string => toText(lineOf(reply));

const denied = (reply: Bytes): Failure =>
  neverSent(`the upstream no longer accepts this client: ${textOf(reply)}`, 'denied');

/** What a server says to a connection that it will not serve, or not yet. */
export function turnedAway(reply: Bytes): Failure | undefined {
  if (reply.startsWith('-LOADING')) return asOutage(failure('unsent', reply));
  return /^-(DENIED|ERR max number of clients)/.test(reply) ? neverSent(textOf(reply)) : undefined;
}

const authenticate = (args: Args, login: string): Step => ({
  args,
  check(reply, negotiated) {
    if (isError(reply)) return denied(reply);
    negotiated.login = login;
    negotiated.isBorrowed = false;
  },
});

const select = (database: number): Step => ({
  args: ['SELECT', String(database)],
  check: (reply) => (isError(reply) ? failure('unsent', reply) : undefined),
});

/** A step that the server may refuse. */
const attempt = (
  args: Args,
  onSuccess: (reply: Bytes, negotiated: Negotiated) => unknown,
): Step => ({
  args,
  check: (reply, negotiated) => void (isError(reply) || onSuccess(reply, negotiated)),
});

/** A server that lacks HELLO stays in RESP2, and its replies are reshaped. */
const hello = (protocol: Protocol, { facts }: UpstreamNode): Step[] =>
  facts?.knowsHello === false
    ? []
    : [attempt(['HELLO', String(protocol)], (_, negotiated) => (negotiated.protocol = protocol))];

/** A server that lacks it goes on touching keys. */
const noTouching = (isOn: boolean, { facts }: UpstreamNode): Step[] =>
  (facts?.release ?? 0) < 702
    ? []
    : [attempt(['CLIENT', 'NO-TOUCH', isOn ? 'ON' : 'OFF'], () => undefined)];

const CLIENT_ID = attempt(['CLIENT', 'ID'], (reply, negotiated) => {
  negotiated.clientId = Number(stringOf(reply));
});

const RUN_ID: Step = {
  args: ['INFO', 'server'],
  check(reply, negotiated) {
    // A busy server has not said who it is, so it matches nothing until the link is replaced.
    negotiated.runId = reply.startsWith('-BUSY') ? 'unknown' : runIdOf(reply);
  },
};

const PING: Step = {
  args: ['PING'],
  check: (reply) => (reply.startsWith('-NOAUTH') ? denied(reply) : undefined),
};

/** A default user with no password accepts any. Only Redis 6 and later need to be told. */
const AS_DEFAULT_USER = ['AUTH', 'default', ''];

/**
 * `pipeline` sends commands together and gives their replies. AUTH only ever comes first among
 * them, since Valkey 8.0 does not answer a failed AUTH that follows an unsent reply.
 */
export async function handshake(
  pipeline: (commands: readonly Args[]) => Promise<Bytes[]>,
  node: UpstreamNode,
  { identity, login, database, protocol, noTouch }: Scope,
  { mayBlock }: LinkOptions,
  negotiated: Negotiated,
): Promise<Failure | undefined> {
  async function run(steps: readonly Step[]): Promise<Failure | undefined> {
    const replies = steps.length > 0 ? await pipeline(steps.map(({ args }) => args)) : [];
    return steps.map(({ check }, at) => check(replies[at]!, negotiated) ?? undefined).find(Boolean);
  }

  await node.pendingProbe();
  if (identity.kind === 'unproven') return undefined;
  const { facts, contact, context } = node;
  let isInDatabase = database === 0;
  const asProxy = [
    ...(facts?.info.has('run_id') ? [RUN_ID] : []),
    ...(mayBlock && facts?.canUnblock ? [CLIENT_ID] : []),
    ...(isInDatabase ? [] : [attempt(select(database).args, () => (isInDatabase = true))]),
  ];
  const own = context.dialer.ownAuth()?.map(fromText);
  // A password without a user name is the default user's, which an anonymous client is already.
  const switchesUser =
    own &&
    (identity.kind === 'own' ||
      (asProxy.length > 0 && (identity.kind === 'client' || own.length > 2)));
  await run(switchesUser ? [attempt(own, () => undefined), ...asProxy] : asProxy);

  // PING finds a server that is loading. Sent for every login, it would fill the server's ACL log.
  const asClient = (auth: Args | undefined): Step[] => [
    ...(auth ? [authenticate(auth, login)] : []),
    ...(protocol === 3 ? hello(3, node) : []),
    ...(isInDatabase ? [] : [select(database)]),
    ...(noTouch ? noTouching(true, node) : []),
    ...(identity.kind === 'client' && contact ? [] : [PING]),
  ];
  const anonymous = identity.kind === 'anonymous' && switchesUser ? AS_DEFAULT_USER : undefined;
  const refusal = await run(asClient(identity.kind === 'client' ? identity.auth : anonymous));
  negotiated.login = refusal ? undefined : login;
  if (refusal?.source.failure !== 'denied') return refusal;

  // A password change leaves connections logged in. While one of this login's is still open, it
  // may have another under the same user's new password. That is checked last, lest it be killed.
  for (const auth of node.hasLogin(login) ? newerCredentials(identity, own, node) : []) {
    if ((await run([...asClient(auth), PING])) || !node.hasLogin(login)) continue;
    negotiated.isBorrowed = identity.kind === 'client';
    return undefined;
  }
  return refusal;
}

function newerCredentials(identity: Identity, own: Args | undefined, node: UpstreamNode): Args[] {
  const { kind } = identity;
  // Whoever can connect has that login, so it is lent no other.
  if (kind === 'client' && identity.origin === 'file') return [];
  // Before Redis 6, setting a password locks out the open connections that never gave one.
  if (kind === 'anonymous' && (node.facts?.release ?? 0) < 600) return [];
  const isSameUser = own && principalOf(own) === principalIn(identity);
  const latest = node.context.latestLogins.get(principalIn(identity));
  return [...(isSameUser ? [own] : []), ...(latest ? [latest] : [])];
}

/** Nothing if the link has that login already: its token may no longer pass an AUTH. */
export function authBetween(from: Scope, { identity, login }: Scope): Args | undefined {
  if (identity.kind !== 'client') return login === from.login ? undefined : AS_DEFAULT_USER;
  const isRenewed = identity.origin === 'file' && identity !== from.identity;
  return isRenewed || login !== from.login ? identity.auth : undefined;
}

/** Takes a link that is in use from one scope to another. */
export function transition(from: Scope, to: Scope, node: UpstreamNode): Step[] {
  const { protocol, database, noTouch } = to;
  const auth = authBetween(from, to);
  return [
    ...(auth ? [authenticate(auth, to.login)] : []),
    ...(protocol === from.protocol ? [] : hello(protocol, node)),
    ...(database === from.database ? [] : [select(database)]),
    ...(noTouch === from.noTouch ? [] : noTouching(noTouch, node)),
  ];
}
