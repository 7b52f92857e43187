// The loads that redis-benchmark cannot make. Requests are encoded beforehand and replies are only
// counted, so that the driver takes as little of the machine as it can.
import { once } from 'node:events';
import net from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { bulks, isError } from '../src/resp/encode.js';
import { ReplyFramer } from '../src/resp/reply-framer.js';
import { Random } from '../test/support/random.js';
import { onRelease } from '../test/support/resources.js';
import { get, KEY_COUNT, keyName, set } from './data.js';
import type { Load, Shape } from './load.js';
import { percentile } from './statistics.js';

const PREPARED_BATCHES = 50_000;
const ZIPF_EXPONENT = 0.99;
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

type Mix = (random: Random) => string[];

export const uniformReads: Mix = (random) => get(keyName(random.below(KEY_COUNT)));

export const uniformWrites: Mix = (random) => set(keyName(random.below(KEY_COUNT)));

export function zipf(readShare: number): Mix {
  let total = 0;
  const bounds = Array.from(
    { length: KEY_COUNT },
    (_, at) => (total += (at + 1) ** -ZIPF_EXPONENT),
  );
  return (random) => {
    const drawn = random.next() * total;
    const key = keyName(bounds.findIndex((bound) => bound >= drawn));
    return random.chance(readShare) ? get(key) : set(key);
  };
}

export class Caller {
  private readonly socket: net.Socket;
  private missing = 0;
  private done: (failure?: Error) => void = () => undefined;

  constructor(port: number, tls?: ConnectionOptions) {
    // A large reply is dropped as it comes, and only counted.
    const onOversizeReply = () => onReply('');
    const onReply = (reply: string): void => {
      if (isError(reply)) this.done(new Error(reply));
      else if (!reply.startsWith('>') && --this.missing === 0) this.done();
    };
    const framer = new ReplyFramer({ onReply, onOversizeReply }, readBuffer.length);
    const callback = (length: number) => framer.push(readBuffer.toString('latin1', 0, length));
    const onread = { buffer: readBuffer, callback };
    const options = { host: '127.0.0.1', port, onread, ...tls };
    this.socket = (tls ? connectTls(options) : net.connect(options)).setNoDelay();
    this.socket.on('error', (error) => this.done(error));
    this.socket.on('end', () => this.done(new Error('The connection closed')));
    onRelease(() => this.socket.destroy());
  }

  async greet(commands: string[][]): Promise<this> {
    await once(this.socket, 'connect');
    for (const command of commands) await this.call(Buffer.from(bulks(command)));
    return this;
  }

  call(request: Buffer, replies = 1): Promise<void> {
    return new Promise((resolve, reject) => {
      this.send(request, replies, (error) => (error ? reject(error) : resolve()));
    });
  }

  send(batch: Buffer, replies: number, done: Caller['done']): void {
    this.missing = replies;
    this.done = done;
    this.socket.write(batch);
  }
}

/** Each port gets the same requests, on connections that stay open from one round to the next. */
export function driver(
  mix: Mix,
  { connections, pipeline }: Shape,
  { greeting = [], tls }: { greeting?: string[][]; tls?: ConnectionOptions } = {},
): Load {
  const random = new Random(1);
  const batches = Array.from({ length: PREPARED_BATCHES }, () =>
    Buffer.from(Array.from({ length: pipeline }, () => bulks(mix(random))).join('')),
  );
  const sides = new Map<number, { callers: Caller[]; next: number }>();
  const open = (port: number) =>
    Promise.all(Array.from({ length: connections }, () => new Caller(port, tls).greet(greeting)));

  return async (port, wanted) => {
    const side = sides.get(port) ?? { callers: await open(port), next: 0 };
    sides.set(port, side);
    const latencies = new Float64Array(Math.ceil(wanted / pipeline));
    let started = 0;
    const keepBusy = (caller: Caller) =>
      new Promise<void>((resolve, reject) => {
        const sendNext = (): void => {
          if (started === latencies.length) return resolve();
          const index = started++;
          const sentAt = performance.now();
          caller.send(batches[side.next++ % batches.length]!, pipeline, (failure) => {
            latencies[index] = performance.now() - sentAt;
            if (failure) reject(failure);
            else sendNext();
          });
        };
        sendNext();
      });
    const began = performance.now();
    await Promise.all(side.callers.map(keepBusy));
    const requests = latencies.length * pipeline;
    const perSecond = (requests * 1000) / (performance.now() - began);
    return {
      requests,
      perSecond,
      p50: percentile(latencies, 0.5),
      p99: percentile(latencies, 0.99),
    };
  };
}
