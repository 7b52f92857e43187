import { LRUCache } from 'lru-cache';
import type { ClientScript } from '../../commands/emulation/client-scripts/rewrite.js';
import { type Bytes, detach } from '../../resp/encode.js';

const MAX_SCRIPTS = 10_000;
const MAX_BYTES = 16 * 1024 * 1024;

export class Script implements ClientScript {
  /** Tells whether it has been given again since some request was sent. */
  timesGiven = 0;
  private readonly holders = new Map<Bytes, WeakSet<object>>();

  constructor(
    readonly user: Bytes,
    readonly digest: Bytes,
    readonly body: Bytes,
    /** How its user gave it to the upstream, and so may give it again. */
    readonly givenBy: 'eval' | 'load',
    /** False while the upstream has not answered the first command that carried it. */
    public isAccepted: boolean,
    /** `ScriptStore.flushesSent` when it was last given. */
    readonly flushesBefore: number,
  ) {}

  /** The links, and the probed server processes, that are known to have it or a rewritten form. */
  holdersOf(digest: Bytes): WeakSet<object> {
    let holders = this.holders.get(digest);
    if (!holders) this.holders.set(digest, (holders = new WeakSet()));
    return holders;
  }

  forgetHolders(): void {
    this.holders.clear();
  }
}

/** The scripts that each user has given the upstream. The least recently used go first. */
export class ScriptStore {
  flushesSent = 0;
  flushesAnswered = 0;
  private readonly scripts = new LRUCache<Bytes, Script>({
    max: MAX_SCRIPTS,
    maxSize: MAX_BYTES,
    sizeCalculation: ({ body }, key) => body.length + key.length,
  });
  /** By digest, the user who gave it last. */
  private readonly givers = new LRUCache<Bytes, Bytes>({ max: MAX_SCRIPTS });
  private readonly failures = new LRUCache<Bytes, true>({ max: MAX_SCRIPTS });

  get(user: Bytes, sha: Bytes): Script | undefined {
    return this.scripts.get(keyOf(user, sha));
  }

  /** Whoever gave it. Only its own user may give it to a server again. */
  anyones(sha: Bytes): Script | undefined {
    const user = this.givers.get(sha.toLowerCase());
    return user === undefined ? undefined : this.get(user, sha);
  }

  bodyOf(user: Bytes, sha: Bytes): Bytes | undefined {
    return this.get(user, sha)?.body;
  }

  add(script: Script): void {
    this.scripts.set(keyOf(script.user, script.digest), script);
    this.givers.set(script.digest, script.user);
    this.failures.delete(script.digest);
  }

  delete(script: Script): void {
    const key = keyOf(script.user, script.digest);
    if (this.scripts.peek(key) === script) this.scripts.delete(key);
  }

  /** A script that is known only by its digest has failed as one that needs a newer server does. */
  noteFailure(sha: Bytes): void {
    this.failures.set(detach(sha.toLowerCase()), true);
  }

  /** True once for each failure, so that a client which lacks the text is not shut out for good. */
  takeFailure(sha: Bytes): boolean {
    return this.failures.delete(sha.toLowerCase());
  }

  /** Forgets what was given before the SCRIPT FLUSH with this number was sent. */
  flush(number: number): void {
    for (const [key, script] of [...this.scripts])
      if (script.flushesBefore < number) this.scripts.delete(key);
  }
}

const keyOf = (user: Bytes, sha: Bytes): Bytes => `${sha.toLowerCase()} ${user}`;
