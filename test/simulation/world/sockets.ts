// What the proxy and ioredis use of `node:net`, over the simulated network.
import { EventEmitter } from 'node:events';
import { Duplex } from 'node:stream';
import type { End, Network } from './network.js';

const HOST = '127.0.0.1';

const failure = (code: string) => Object.assign(new Error(`simulated ${code}`), { code });

export class Socket extends Duplex {
  connecting = true;
  readonly remoteAddress = HOST;
  readonly localAddress = HOST;
  remotePort: number;
  localPort: number;
  private side: End | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly network: Network,
    private readonly options: {
      allowHalfOpen?: boolean;
      onread?: { buffer: Buffer; callback(length: number): void };
    },
  ) {
    const { allowHalfOpen = false } = options;
    super({ allowHalfOpen, decodeStrings: false, writableHighWaterMark: network.window / 4 });
    if (options.onread) this.resume();
  }

  static connect(network: Network, options, onConnect?: () => void): Socket {
    const socket = new Socket(network, options);
    if (onConnect) socket.once('connect', onConnect);
    network.dial(options.port, true, (side) => {
      if (socket.destroyed) return side?.close();
      if (!side) return socket.destroy(failure('ECONNREFUSED'));
      socket.attach(side).emit('connect');
    });
    return socket;
  }

  attach(side: End): this {
    Object.assign(this, { side, connecting: false });
    Object.assign(this, { localPort: side.port, remotePort: side.peer.port });
    side.receiver = {
      onData: (bytes) => this.receive(bytes),
      onEnd: () => this.push(null),
      onReset: () => this.destroy(failure('ECONNRESET')),
    };
    return this;
  }

  setNoDelay = () => this;
  setKeepAlive = () => this;

  setTimeout(ms: number, onTimeout?: () => void): this {
    clearTimeout(this.idleTimer);
    if (ms > 0) this.idleTimer = setTimeout(onTimeout, ms);
    return this;
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  override _read(): void {
    this.side?.pause(false);
  }

  override _write(chunk: Buffer | string, encoding: BufferEncoding, done: () => void): void {
    const { side, network } = this;
    if (!side) return void this.once('connect', () => this._write(chunk, encoding, done));
    const isBytes = typeof chunk === 'string' && encoding === 'latin1';
    side.write(isBytes ? chunk : Buffer.from(chunk).toString('latin1'));
    if (side.peer.unread <= network.window) return done();
    side.peer.onRead = () => {
      if (side.peer.unread > network.window) return;
      side.peer.onRead = undefined;
      network.time.after(0, done, 'socket');
    };
  }

  override _final(done: () => void): void {
    this.side?.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.idleTimer);
    this.connecting = false;
    this.side?.close();
    done(error);
  }

  private receive(bytes: string): void {
    const { onread } = this.options;
    if (!onread) return this.side.pause(!this.push(Buffer.from(bytes, 'latin1')));
    for (let at = 0; at < bytes.length && !this.destroyed; at += onread.buffer.length) {
      onread.callback(onread.buffer.write(bytes.slice(at), 'latin1'));
    }
  }
}

export class Listener extends EventEmitter {
  private port = 0;
  private stop: (() => void) | undefined;

  constructor(
    private readonly network: Network,
    private readonly options: object,
    accept: (socket: Socket) => void,
  ) {
    super();
    this.on('connection', accept);
  }

  listen({ port }: { port: number }): this {
    this.port = port;
    this.stop = this.network.listen(port, true, (side) =>
      this.emit('connection', new Socket(this.network, this.options).attach(side)),
    );
    process.nextTick(() => this.emit('listening'));
    return this;
  }

  address() {
    return { address: HOST, family: 'IPv4', port: this.port };
  }

  close(done?: () => void): void {
    this.stop?.();
    done?.();
  }
}
