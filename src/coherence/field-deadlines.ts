// A hash field's TTL does not show in PTTL, and a server can be seconds late in reporting its expiry.
// So the first deadline among the fields that a read depends on becomes the deadline of its key.
import type { Args } from '../commands/command.js';
import { elements, stringOf } from '../resp/decode.js';
import type { Bytes } from '../resp/encode.js';
import { Request } from '../resp/request.js';
import type { Scope } from '../upstream/access/scope.js';
import type { Sender } from '../upstream/exchange.js';
import { mayHaveFieldTtls } from '../upstream/health/features.js';
import type { Contact } from '../upstream/health/server.js';
import type { Topology } from '../upstream/routing.js';
import { FieldWatch } from './field-watch.js';
import type { Operation } from './operation.js';
import type { ReadInFlight } from './read-in-flight.js';

/** A whole hash with more fields than about this is not held where fields have TTLs. */
const MOST_FIELDS = '1000';
const NO_TTL = -1;
const NO_SUCH_FIELD = -2;

/** Takes the milliseconds that are left, `NO_TTL`, or nothing if that cannot be known. */
type Done = (ttl: number | undefined) => void;

export class FieldDeadlines {
  /** Null for a server that cannot have such fields. */
  private readonly watches = new WeakMap<Contact, FieldWatch | null>();
  private denied = { HPTTL: new WeakSet<Scope>(), HSCAN: new WeakSet<Scope>() };

  constructor(
    private readonly topology: Topology,
    private readonly invalidate: (key: Bytes) => void,
  ) {}

  forgetDenials(): void {
    this.denied = { HPTTL: new WeakSet(), HSCAN: new WeakSet() };
  }

  /** Call it once the read is followed. The first question goes ahead of it, on its shared link. */
  ask({ command, request, scope, isTracked }: Operation, read: ReadInFlight, shared: Sender): void {
    const key = read.keys[0]?.key;
    if (key === undefined || (!read.isCovered && !isTracked)) return;
    const contact = this.topology.nodeOf(key)?.contact;
    if (!contact || (this.watchOf(contact)?.vouchesFor(key) ?? true)) return;
    read.expectTtl();
    const done: Done = (ttl) => read.learn(0, ttl);
    const onError = (reply: Bytes): void => {
      // A server that hides its version may turn out to be an old one.
      const isLacking = contact.facts.release === 0 && /^-ERR (unknown command|syntax)/.test(reply);
      if (isLacking) this.watches.set(contact, null);
      done(isLacking || reply.startsWith('-WRONGTYPE') ? NO_TTL : undefined);
    };
    const askTtls = (sender: Sender, fields: Args, ifGone: number): void => {
      if (fields.length === 0) return done(NO_TTL);
      const args = [key, 'FIELDS', String(fields.length), ...fields];
      this.send(sender, scope, 'HPTTL', args, onError, (ttls) => done(firstOf(ttls, ifGone)));
    };
    if (command.hashFields !== 'all')
      return askTtls(shared, command.hashFields?.(request.args) ?? [], NO_TTL);
    if (this.denied.HPTTL.has(scope)) return done(undefined);
    const scan = [key, '0', 'COUNT', MOST_FIELDS, 'NOVALUES'];
    this.send(shared, scope, 'HSCAN', scan, onError, ([cursor = '', names = '']) => {
      const fields = elements(names)?.map((name) => stringOf(name) ?? '');
      if (!fields || stringOf(cursor) !== '0') return done(undefined);
      // This one runs after the read, so a field that is gone by then may be in the reply.
      askTtls(this.topology.sharedSender(scope), fields, 0);
    });
  }

  private watchOf(contact: Contact): FieldWatch | null {
    let watch = this.watches.get(contact);
    if (watch === undefined) {
      watch = mayHaveFieldTtls(contact.facts) ? new FieldWatch(contact, this.invalidate) : null;
      this.watches.set(contact, watch);
    }
    return watch;
  }

  private send(
    sender: Sender,
    scope: Scope,
    name: 'HPTTL' | 'HSCAN',
    args: Args,
    onError: (reply: Bytes) => void,
    onItems: (items: Bytes[]) => void,
  ): void {
    if (this.denied[name].has(scope)) return onError('-NOPERM');
    this.topology.context.counters.upstreamCommandsAdded++;
    const onReply = (reply: Bytes): void => {
      // A denial of the key says nothing of the command.
      if (/^-NOPERM .* to run /.test(reply)) this.denied[name].add(scope);
      const items = elements(reply);
      if (items) onItems(items);
      else onError(reply);
    };
    sender.send({ request: Request.of([name, ...args]), onReply });
  }
}

/** The shortest of HPTTL's answers. */
function firstOf(ttls: readonly Bytes[], ifGone: number): number {
  let first = Infinity;
  for (const item of ttls) {
    const answer = Number(stringOf(item));
    const ttl = answer === NO_SUCH_FIELD ? ifGone : answer;
    if (ttl >= 0) first = Math.min(first, ttl);
  }
  return first < Infinity ? first : NO_TTL;
}
