import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { type Bytes, isError } from '../../resp/encode.js';
import { ask } from '../links/ask.js';
import type { Topology } from '../routing.js';
import { type Identity, loginOf, principalIn, scopeOf } from './scope.js';

/** No pattern but `*` matches it. */
const ARBITRARY_KEY = randomUUID();
const MOST_USERS = 10_000;

/** Which keys a user may read, for BCAST, which names keys that the user never asked for. */
export class KeyAccess {
  /** Where the proxy may not list the users' patterns, those who were let read an arbitrary key. */
  private readonly unrestricted = new LRUCache<string, true>({ max: MOST_USERS });

  constructor(private readonly topology: Topology) {}

  mayRead(identity: Identity, key: Bytes = ARBITRARY_KEY): boolean | undefined {
    const node = this.topology.anyNode;
    if (node?.facts?.acl === 'absent') return true;
    const patterns = node?.contact?.serverState.keyPatterns;
    return patterns
      ? patterns.mayRead(identity.user, key)
      : this.unrestricted.get(principalIn(identity));
  }

  /** Call it before a user is first asked about, and every second from then on. */
  async refresh(identity: Identity): Promise<void> {
    const node = this.topology.anyNode;
    // A client that only listens needs a link too, whose closing shows that its login was ended.
    if (node?.contact && !node.hasLogin(loginOf(identity)))
      node.shared.get(scopeOf(identity, 0, 2));
    if (node?.facts?.acl === 'absent') return;
    const serverState = node?.contact?.serverState;
    if (serverState?.keyPatterns)
      return serverState.keyPatterns.has(identity.user) ? undefined : serverState.readUsers();
    const sender = this.topology.sharedSender(scopeOf(identity, 0, 2));
    const { reply } = await ask(sender, ['GET', ARBITRARY_KEY]);
    if (isError(reply)) this.unrestricted.delete(principalIn(identity));
    else this.unrestricted.set(principalIn(identity), true);
  }
}
