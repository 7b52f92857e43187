// Gives Node's clocks, timers, random numbers and sockets over to the simulation, for good.
// Import it before any of the proxy's code, in a process that does nothing else.
import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import timers from 'node:timers/promises';
import tls from 'node:tls';
import { Random } from '../../support/random.js';
import { Network } from './network.js';
import { Listener, Socket } from './sockets.js';
import { type Event, Time } from './time.js';

const EPOCH = Date.UTC(2030, 0);

let time: Time;
let network: Network;
let chance: Random;

/** Leaves behind whatever the last world still had to do. */
export function newWorld(random: Random): { time: Time; network: Network } {
  time = new Time(random.fork());
  network = new Network(time, random.fork());
  chance = random.fork();
  return { time, network };
}

class Timer {
  private event: Event | undefined;

  constructor(
    private readonly action: () => void,
    private readonly ms: number,
    private readonly repeats = false,
  ) {
    this.refresh();
  }

  ref = () => this;
  unref = () => this;

  refresh(): this {
    this.cancel();
    const fire = () => {
      if (this.repeats) this.refresh();
      this.action();
    };
    // Node counts whole milliseconds from the start of the turn, so a timer may fire a little early.
    const wait = Math.max(Math.trunc(this.ms) || 1, 1) - (time.now % 1);
    this.event = time.after(wait, fire, 'timer');
    return this;
  }

  cancel(): void {
    if (this.event) this.event.action = undefined;
  }
}

newWorld(new Random(0));
Object.assign(globalThis, {
  setTimeout: (action, ms, ...args) => new Timer(() => action(...args), ms),
  setInterval: (action, ms) => new Timer(action, ms, true),
  clearTimeout: (timer) => timer?.cancel?.(),
  clearInterval: (timer) => timer?.cancel?.(),
  setImmediate: (action, ...args) => time.atTurnEnd(() => action(...args)),
});
Object.assign(timers, { setTimeout: (ms) => new Promise((done) => setTimeout(done, ms)) });
performance.now = () => time.read();
Date.now = () => EPOCH + Math.floor(time.now);
Math.random = () => chance.next();
Object.assign(crypto, {
  randomBytes: (length) => chance.bytes(length),
  randomUUID: () => chance.bytes(16).toString('hex'),
});
const connect = (options, onConnect) => Socket.connect(network, options, onConnect);
Object.assign(net, {
  connect,
  createConnection: connect,
  createServer: (options, accept) => new Listener(network, options, accept),
});
// The proxy tries TLS to explain a failure. Nothing listens on port 0.
Object.assign(tls, { connect: () => connect({ port: 0 }, undefined) });
syncBuiltinESMExports();
