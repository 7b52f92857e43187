// Asks the upstream who may come in. The proxy itself holds no list of users or passwords.
import { setTimeout as sleep } from 'node:timers/promises';
import { clock } from '../../io/clock.js';
import { elements, stringOf } from '../../resp/decode.js';
import { type Bytes, detach, error, isError } from '../../resp/encode.js';
import { absent, causeOf, isFull, neverSent } from '../failure.js';
import { STALLED } from '../health/liveness.js';
import { type Answer, ask } from '../links/ask.js';
import { askWhileAway } from '../links/waiting-sender.js';
import type { Sender, UpstreamNode } from '../exchange.js';
import type { Caller, Topology } from '../routing.js';
import { ClientFileLogin } from './client-file-login.js';
import {
  ANONYMOUS,
  type ClientIdentity,
  type Identity,
  loginOf,
  type Scope,
  scopeOf,
  UNPROVEN,
} from './scope.js';
import { isToken, principalOf } from './token-kinds.js';
import { type TokenClient, Tokens } from './tokens.js';
import { learnVersionAtLogin } from './version-at-login.js';
import { type Verdict, VERDICT_LIFE_MS } from './verdict.js';

/** The upstream closes an unauthenticated link on anything longer. */
const LONGEST_CREDENTIAL = 16_384;
const PASSWORD_LINKS = 8;
const TRIES_FOR_IDLE_LINK = 200;
const NOBODY = scopeOf(UNPROVEN, 0, 2);

export const WRONG_PASSWORD = error(
  'WRONGPASS invalid username-password pair or user is disabled.',
);
export const NO_PASSWORD_SET = error(
  'ERR AUTH <password> called without any password configured for the default user. ' +
    'Are you sure your configuration is correct?',
);
const NEEDS_PASSWORD = error('NOAUTH Authentication required.');

export class Logins {
  readonly clientFile: ClientFileLogin;
  readonly tokens: Tokens;
  private known: { verdict: 'open' | 'locked'; at: number } | undefined;
  private asking: Promise<Answer> | undefined;
  private readonly passwordLinks = Array.from({ length: PASSWORD_LINKS }, (_, index) => ({
    scope: { ...NOBODY, linkKey: `passwords ${index}` },
    waiting: 0,
    last: Promise.resolve<unknown>(undefined),
  }));

  constructor(private readonly topology: Topology) {
    this.clientFile = new ClientFileLogin(topology, (identity) => this.tryLogin(identity));
    this.tokens = new Tokens(topology);
  }

  /** The verdict, if it was found out a moment ago. */
  get recentVerdict(): Verdict | undefined {
    return this.known && clock.now - this.known.at < VERDICT_LIFE_MS
      ? this.known.verdict
      : undefined;
  }

  async findVerdict(caller?: Caller): Promise<Verdict> {
    const answer = await askWhileAway(this.topology, caller, () => this.sharedPing());
    if (!answer.source.failure) return verdictOf(answer);
    // Whatever became of the PING, the client's own command was never sent.
    return neverSent(causeOf(answer.reply));
  }

  /** Call it when passwords may have changed. */
  forget(): void {
    this.known = this.asking = undefined;
    this.clientFile.forget();
  }

  /** Gives the identity, or the error that a modern server would. */
  async authenticate(
    user: Bytes | undefined,
    password: Bytes,
    caller?: Caller & TokenClient,
  ): Promise<Identity | Bytes> {
    if (Math.max(user?.length ?? 0, password.length) > LONGEST_CREDENTIAL) return WRONG_PASSWORD;
    const auth = ['AUTH', ...(user === undefined ? [] : [user]), password].map(detach);
    const [name, principal] = [detach(user ?? 'default'), principalOf(auth)];
    const identity: ClientIdentity = { kind: 'client', user: name, principal, auth };
    const { reply } = await askWhileAway(this.topology, caller, () => this.tryLogin(identity));
    // For any other name the old server's error stands: clients take it as a cue to drop the name.
    if (user === 'default' && reply.startsWith('-ERR wrong number of arguments')) {
      const outcome = await this.authenticate(undefined, password, caller);
      return outcome === NO_PASSWORD_SET ? ANONYMOUS : outcome;
    }
    if (reply.startsWith('-ERR invalid password')) return WRONG_PASSWORD;
    if (isError(reply)) return reply.includes('no password is set') ? NO_PASSWORD_SET : reply;
    this.topology.context.latestLogins.set(principal, auth);
    return caller && isToken(password) ? this.tokens.admit(identity, caller) : identity;
  }

  private async tryLogin(identity: ClientIdentity): Promise<Answer> {
    const { auth } = identity;
    const answer = await this.tryPassword(auth);
    return (isFull(answer) && (await this.askOnOpenLink(identity, auth))) || answer;
  }

  /** One at a time on each link: Valkey 8.0 does not answer a failed AUTH in a pipeline. */
  private tryPassword(auth: readonly Bytes[]): Promise<Answer> {
    const link = this.passwordLinks.reduce((a, b) => (b.waiting < a.waiting ? b : a));
    link.waiting++;
    const answer = link.last.then(() => this.send(auth, link.scope));
    link.last = answer;
    return answer.finally(() => link.waiting--);
  }

  private async send(auth: readonly Bytes[], scope: Scope): Promise<Answer> {
    let answer: Answer = this.unreachable();
    // The link is closed whenever the user who last passed on it is deleted. AUTH may be repeated.
    for (let attempt = 0; attempt < 2 && answer.source.failure; attempt++) {
      const node = this.topology.anyNode;
      if (!node) continue;
      const link = node.shared.get(scope);
      answer = await ask(link, auth);
      if (!isError(answer.reply)) await learnVersionAtLogin(node, link);
    }
    return answer.source.isLost ? absent(causeOf(answer.reply)) : answer;
  }

  /** The clients that arrive together share one question. */
  private sharedPing(): Promise<Answer> {
    if (this.asking) return this.asking;
    const at = clock.tick();
    const asking = this.pingAsStranger().then((answer) => {
      if (this.asking !== asking) return this.sharedPing();
      this.asking = undefined;
      if (!answer.source.failure) this.known = { verdict: verdictOf(answer), at };
      return answer;
    });
    return (this.asking = asking);
  }

  /** It takes a new connection, since one that is open stays authenticated. */
  private async pingAsStranger(): Promise<Answer> {
    const node = this.topology.anyNode;
    if (!node) return this.unreachable();
    const link = node.openLink(NOBODY);
    const answer = await node.liveness.unlessStalled(ask(link, ['PING']), 3);
    link.close('the question was answered');
    if (answer === STALLED) return this.pingAsStranger();
    if (answer.source.isLost) return absent(causeOf(answer.reply));
    const isOpen = isFull(answer) ? await this.isOpenToStrangers(node) : undefined;
    if (isOpen === undefined) return answer;
    return {
      reply: isOpen ? '' : NEEDS_PASSWORD,
      source: { ...answer.source, failure: undefined },
    };
  }

  /** For a server at `maxclients`, where a new client can still share a link that is open. */
  private async isOpenToStrangers({ contact, facts }: UpstreamNode): Promise<boolean | undefined> {
    if (contact?.facts.acl === 'readable') {
      const users = await contact.control.ask('ACL', 'LIST').catch(() => undefined);
      if (Array.isArray(users))
        return users.some((line) => /^user default on (\S+ )?nopass /.test(String(line)));
    }
    const hasUsers = facts?.acl !== 'absent';
    const answer = await this.askOnOpenLink(ANONYMOUS, [
      'AUTH',
      ...(hasUsers ? ['default'] : []),
      '',
    ]);
    if (answer) return !isError(answer.reply) || answer.reply.includes('no password is set');
    // With no link that an anonymous client could share, only one that logs in can be served.
    return this.known?.verdict === 'open' ? undefined : false;
  }

  /** From Redis 6, an AUTH for the user that a link has changes nothing, even if it fails. */
  private async askOnOpenLink(
    identity: Identity,
    auth: readonly Bytes[],
  ): Promise<Answer | undefined> {
    for (let tries = 0; tries < TRIES_FOR_IDLE_LINK; tries++) {
      const node = this.topology.anyNode;
      const link = node?.shared.findByLogin(loginOf(identity));
      if (!link) return undefined;
      if (link.isIdle || !node?.facts?.info.has('valkey_version')) {
        const isFragile = identity.kind === 'client' && (node?.facts?.release ?? 0) < 600;
        const answer = await (isFragile ? checkOnOldServer(link, auth) : ask(link, auth));
        return answer.source.failure ? undefined : answer;
      }
      await sleep(1);
    }
    return undefined;
  }

  private unreachable(): Answer {
    return absent(this.topology.trouble ?? 'no upstream is known');
  }
}

/** Before Redis 6 a failed AUTH logs its link out, so the password is read where that is allowed. */
async function checkOnOldServer(
  link: Sender & { retire(): void },
  auth: readonly Bytes[],
): Promise<Answer> {
  const { reply, source } = await ask(link, ['CONFIG', 'GET', 'requirepass']);
  const current = stringOf(elements(reply)?.[1] ?? '');
  if (current && current !== auth.at(-1)) return { reply: WRONG_PASSWORD, source };
  const answer = await ask(link, auth);
  if (answer.reply.startsWith('-ERR invalid password')) link.retire();
  return answer;
}

const verdictOf = ({ reply }: Answer) => (reply.startsWith('-NOAUTH') ? 'locked' : 'open');
