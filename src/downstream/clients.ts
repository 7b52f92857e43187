import type { Session } from './session.js';

/** The open sessions, by the client IDs that the proxy gave them. */
export class Clients {
  onEmpty: (() => void) | undefined;
  private readonly sessions = new Map<number, Session>();
  private lastId = 0;

  get size(): number {
    return this.sessions.size;
  }

  nextId(): number {
    return ++this.lastId;
  }

  add(session: Session): void {
    this.sessions.set(session.id, session);
  }

  remove(session: Session): void {
    this.sessions.delete(session.id);
    if (this.sessions.size === 0) this.onEmpty?.();
  }

  get(id: number): Session | undefined {
    return this.sessions.get(id);
  }

  all(): Session[] {
    return [...this.sessions.values()];
  }
}
