// A small Redis 5.0 or 7.0 that keeps simulated time. `model.test.ts` holds it to real ones.
import { Decoder } from '../../support/wire.js';
import type { Receiver } from '../world/network.js';
import { Channels } from './channels.js';
import { DATA_COMMANDS } from './data-commands.js';
import { type Cause, Keyspace, type Stored } from './keyspace.js';
import { error, nilArray } from './replies.js';
import { GUEST, MODERN_COMMANDS, SERVER_COMMANDS } from './server-commands.js';
import { Tracking, type TrackingMode } from './tracking.js';

export interface Command {
  keys(args: string[]): string[];
  /** Gives nothing if the client is to block. */
  run(client: Client, args: string[], server: ModelServer): string | undefined;
  access?: 'read' | 'write';
}

export interface Observer {
  onChange?(database: number, key: string, stored: Stored | undefined, cause: Cause): void;
  onWrite?(client: Client, args: string[], reply: string): void;
  onClose?(client: Client): void;
}

interface Clock {
  readonly now: number;
  after(ms: number, action: () => void): unknown;
}

const BUSY =
  'BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.';
const DENIED = 'NOPERM this user has no permissions to access one of the keys used as arguments';
const WHILE_BUSY = { old: /^auth$/, modern: /^(auth|hello|multi|discard|(un)?watch)$/ };
const WHILE_SUBSCRIBED = /^(p?(un)?subscribe|ping)$/;
const NEVER_QUEUED = /^(multi|exec|discard|watch)$/;

export class Client implements Receiver {
  name = '';
  user = 'default';
  database = 0;
  protocol = 2;
  tracking: TrackingMode | undefined;
  isCaching = false;
  queued: string[][] | undefined;
  isAborted = false;
  isInExec = false;
  isInScript = false;
  isWatchBroken = false;
  blockedOn: string[] | undefined;
  /** Pushes that its own command causes follow the reply. */
  heldBack: string[] | undefined;
  readonly input: string[][] = [];
  readonly watched = new Set<string>();
  readonly channels = new Set<string>();
  readonly patterns = new Set<string>();
  private readonly decoder = new Decoder(({ value }) => this.input.push(value as string[]));

  constructor(
    readonly id: number,
    readonly server: ModelServer,
    readonly socket: { write(bytes: string): void; close(): void },
  ) {}

  get subscriptions(): number {
    return this.channels.size + this.patterns.size;
  }

  get isSubscriber(): boolean {
    return this.protocol === 2 && this.subscriptions > 0;
  }

  onData(bytes: string): void {
    this.decoder.feed(bytes);
    this.server.turn();
  }

  onEnd = () => this.close();
  onReset = () => this.close();

  send(bytes: string): void {
    if (this.heldBack) this.heldBack.push(bytes);
    else this.socket.write(bytes);
  }

  unblock(reply: string): boolean {
    if (!this.blockedOn) return false;
    this.blockedOn = undefined;
    this.send(reply);
    return true;
  }

  close(): void {
    this.socket.close();
    if (this.server.clients.delete(this.id)) this.server.observer.onClose?.(this);
  }
}

export class ModelServer {
  readonly clients = new Map<number, Client>();
  readonly keyspace = new Keyspace(this);
  readonly tracking = new Tracking(this);
  readonly channels = new Channels(this);
  readonly calls = new Map<string, number>();
  readonly isModern: boolean;
  /** A script runs: at first the server is silent, and then it answers BUSY. */
  state: 'ready' | 'silent' | 'busy' = 'ready';
  isPaused = false;
  /** Counts the commands that clients sent, so the commands of one EXEC share a number. */
  step = 0;
  private readonly commands: Record<string, Command>;
  private blocked: Client[] = [];
  private lastId = 0;

  constructor(
    private readonly clock: Clock,
    readonly options: { version: string; runId: string; maxMemory: number },
    readonly observer: Observer = {},
  ) {
    this.isModern = options.version.startsWith('7');
    this.commands = { ...DATA_COMMANDS, ...SERVER_COMMANDS, ...(this.isModern && MODERN_COMMANDS) };
  }

  get now(): number {
    return Math.floor(this.clock.now);
  }

  accept(socket: Client['socket']): Client {
    const client = new Client(++this.lastId, this, socket);
    this.clients.set(client.id, client);
    return client;
  }

  /** Runs all that can be run. Call it after changing `state` or `isPaused`. */
  turn(): void {
    if (this.state === 'silent') return;
    for (let ranAny = true; ranAny;) {
      ranAny = false;
      for (const client of this.clients.values()) {
        while (client.input.length > 0 && !this.mustWait(client)) {
          this.answer(client, client.input.shift());
          ranAny = true;
        }
      }
    }
    this.tracking.endTurn();
  }

  call(client: Client, [name, ...args]: string[]): string | undefined {
    const command = this.commands[(name = name.toLowerCase())];
    const reply = command.run(client, args, this);
    this.calls.set(name, (this.calls.get(name) ?? 0) + 1);
    if (command.access === 'read') this.tracking.remember(client, command.keys(args));
    if (command.access === 'write' && reply)
      this.observer.onWrite?.(client, [name, ...args], reply);
    return reply;
  }

  private mustWait({ id, blockedOn, input, queued }: Client): boolean {
    if (blockedOn || !this.clients.has(id)) return true;
    if (!this.isPaused) return false;
    const writes = ([name]: string[]) => this.commands[name.toLowerCase()]?.access === 'write';
    const isExec = input[0][0].toLowerCase() === 'exec';
    // Redis 5 can only pause everything.
    return !this.isModern || writes(input[0]) || (isExec && !!queued?.some(writes));
  }

  private answer(client: Client, args: string[]): void {
    const name = args[0].toLowerCase();
    this.step++;
    const pushes = (client.heldBack = []);
    const reply = this.refuse(client, name, args) ?? this.queueOrCall(client, name, args);
    client.heldBack = undefined;
    if (reply === undefined) this.block(client, args);
    else client.send(reply + pushes.join(''));
    if (!client.queued && name !== 'client') client.isCaching = false;
    if (this.blocked.length > 0 && /^(rpush|exec)$/.test(name)) this.serveBlocked();
  }

  private queueOrCall(client: Client, name: string, args: string[]): string | undefined {
    if (!client.queued || NEVER_QUEUED.test(name)) return this.call(client, args);
    client.queued.push(args);
    return '+QUEUED\r\n';
  }

  private refuse(client: Client, name: string, args: string[]): string | undefined {
    const reason = this.reasonToRefuse(client, name, args);
    if (!reason) return undefined;
    if (client.queued) client.isAborted = true;
    if (name !== 'exec' || !this.isModern) return error(reason);
    this.call(client, ['discard']);
    return error(`EXECABORT Transaction discarded because of: ${reason}`);
  }

  private reasonToRefuse(client: Client, name: string, args: string[]): string | undefined {
    const command = this.commands[name];
    if (!command) return `ERR unknown command '${name}'`;
    const isForeign = (key: string) => !key.startsWith(GUEST.prefix);
    if (client.user === GUEST.name && command.keys(args.slice(1)).some(isForeign)) return DENIED;
    if (client.isSubscriber && !WHILE_SUBSCRIBED.test(name)) return 'ERR only (P)SUBSCRIBE here';
    const mayRun = WHILE_BUSY[this.isModern ? 'modern' : 'old'].test(name);
    return this.state === 'busy' && !mayRun ? BUSY : undefined;
  }

  private block(client: Client, args: string[]): void {
    client.blockedOn = args;
    this.blocked = [...this.blocked.filter((one) => one !== client), client];
    const timeOut = () => {
      if (client.blockedOn !== args) return;
      if (this.state !== 'ready') return void this.clock.after(100, timeOut);
      client.unblock(nilArray(client));
      this.turn();
    };
    if (Number(args[2]) > 0) this.clock.after(Number(args[2]) * 1000, timeOut);
  }

  private serveBlocked(): void {
    this.blocked = this.blocked.filter(({ id, blockedOn }) => blockedOn && this.clients.has(id));
    for (const client of this.blocked) {
      const reply = this.call(client, client.blockedOn);
      if (reply) client.unblock(reply);
    }
  }
}
