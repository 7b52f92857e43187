import { bulk, bulks, type Bytes, integer, nil, type Protocol } from '../resp/encode.js';
import type { Counters, InvalidationCause } from '../telemetry/counters.js';
import type { TrackingMode } from '../telemetry/view.js';

const PUSH_HEADER = `>2\r\n${bulk('invalidate')}`;
const MESSAGE_HEADER = `*3\r\n${bulk('message')}${bulk('__redis__:invalidate')}`;
const BROKEN_HEADER = `>2\r\n${bulk('tracking-redir-broken')}`;
/** An invalidation that is owed is sent anyway at this call of `tellOverdue`. */
const OVERDUE_AT = 2;

/** What tracking needs of a connection. */
export interface Recipient {
  readonly id: number;
  readonly protocol: Protocol;
  readonly isSubscribed: boolean;
  /** Writes between two replies. */
  push(message: Bytes): void;
  /** Whether its user may read the key, or else every key, if that is known. */
  mayRead(key?: Bytes): boolean | undefined;
}

export interface Recipients {
  get(id: number): Recipient | undefined;
}

/** One connection's tracking state, and the delivery of its invalidations. */
export class Tracker {
  mode: TrackingMode | 'off' = 'off';
  noloop = false;
  /** It is the link on which a proxy behind this one names the keys that it holds. */
  isSidecarReader = false;
  /** A client ID, or 0. */
  redirect = 0;
  redirectBroken = false;
  prefixes: readonly Bytes[] = [];
  /** Roughly how many keys the index holds for it. */
  keyCount = 0;
  /** Missing once the connection has closed, so that the index keeps only this object alive. */
  owner: Recipient | undefined;
  /** Called when an invalidation has to wait for its own write. */
  onHeldBack: (() => void) | undefined;
  // A client that stores what it writes must hear of the change after its own reply, as in Redis.
  // So while it has a write of a key unanswered, invalidations of that key are owed, not sent.
  // Null stands for every key. Each write has the moment of the key's last change before it.
  private writing: Map<Bytes | null, number[]> | undefined;
  private owed: Map<Bytes | null, { cause: InvalidationCause; age: number }> | undefined;

  constructor(
    owner: Recipient,
    private readonly recipients: Recipients,
    private readonly counters: Counters,
  ) {
    this.owner = owner;
  }

  /** It is told of the keys it has read, as opposed to prefixes or nothing. */
  get followsReads(): boolean {
    return this.mode !== 'off' && this.mode !== 'bcast';
  }

  /** Whether a change to a key that it reads concerns it. */
  wants(key: Bytes): boolean {
    if (this.mode !== 'bcast') return this.mode !== 'off';
    return this.prefixOf(key) !== undefined;
  }

  beginWrite(
    keys: readonly (Bytes | null)[],
    changes?: { lastChangeOf(key: Bytes): number },
  ): void {
    const writing = (this.writing ??= new Map<Bytes | null, number[]>());
    for (const key of keys) {
      const changedAt = key === null || !changes ? 0 : changes.lastChangeOf(key);
      if (!writing.get(key)?.push(changedAt)) writing.set(key, [changedAt]);
    }
  }

  /** Call it after the write's reply has been queued. */
  endWrite(keys: readonly (Bytes | null)[]): void {
    const { writing, owed } = this;
    const due: Bytes[] = [];
    let dueCause: InvalidationCause = 'write';
    for (const key of keys) {
      const writes = writing?.get(key);
      writes?.shift();
      if (!writes?.length) writing?.delete(key);
      const cause = owed?.get(key)?.cause;
      if (!cause) continue;
      owed?.delete(key);
      if (key === null) this.send(null, cause);
      else due.push(key);
      dueCause = cause;
    }
    this.tellNow(due, dueCause);
  }

  tell(keys: readonly Bytes[], cause: InvalidationCause): void {
    this.tellNow(this.writing?.size ? keys.filter((key) => !this.owe(key, cause)) : keys, cause);
  }

  /**
   * For keys that changed while a read was on its way. A change from before its own write began may
   * have been acknowledged by then, so that one is told ahead of the write's reply as well.
   */
  tellOfStaleRead(keys: readonly Bytes[], readAt: number): void {
    const earlier = keys.filter((key) => (this.writing?.get(key)?.[0] ?? 0) > readAt);
    this.tellNow(earlier, 'in_flight');
    this.tell(keys, 'in_flight');
  }

  tellEverything(cause: InvalidationCause): void {
    if (cause !== 'flush' || !this.owe(null, cause)) this.send(null, cause);
  }

  /** A write that is stuck must not hide others' changes. They are told again after its reply. */
  tellOverdue(): void {
    for (const [key, owed] of this.owed ?? []) {
      if (++owed.age === OVERDUE_AT) this.send(key === null ? null : [key], owed.cause);
    }
  }

  /** BCAST does not name what its user may not read, and it may hold such keys from before. */
  noteAccessChange(): void {
    if (this.mode === 'bcast' && !this.owner?.mayRead()) this.tellEverything('gap');
  }

  /** Drops an invalidation that was waiting for the client's own write, which was its only cause. */
  dropHeldBack(key: Bytes): void {
    this.owed?.delete(key);
  }

  /** Redis groups keys only in BCAST mode, by prefix. Some clients read just a message's first. */
  private tellNow(keys: readonly Bytes[], cause: InvalidationCause): void {
    if (this.mode !== 'bcast' || keys.length === 1) {
      for (const key of keys) this.send([key], cause);
      return;
    }
    // Once sorted, the keys under each prefix stand together.
    let group: Bytes[] = [];
    for (const key of keys.toSorted()) {
      if (group.length > 0 && this.prefixOf(key) !== this.prefixOf(group[0]!)) {
        this.send(group, cause);
        group = [];
      }
      group.push(key);
    }
    if (group.length > 0) this.send(group, cause);
  }

  /** Its prefixes are sorted and do not overlap, so only the last one up to the key can match. */
  private prefixOf(key: Bytes): Bytes | undefined {
    if (this.prefixes[0] === '') return '';
    let [low, high] = [0, this.prefixes.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.prefixes[middle]! <= key) low = middle + 1;
      else high = middle;
    }
    const prefix = this.prefixes[low - 1];
    return prefix !== undefined && key.startsWith(prefix) ? prefix : undefined;
  }

  private owe(key: Bytes | null, cause: InvalidationCause): boolean {
    if (!this.writing?.has(key)) return false;
    const age = this.owed?.get(key)?.age ?? 0;
    (this.owed ??= new Map()).set(key, { cause, age: age < OVERDUE_AT ? age : 0 });
    this.onHeldBack?.();
    return true;
  }

  private send(keys: readonly Bytes[] | null, cause: InvalidationCause): void {
    const { owner } = this;
    if (!owner || this.mode === 'off') return;
    const target = this.redirect === 0 ? owner : this.recipients.get(this.redirect);
    if (!target) {
      this.redirectBroken = true;
      this.counters.brokenRedirects++;
      if (owner.protocol === 3) owner.push(BROKEN_HEADER + integer(this.redirect));
      return;
    }
    // A RESP2 connection can be told only as a subscriber. Redis, too, drops the rest.
    if (target.protocol === 2 && (this.redirect === 0 || !target.isSubscribed)) return;
    this.counters.invalidations[cause]++;
    const header = target.protocol === 3 ? PUSH_HEADER : MESSAGE_HEADER;
    target.push(header + (keys ? bulks(keys) : nil(target.protocol)));
  }
}
