import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { clock } from '../../io/clock.js';
import { Outbox } from '../../io/outbox.js';
import { stringOf } from '../../resp/decode.js';
import { bulks, type Bytes, fromText, isError, lineOf, toText } from '../../resp/encode.js';
import { ReplyFramer, type ReplySink } from '../../resp/reply-framer.js';
import { Queue } from '../../structures/queue.js';
import { reasonOf } from '../../io/reason.js';
import { isPassing, withoutArguments } from '../../upstream/health/control.js';
import { runIdOf } from '../../upstream/health/probe.js';
import { FEED_LINK_NAME } from '../../upstream/links/feed-names.js';
import { type EventLink, FeedRefused, type FeedSetup } from '../feed.js';
import { Backlog } from './backlog.js';
import { MessageReader, type OnMessage } from './message.js';
import { SlotWatch } from './slot-watch.js';
import { listSubscribers } from '../budget/subscribers.js';

const QUICKEST_KEPT_MS = 500;
const PING = ['PING'];
const ignore = (): void => undefined;

interface Awaited {
  readonly sentAt: number;
  /** SUBSCRIBE and its kin answer once for each channel, or with one error for all. */
  repliesLeft: number;
  readonly onReply: (reply: Bytes) => void;
}

/** A feed's connection. It is never paused, since unread events take the server's memory. */
export class FeedLink implements EventLink, ReplySink {
  /** Resolves, with the reason, once it has closed. */
  readonly closed: Promise<string>;
  clientId: number | undefined;
  readonly slots: SlotWatch;
  quickestMs = 0;
  private quickestAt = -Infinity;
  private readonly name = FEED_LINK_NAME + randomBytes(6).toString('hex');
  private readonly socket: Socket;
  private readonly outbox = new Outbox(ignore);
  private readonly awaited = new Queue<Awaited>();
  private readonly calls = new Set<(lost: Error) => void>();
  private readonly messages: MessageReader;
  private readonly listens: boolean;
  private lost: Error | undefined;
  private database: number | undefined = 0;
  /** The error, if the latest SELECT that has been answered failed. */
  private selectError: Bytes | undefined;

  constructor(
    private readonly setup: FeedSetup,
    onMessage: OnMessage = ignore,
    onBatchEnd: () => void = ignore,
  ) {
    const { address, context } = setup.node;
    this.messages = new MessageReader(onMessage);
    this.slots = new SlotWatch(setup, this);
    this.listens = onMessage !== ignore;
    const framer = new ReplyFramer(this, context.settings.maxReplySize);
    const backlog = new Backlog((read) => {
      if (!framer.push(read)) this.onOversizeReply();
      onBatchEnd();
    });
    const read = (buffer: Buffer, length: number): void =>
      backlog.push(buffer.toString('latin1', 0, length));
    this.socket = context.dialer.dial(address, () => this.outbox.open(this.socket), read);
    this.closed = new Promise((resolve) => {
      const lose = (reason: string): void => {
        this.lost ??= new Error(reason);
        for (const reject of this.calls) reject(this.lost);
        resolve(reason);
      };
      this.socket.on('error', (thrown) => lose(`the feed's link failed: ${reasonOf(thrown)}`));
      this.socket.on('close', () => lose("the feed's link closed"));
    });
  }

  async logIn(): Promise<void> {
    const auth = this.setup.node.context.dialer.ownAuth()?.map(fromText);
    await Promise.all([auth && this.tolerate(auth), this.followRenewals()]);
    const [id, , info] = await Promise.all([
      this.tolerate(['CLIENT', 'ID']),
      this.tolerate(['CLIENT', 'SETNAME', this.name]),
      this.setup.contact.facts.info.size > 0 ? this.tolerate(['INFO', 'server']) : undefined,
    ]);
    if (id) this.clientId = Number(stringOf(id));
    if (!this.setup.node.isSameServer(runIdOf(stringOf(info ?? '') ?? ''))) {
      throw new Error("the upstream's address leads to more than one server");
    }
  }

  /** `onReply` gets the last of the replies, or the error. It is never called on a lost link. */
  send(args: readonly Bytes[], onReply: (reply: Bytes) => void, replies = 1): void {
    if (this.lost) return;
    this.setup.node.context.counters.upstreamCommandsAdded++;
    this.awaited.push({ repliesLeft: replies, onReply, sentAt: clock.now });
    this.outbox.write(bulks(args));
  }

  /** Like `send`, for a link that is not subscribed to anything. */
  sendIn(database: number, args: readonly Bytes[], onReply: (reply: Bytes) => void): void {
    if (database !== this.database) {
      this.database = database;
      this.send(['SELECT', String(database)], (reply) => {
        this.selectError = isError(reply) ? reply : undefined;
        if (this.selectError) this.database = undefined;
      });
    }
    this.send(args, (reply) => onReply(this.selectError ?? reply));
  }

  /** Resolves with any reply, an error too. Rejects if the link is lost. */
  ask(send: (onReply: (reply: Bytes) => void) => void): Promise<Bytes> {
    return new Promise((resolve, reject) => {
      if (this.lost) return reject(this.lost);
      this.calls.add(reject);
      send((reply) => {
        this.calls.delete(reject);
        resolve(reply);
      });
    });
  }

  /** Rejects with `FeedRefused` on an error that will not pass by itself. */
  async call(args: readonly Bytes[], replies = 1): Promise<Bytes> {
    const reply = await this.ask((onReply) => this.send(args, onReply, replies));
    if (!isError(reply)) return reply;
    const message = withoutArguments(toText(lineOf(reply)));
    throw isPassing(message) ? new Error(message) : new FeedRefused(`${args[0]}: ${message}`);
  }

  /** Gives nothing where `call` would be refused. */
  tolerate(args: readonly Bytes[], replies = 1): Promise<Bytes | undefined> {
    return this.call(args, replies).catch((thrown: unknown) => {
      if (!(thrown instanceof FeedRefused)) throw thrown;
      return undefined;
    });
  }

  /** Any reply will do, an error too, since it comes after every earlier event. */
  ping(done: (reply: Bytes) => void): void {
    this.send(PING, done);
  }

  close(kill: boolean): void {
    this.outbox.discard();
    this.socket.destroy();
    if (kill) this.kill().catch(ignore);
  }

  onReply(frame: Bytes): void {
    if (this.socket.destroyed || this.slots.read(frame) || this.messages.read(frame)) return;
    const awaited = this.awaited.peek();
    if (!awaited || (--awaited.repliesLeft > 0 && !isError(frame))) return;
    this.awaited.shift();
    this.noteRoundTrip(clock.now - awaited.sentAt);
    awaited.onReply(frame);
  }

  onOversizeReply(): void {
    this.socket.destroy(new Error('it sent something that cannot be read'));
  }

  /** A service may close a link when its token expires. One that is subscribed takes AUTH in RESP3. */
  private followRenewals(): Promise<unknown> | undefined {
    const { dialer } = this.setup.node.context;
    const { knowsHello, isTrackside, info } = this.setup.contact.facts;
    if (!knowsHello || !dialer.renewableLogin()) return undefined;
    const logInAgain = (auth: readonly string[]) => this.send(auth.map(fromText), ignore);
    dialer.onRenewal.add(logInAgain);
    void this.closed.then(() => dialer.onRenewal.delete(logInAgain));
    // A middle tier knows a feed by its RESP2 and lets it log in again. Only INFO rules one out.
    const isServer = !isTrackside && info.size > 0;
    return isServer && this.listens ? this.tolerate(['HELLO', '3']) : undefined;
  }

  private noteRoundTrip(ms: number): void {
    if (ms > this.quickestMs && clock.now - this.quickestAt < QUICKEST_KEPT_MS) return;
    this.quickestMs = ms;
    this.quickestAt = clock.now;
  }

  /** Where the path is stalled, the server never learns that this end has closed. */
  private async kill(): Promise<void> {
    const { contact } = this.setup;
    const id =
      this.clientId ?? (await listSubscribers(contact))?.find(({ name }) => name === this.name)?.id;
    if (id !== undefined) await contact.control.ask('CLIENT', 'KILL', 'ID', String(id));
  }
}
