// Whether one server has hash fields with TTLs. While it seems to have none, hashes are held with no
// question about their fields, and one INFO soon afterwards proves that right for all of them.
import { clock } from '../io/clock.js';
import { type Bytes, detach } from '../resp/encode.js';
import type { Contact } from '../upstream/health/server.js';

type Info = ReadonlyMap<string, string>;

const PROOF_AFTER_MS = 100;
const MOST_UNPROVEN_KEYS = 20_000;
/** Fields that come and go would otherwise cost their readers an invalidation each time. */
const REMEMBERED_MS = 60_000;
const RECHECK_MS = 5000;
/** As Redis and Valkey say it. A server that says neither may have any number. */
const HAS_NONE = /,(subexpiry|keys_with_volatile_items)=0(,|$)/;

const expiredIn = (info: Info): number =>
  Number(info.get('expired_subkeys') ?? info.get('expired_fields') ?? 0);

const showsFields = (info: Info): boolean =>
  [...info].some(([name, figures]) => /^db\d+$/.test(name) && !HAS_NONE.test(figures));

export class FieldWatch {
  /** A middle tier's INFO is that of only one node of its cluster. */
  private readonly isBlind: boolean;
  private seenAt = -Infinity;
  private checkedAt = -Infinity;
  private expired: number;
  private unproven = new Set<Bytes>();
  private isChecking = false;

  constructor(
    private readonly contact: Contact,
    private readonly invalidate: (key: Bytes) => void,
  ) {
    const { info } = contact.facts;
    this.isBlind = info.size === 0 || info.get('trackside_topology') === 'cluster';
    this.expired = expiredIn(info);
    if (showsFields(info)) this.seenAt = clock.now;
  }

  /** True if the key may be held as having no such field. It is invalidated if that was wrong. */
  vouchesFor(key: Bytes): boolean {
    if (this.isBlind || this.unproven.size >= MOST_UNPROVEN_KEYS) return false;
    const hasFields = this.checkedAt - this.seenAt < REMEMBERED_MS && this.seenAt > -Infinity;
    if (!hasFields) this.unproven.add(detach(key));
    if (!hasFields || clock.now - this.checkedAt >= RECHECK_MS) this.checkSoon();
    return !hasFields;
  }

  private checkSoon(): void {
    if (this.isChecking) return;
    this.isChecking = true;
    const wait = Math.max(this.checkedAt + PROOF_AFTER_MS - clock.now, 0);
    setTimeout(() => void this.check(), wait).unref();
  }

  private async check(): Promise<void> {
    const keys = this.unproven;
    this.unproven = new Set();
    this.checkedAt = clock.tick();
    const info = await this.contact.control.info('keyspace stats').catch(() => undefined);
    // A field may have come and gone since the read, which only a feed would have reported.
    if (!info || showsFields(info) || expiredIn(info) !== this.expired) {
      this.seenAt = this.checkedAt;
      for (const key of [...keys, ...this.unproven]) this.invalidate(key);
      this.unproven.clear();
    }
    if (info) this.expired = expiredIn(info);
    this.isChecking = false;
    if (this.unproven.size > 0) this.checkSoon();
  }
}
