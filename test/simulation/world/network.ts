// Connections in memory. Each direction is delayed, split and stalled on its own.
import type { Random } from '../../support/random.js';
import type { Time } from './time.js';

export interface Receiver {
  onData(bytes: string): void;
  /** The peer will send no more. */
  onEnd(): void;
  onReset(): void;
}

const END = Symbol('end');
const RESET = Symbol('reset');

/** One side of a connection, with what is on its way to it. */
export class End {
  peer: End;
  receiver: Receiver | undefined;
  isClosed = false;
  delayMs: number;
  stalledUntil = 0;
  /** The bytes on their way here, and who waits for them to be read. */
  unread = 0;
  onRead: (() => void) | undefined;
  private isPaused = false;
  private isDue = false;
  private readonly arriving: { at: number; item: string | symbol }[] = [];

  constructor(
    private readonly network: Network,
    readonly port: number,
    private readonly isProxy: boolean,
  ) {}

  write(bytes: string): void {
    if (!this.isClosed) this.peer.expect(bytes);
  }

  end(): void {
    if (!this.isClosed) this.peer.expect(END);
  }

  /** What it has written still arrives. Whatever is sent to it later is answered with a reset. */
  close(): void {
    this.end();
    this.isClosed = true;
    this.pause(false);
  }

  /** Loses all that is on its way here. */
  reset(afterMs = 0): void {
    this.arriving.length = 0;
    this.stalledUntil = this.network.time.now + afterMs;
    this.expect(RESET);
    this.pause(false);
  }

  pause(isPaused: boolean): void {
    this.isPaused = isPaused;
    this.schedule();
  }

  private expect(item: string | symbol): void {
    const { time, random } = this.network;
    if (typeof item === 'string') this.unread += item.length;
    this.arriving.push({ at: time.now + this.delayMs * (0.5 + random.next()), item });
    this.schedule();
  }

  private schedule(): void {
    if (this.isDue || this.isPaused || this.arriving.length === 0) return;
    const { time } = this.network;
    const wait = Math.max(this.arriving[0].at, this.stalledUntil) - time.now;
    this.isDue = true;
    time.after(wait, this.arrive, this.isProxy ? 'socket' : 'world');
  }

  private readonly arrive = (): void => {
    this.isDue = false;
    const { now } = this.network.time;
    if (!this.isPaused && now >= this.stalledUntil && this.arriving.length > 0) {
      if (typeof this.arriving[0].item === 'string') this.readBytes();
      else this.readEnding(this.arriving.shift().item);
    }
    this.schedule();
  };

  private readBytes(): void {
    const { time, random, splitChance } = this.network;
    const { arriving } = this;
    let bytes = arriving.shift().item as string;
    while (typeof arriving[0]?.item === 'string' && arriving[0].at <= time.now) {
      bytes += arriving.shift().item as string;
    }
    const length = random.chance(splitChance) ? random.between(1, bytes.length) : bytes.length;
    if (length < bytes.length) {
      arriving.unshift({ at: time.now + random.next() * 0.2, item: bytes.slice(length) });
    }
    this.unread -= length;
    if (this.isClosed) this.peer.expect(RESET);
    else this.receiver.onData(bytes.slice(0, length));
    this.onRead?.();
  }

  private readEnding(item: string | symbol): void {
    if (this.isClosed) return;
    if (item === END) return this.receiver.onEnd();
    this.isClosed = true;
    this.receiver.onReset();
  }
}

/** `caller` is the side that dialled. */
export interface Connection {
  readonly caller: End;
  readonly called: End;
}

export class Network {
  splitChance = 0;
  /** What the kernel takes of a socket's output before the peer has read it. */
  window = 65_536;
  /** The usual one-way delay to each port. */
  readonly delays = new Map<number, number>();
  private connections: Connection[] = [];
  private readonly listeners = new Map<number, { isProxy: boolean; accept(end: End): void }>();
  private lastPort = 40_000;

  constructor(
    readonly time: Time,
    readonly random: Random,
  ) {}

  get open(): Connection[] {
    const isOpen = ({ caller, called }: Connection) => !caller.isClosed || !called.isClosed;
    return (this.connections = this.connections.filter(isOpen));
  }

  listen(port: number, isProxy: boolean, accept: (end: End) => void): () => void {
    this.listeners.set(port, { isProxy, accept });
    return () => this.listeners.delete(port);
  }

  /** Calls back with nothing if nobody listens there. */
  dial(port: number, isProxy: boolean, done: (end?: End) => void): void {
    const delayMs = this.delays.get(port) ?? 0.05;
    const connect = () => {
      const listener = this.listeners.get(port);
      if (!listener) return done();
      const caller = new End(this, ++this.lastPort, isProxy);
      const called = new End(this, port, listener.isProxy);
      Object.assign(caller, { peer: called, delayMs });
      Object.assign(called, { peer: caller, delayMs });
      this.connections.push({ caller, called });
      listener.accept(called);
      done(caller);
    };
    this.time.after(2 * delayMs, connect, 'socket');
  }
}
