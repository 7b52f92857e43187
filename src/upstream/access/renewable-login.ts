// A login whose password is in a file that something else rewrites, as with a token that expires.
// The one rule: open links move to a new password only after the upstream has accepted it.
import { clock } from '../../io/clock.js';
import { reasonOf } from '../../io/reason.js';
import type { Log } from '../../telemetry/log.js';

/** An AUTH command, as text. */
export type Auth = readonly string[];

/** What the upstream said to a password on a spare link, or nothing if it could not be asked. */
export type Proof = 'accepted' | { readonly refusal: string } | undefined;

/** A server may learn a new password after the file has, so a refused one is tried again. */
const RETRY_MS = 1900;

const isSame = (a: Auth, b: Auth | undefined): boolean => a.at(-1) === b?.at(-1);

export class RenewableLogin {
  /** The last one that was proven, or else the first that was read. */
  inUse: Auth;
  private refused: { readonly auth: Auth; readonly at: number } | undefined;
  private renewing: Promise<boolean> | undefined;
  private isUnreadable = false;

  /** Throws if the file cannot be read. */
  constructor(
    private readonly flag: string,
    private readonly read: () => Auth,
  ) {
    this.inUse = read();
  }

  /** What the file holds, unless that is refused or cannot be read, as while it is being written. */
  get latest(): Auth {
    try {
      const auth = this.read();
      return isSame(auth, this.refused?.auth) ? this.inUse : auth;
    } catch {
      return this.inUse;
    }
  }

  /** Reads the file and, if it has changed and that is proven, calls `moveLinks`. */
  renew(prove: (auth: Auth) => Promise<Proof>, moveLinks: () => void, log: Log): Promise<boolean> {
    return (this.renewing ??= this.proveChange(prove, moveLinks, log).finally(
      () => (this.renewing = undefined),
    ));
  }

  private async proveChange(
    prove: (auth: Auth) => Promise<Proof>,
    moveLinks: () => void,
    log: Log,
  ): Promise<boolean> {
    const auth = this.readOrWarn(log);
    if (!auth || isSame(auth, this.inUse)) return false;
    const wasRefused = isSame(auth, this.refused?.auth);
    if (wasRefused && clock.tick() - this.refused!.at < RETRY_MS) return false;
    const proof = await prove(auth);
    const fields = { setting: this.flag };
    this.refused = typeof proof === 'object' ? { auth, at: clock.tick() } : undefined;
    if (typeof proof === 'object' && !wasRefused) {
      const message = 'The upstream refuses the new password in the file; keeping the old one';
      log.warn({ ...fields, reason: proof.refusal }, message);
    }
    if (proof !== 'accepted') return false;
    this.inUse = auth;
    moveLinks();
    log.info(fields, 'Moved to the new password in the file');
    return true;
  }

  private readOrWarn(log: Log): Auth | undefined {
    try {
      const auth = this.read();
      this.isUnreadable = false;
      return auth;
    } catch (thrown) {
      const fields = { setting: this.flag, reason: reasonOf(thrown) };
      if (!this.isUnreadable)
        log.warn(fields, 'Cannot read the password file; keeping the old one');
      this.isUnreadable = true;
      return undefined;
    }
  }
}
