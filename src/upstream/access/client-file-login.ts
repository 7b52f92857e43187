// The login of --client-password-file, which clients that send no AUTH are given. It stays one
// login while its password is renewed, so those clients keep their cached replies.
import { readSecretFile } from '../../config/secret.js';
import { clock } from '../../io/clock.js';
import { reasonOf } from '../../io/reason.js';
import { type Bytes, fromText, isError } from '../../resp/encode.js';
import { causeOf, neverSent } from '../failure.js';
import type { Answer } from '../links/ask.js';
import { authCommand } from '../links/dialer.js';
import { askWhileAway } from '../links/waiting-sender.js';
import type { Caller, Topology } from '../routing.js';
import { codeOf, prove } from './proof.js';
import { RenewableLogin } from './renewable-login.js';
import { type ClientIdentity, type Identity, loginOf } from './scope.js';
import { type Verdict, VERDICT_LIFE_MS } from './verdict.js';

const FLAG = '--client-password-file';
const REFUSED = `The upstream refuses ${FLAG}, so clients that send no AUTH get NOAUTH`;
const HAS_NO_PASSWORD = /^-.*(no password is set|without any password configured)/;

interface Current {
  readonly login: RenewableLogin;
  /** A new object for each password, which tells who has yet to move to it. */
  identity: ClientIdentity;
}

const identityOf = (user: Bytes, login: RenewableLogin): ClientIdentity => ({
  kind: 'client',
  origin: 'file',
  user,
  principal: `file ${user}`,
  get auth() {
    return login.inUse.map(fromText);
  },
});

export class ClientFileLogin {
  private held: Current | undefined;
  private known: { readonly verdict: Verdict | Identity; readonly at: number } | undefined;
  private asking: { readonly identity: Identity; readonly answer: Promise<Answer> } | undefined;
  private forgottenAt = -Infinity;

  constructor(
    private readonly topology: Topology,
    private readonly tryLogin: (identity: ClientIdentity) => Promise<Answer>,
  ) {}

  get isSet(): boolean {
    return this.topology.context.settings.clientPasswordFile !== undefined;
  }

  /** Missing while the setting is off, or the file has never been read. */
  get identity(): ClientIdentity | undefined {
    return this.current?.identity;
  }

  get recentVerdict(): Verdict | Identity | undefined {
    const known = this.current && this.known;
    return known && clock.now - known.at < VERDICT_LIFE_MS ? known.verdict : undefined;
  }

  /** A new client gets the login only while the upstream accepts it, as its own AUTH would show. */
  async findVerdict(caller?: Caller): Promise<Verdict | Identity> {
    const { identity, topology } = this;
    if (!identity) return this.isSet ? 'locked' : neverSent(`${FLAG} has just been removed`);
    const at = clock.tick();
    const { reply, source } = await askWhileAway(topology, caller, () => this.sharedTry(identity));
    // Whatever became of the AUTH, the client's own command was never sent.
    if (source.failure) return neverSent(causeOf(reply));
    // A default user with no password is the user that was asked for.
    const verdict = HAS_NO_PASSWORD.test(reply) ? 'open' : isError(reply) ? 'locked' : identity;
    if (verdict === 'locked') await this.renew();
    if (this.identity !== identity) return this.findVerdict(caller);
    if (verdict === 'locked') topology.context.log.warn({ reason: codeOf(reply) }, REFUSED);
    if (at > this.forgottenAt) this.known = { verdict, at };
    return verdict;
  }

  forget(): void {
    this.known = this.asking = undefined;
    this.forgottenAt = clock.tick();
  }

  /** Call it every second. True if the password has changed. */
  async renew(): Promise<boolean> {
    const { topology, current } = this;
    if (!current) return false;
    const moveLinks = (): void => {
      current.identity = identityOf(current.identity.user, current.login);
      this.known = undefined;
      for (const node of topology.nodes) node.replaceLinks(loginOf(current.identity));
    };
    return current.login.renew((auth) => prove(topology, auth), moveLinks, topology.context.log);
  }

  /** Follows the settings, which a reload changes in place. */
  private get current(): Current | undefined {
    const { settings, log } = this.topology.context;
    const { clientUsername, clientPasswordFile: firstPath } = settings;
    const user = fromText(clientUsername ?? 'default');
    if (this.held && (firstPath === undefined || this.held.identity.user !== user))
      this.held = this.known = undefined;
    if (this.held || firstPath === undefined) return this.held;
    const read = () =>
      authCommand(clientUsername, readSecretFile(settings.clientPasswordFile ?? firstPath))!;
    try {
      const login = new RenewableLogin(FLAG, read);
      this.held = { login, identity: identityOf(user, login) };
    } catch (thrown) {
      log.warn({ reason: reasonOf(thrown) }, `Cannot read ${FLAG}`);
    }
    return this.held;
  }

  /** The clients that arrive together share one question. */
  private sharedTry(identity: ClientIdentity): Promise<Answer> {
    if (this.asking?.identity === identity) return this.asking.answer;
    const answer: Promise<Answer> = this.tryLogin(identity).finally(() => {
      if (this.asking?.answer === answer) this.asking = undefined;
    });
    this.asking = { identity, answer };
    return answer;
  }
}
