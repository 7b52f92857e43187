// Moves the proxy's own links to a renewed --upstream-password-file. A service that closes a
// connection when its token expires would otherwise end the feed, and with it the cache.
import type { Control } from '../health/control.js';
import type { Topology } from '../routing.js';
import { prove } from './proof.js';
import type { Auth } from './renewable-login.js';
import { loginOf, OWN } from './scope.js';

export class OwnLogin {
  private renewed: Auth | undefined;
  private readonly sentOn = new WeakMap<Control, Auth>();

  constructor(private readonly topology: Topology) {}

  /** Call it every second. */
  async tend(): Promise<void> {
    const { topology } = this;
    const { dialer, log } = topology.context;
    const login = dialer.renewableLogin();
    const moveLinks = (): void => {
      this.renewed = login!.inUse;
      for (const node of topology.nodes) node.replaceLinks(loginOf(OWN));
      for (const listener of dialer.onRenewal) listener(this.renewed);
    };
    await login?.renew((auth) => prove(topology, auth), moveLinks, log);
    if (login && this.renewed === login.inUse) this.moveControls(this.renewed);
  }

  /** A node that was still being probed at the renewal gets its turn later. */
  private moveControls(auth: Auth): void {
    for (const { contact } of this.topology.nodes) {
      // Before Redis 6 no login expires, and a failed AUTH would log the connection out.
      if (contact?.facts.acl === 'absent') continue;
      if (!contact || this.sentOn.get(contact.control) === auth) continue;
      this.sentOn.set(contact.control, auth);
      contact.control.ask(...auth).catch(() => this.sentOn.delete(contact.control));
    }
  }
}
