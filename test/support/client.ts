// A raw client that keeps exact bytes and wire order. Strings are Latin-1 both ways.
// Calls made without awaiting are pipelined: one write per tick.
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { onRelease } from './resources.js';
import { type Argument, Decoder, encode, ReplyError, type Value, type WireFrame } from './wire.js';

export { type Argument, encode, ReplyError, toObject, type Value } from './wire.js';

export interface ConnectOptions {
  port?: number;
  host?: string;
  /** A Unix socket, in place of host and port. */
  path?: string;
  tls?: tls.ConnectionOptions;
  /** 3 sends HELLO 3 first. */
  protocol?: 2 | 3;
  username?: string;
  password?: string;
  /** False keeps `pushes`, `messages` and invalidations empty, for long runs that use `onFrame`. */
  record?: boolean;
}

export interface Frame extends WireFrame {
  /** `push` is out of band: a RESP3 push, a RESP2 pub/sub message or a MONITOR line. */
  kind: 'reply' | 'push';
  /** The request that a reply answers. */
  command?: readonly Argument[];
  /** Set on an invalidation, in either protocol: its keys, or null for "everything". */
  invalidated?: string[] | null;
}

interface Waiter {
  command: readonly Argument[] | undefined;
  promise: Promise<unknown>;
  resolve(frame: Frame): void;
  reject(error: Error): void;
  /** The SUBSCRIBE family is answered once per channel. */
  confirmations?: WireFrame[];
  next?: Waiter;
}

const CONFIRMATION = /^([ps]?)(un)?subscribe$/;
const MESSAGE = /^[ps]?message$/;
const MONITOR_LINE = /^\+\d+\.\d+ \[/;

export class Client {
  /** Every out-of-band frame, in order. */
  readonly pushes: Frame[] = [];
  /** Pub/sub messages, such as `['message', channel, payload]`, in either protocol. */
  readonly messages: Value[][] = [];
  /** Replies that no call was waiting for; `read()` takes from here. */
  readonly unclaimed: Frame[] = [];
  /** Called for each frame in strict wire order, before any promise for it settles. */
  onFrame: ((frame: Frame) => void) | undefined;
  /** Resolves when the connection has closed, for whatever reason. */
  readonly closed: Promise<void>;
  isClosed = false;

  private readonly decoder = new Decoder((frame) => this.receive(frame));
  private readonly subscriptions = new Map(['', 'p', 's'].map((kind) => [kind, new Set<Value>()]));
  private invalidated: (string | null)[] = [];
  private first: Waiter | undefined;
  private last: Waiter | undefined;
  private outgoing = '';
  private monitoring = false;
  private resp3 = false;
  private failure: Error | undefined;

  constructor(
    readonly socket: net.Socket,
    private readonly record = true,
  ) {
    const withdraw = onRelease(() => this.close());
    socket.setNoDelay(true);
    socket.on('data', (chunk: Buffer) => this.decoder.feed(chunk.toString('latin1')));
    socket.on('error', (error) => (this.failure = error));
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        this.isClosed = true;
        withdraw();
        this.rejectWaiters();
        resolve();
      });
    });
  }

  /** The decoded reply. An error reply is a value; only a closed connection rejects. */
  call(...args: Argument[]): Promise<Value> {
    return this.request(args, (frame) => frame.value);
  }

  /** Like `call`, but an error reply rejects: for set-up steps. */
  async must(...args: Argument[]): Promise<Value> {
    const reply = await this.call(...args);
    if (reply instanceof ReplyError) throw new Error(`${String(args[0])}: ${reply.message}`);
    return reply;
  }

  /** The reply's exact bytes. For the SUBSCRIBE family, those of all its confirmations. */
  raw(...args: Argument[]): Promise<string> {
    return this.request(args, (frame) => frame.raw);
  }

  /** Sends all the commands in one write. */
  pipeline(commands: readonly (readonly Argument[])[]): Promise<Value[]> {
    return Promise.all(commands.map((args) => this.request(args, (frame) => frame.value)));
  }

  /** Sends a command without expecting a reply, as under CLIENT REPLY OFF. */
  send(...args: Argument[]): void {
    this.enqueue(encode(args));
  }

  /** Sends bytes as they are, at once. False means wait for the socket's 'drain'. */
  write(bytes: string | Buffer): boolean {
    this.flush();
    return this.socket.write(bytes, 'latin1');
  }

  /** The next reply to something sent with `write` or `send`. */
  read(): Promise<Frame> {
    const frame = this.unclaimed.shift();
    return frame ? Promise.resolve(frame) : this.request(undefined, (next) => next);
  }

  /** Syncs with a PING, then takes the keys invalidated since the last call; null is a flush. */
  async invalidations(): Promise<(string | null)[]> {
    await this.must('PING');
    return this.takeInvalidations();
  }

  /** The same without the PING, for a connection that is blocked or inside MULTI. */
  takeInvalidations(): (string | null)[] {
    const keys = this.invalidated;
    this.invalidated = [];
    return keys;
  }

  /** The bytes of a frame that has begun and not ended. */
  get partial(): string {
    return this.decoder.partial;
  }

  /** Stops reading, as a slow consumer would. */
  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  close(): Promise<void> {
    this.flush();
    this.socket.destroy();
    return this.closed;
  }

  private request<T>(command: Waiter['command'], project: (frame: Frame) => T): Promise<T> {
    let resolve!: Waiter['resolve'];
    let reject!: Waiter['reject'];
    const promise = new Promise<T>((fulfil, fail) => {
      resolve = (frame) => fulfil(project(frame));
      reject = fail;
    });
    const waiter: Waiter = { command, promise, resolve, reject };
    if (this.last) this.last.next = waiter;
    else this.first = waiter;
    this.last = waiter;
    if (this.isClosed) this.rejectWaiters();
    else if (command) this.enqueue(encode(command));
    return promise;
  }

  private enqueue(bytes: string): void {
    if (this.outgoing === '') process.nextTick(() => this.flush());
    this.outgoing += bytes;
  }

  private flush(): void {
    if (this.outgoing !== '') this.socket.write(this.outgoing, 'latin1');
    this.outgoing = '';
  }

  private rejectWaiters(): void {
    const error = new Error('The connection closed before the reply', { cause: this.failure });
    for (let waiter = this.first; waiter; waiter = waiter.next) {
      // A test may abandon a blocked call; that is no unhandled rejection.
      waiter.promise.catch(() => undefined);
      waiter.reject(error);
    }
    this.first = this.last = undefined;
  }

  private receive(frame: WireFrame): void {
    const { value, raw } = frame;
    const isPush = raw.startsWith('>');
    if (Array.isArray(value) && typeof value[0] === 'string') {
      const [type] = value;
      const subscribed = !this.resp3 && this.isSubscribed();
      if (CONFIRMATION.test(type) && (isPush || subscribed || type === this.awaitedCommand())) {
        return this.confirm(type, value[1] ?? null, frame);
      }
      if (subscribed && MESSAGE.test(type)) return this.push(frame);
    }
    if (isPush || (this.monitoring && MONITOR_LINE.test(raw))) this.push(frame);
    else this.reply(frame);
  }

  private isSubscribed(): boolean {
    for (const channels of this.subscriptions.values()) if (channels.size > 0) return true;
    return false;
  }

  private awaitedCommand(): string {
    return String(this.first?.command?.[0]).toLowerCase();
  }

  private confirm(type: string, channel: Value, frame: WireFrame): void {
    const [, kind = '', leaving] = CONFIRMATION.exec(type) ?? [];
    const channels = this.subscriptions.get(kind) ?? new Set();
    if (leaving) channels.delete(channel);
    else channels.add(channel);
    const waiter = this.first;
    if (!waiter?.command) return this.reply(frame);
    if (type !== this.awaitedCommand()) return this.push(frame);
    const parts = (waiter.confirmations ??= []);
    parts.push(frame);
    const named = waiter.command.length - 1;
    if (named > 0 ? parts.length < named : channels.size > 0) return;
    this.reply({ value: frame.value, raw: parts.map((part) => part.raw).join('') });
  }

  private push({ value, raw }: WireFrame): void {
    const frame: Frame = { kind: 'push', value, raw };
    if (Array.isArray(value)) {
      if (value[0] === 'invalidate') frame.invalidated = value[1] as string[] | null;
      if (value[0] === 'message' && value[1] === '__redis__:invalidate') {
        if (typeof value[2] !== 'string') frame.invalidated = value[2] as string[] | null;
      }
      if (this.record && MESSAGE.test(value[0] as string)) this.messages.push(value);
    }
    if (this.record) {
      this.pushes.push(frame);
      if (frame.invalidated !== undefined) {
        for (const key of frame.invalidated ?? [null]) this.invalidated.push(key);
      }
    }
    this.onFrame?.(frame);
  }

  private reply({ value, raw }: WireFrame): void {
    const waiter = this.first;
    const frame: Frame = { kind: 'reply', value, raw, command: waiter?.command };
    if (!(value instanceof ReplyError)) this.followMode(this.awaitedCommand(), raw);
    this.first = waiter?.next;
    if (!this.first) this.last = undefined;
    this.onFrame?.(frame);
    if (waiter) waiter.resolve(frame);
    else this.unclaimed.push(frame);
  }

  private followMode(command: string, raw: string): void {
    if (command === 'hello') this.resp3 = raw.startsWith('%');
    if (command === 'monitor') this.monitoring = true;
    if (command === 'reset') {
      this.resp3 = this.monitoring = false;
      for (const channels of this.subscriptions.values()) channels.clear();
    }
  }
}

/** Connects to a port on loopback, or as the options say: `{ port, protocol: 3 }`. */
export async function connect(target: number | ConnectOptions): Promise<Client> {
  const options = typeof target === 'number' ? { port: target } : target;
  const { path, port = 0, host = '127.0.0.1', username, password } = options;
  const address = path === undefined ? { host, port } : { path };
  const socket = options.tls ? tls.connect({ ...address, ...options.tls }) : net.connect(address);
  const client = new Client(socket, options.record);
  await once(socket, options.tls ? 'secureConnect' : 'connect');
  if (password !== undefined) {
    await client.must('AUTH', ...(username === undefined ? [] : [username]), password);
  }
  if (options.protocol === 3) await client.must('HELLO', 3);
  return client;
}
