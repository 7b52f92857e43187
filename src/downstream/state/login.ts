import type { Bytes } from '../../resp/encode.js';
import type { RequestFramer } from '../../resp/request-framer.js';
import type { Logins } from '../../upstream/access/logins.js';
import { ANONYMOUS, type Identity, scopeOf } from '../../upstream/access/scope.js';
import type { Verdict } from '../../upstream/access/verdict.js';
import type { Route } from './route.js';

/** Whether a client may run commands yet. Who it has logged in as is part of its route's scope. */
export class Login {
  /** `unknown` until the upstream has said whether it wants a password. */
  access: 'unknown' | 'locked' | 'granted' = 'unknown';
  /** Why the upstream could not be asked: the reply to the commands that have come so far. */
  failure: Bytes | undefined;
  /** It means to be somebody else, so it is never given --client-password-file again. */
  hasTriedAuth = false;
  private wasOfferedFile = false;
  private isAsking = false;

  constructor(
    private readonly logins: Logins,
    private readonly framer: RequestFramer,
    private readonly route: Route,
    private readonly onVerdict: () => void,
  ) {}

  /** It runs under --client-password-file. */
  get isFromFile(): boolean {
    const { identity } = this.route.scope;
    return identity.kind === 'client' && identity.origin === 'file';
  }

  /** It would, but the upstream refused that login when the client came. */
  get wasRefusedFile(): boolean {
    return this.access === 'locked' && this.wasOfferedFile && !this.hasTriedAuth;
  }

  setAccess(access: Login['access']): void {
    this.access = access;
    this.framer.authenticated = access === 'granted';
  }

  /** Leaves it what it would be without --client-password-file. */
  leaveFile(): void {
    this.become(ANONYMOUS);
    this.setAccess('unknown');
  }

  /** The limits on a frame depend on whether a password is needed, so the first frame waits. */
  mustWaitForVerdict(hasInput: boolean): boolean {
    if (this.isAsking) return true;
    const { logins } = this;
    this.wasOfferedFile = logins.clientFile.isSet && !this.hasTriedAuth;
    const judge = this.wasOfferedFile ? logins.clientFile : logins;
    const { recentVerdict } = judge;
    if (recentVerdict) this.take(recentVerdict);
    if (!hasInput) this.failure = undefined;
    if (recentVerdict || !hasInput || this.failure !== undefined) return false;
    void judge.findVerdict(this.route).then((verdict) => {
      this.isAsking = false;
      this.take(verdict);
      this.onVerdict();
    });
    return (this.isAsking = true);
  }

  private take(verdict: Verdict | Identity): void {
    if (typeof verdict === 'string') this.setAccess(verdict === 'open' ? 'granted' : 'locked');
    else if ('reply' in verdict) this.failure = verdict.reply;
    else {
      this.become(verdict);
      this.setAccess('granted');
    }
  }

  private become(identity: Identity): void {
    const { database, protocol, noTouch } = this.route.scope;
    this.route.enter(scopeOf(identity, database, protocol, noTouch));
  }
}
