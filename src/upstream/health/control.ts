import { Redis } from 'ioredis';
import type { Address } from '../../config/target.js';
import type { Dialer } from '../links/dialer.js';
import { clock } from '../../io/clock.js';
import { reasonOf } from '../../io/reason.js';

/** A server quotes back the arguments of a command that it does not know, passwords included. */
export const withoutArguments = (message: string): string => message.replace(/,? with args.*/s, '');

/** An error reply that will not pass by itself, as opposed to a lost connection or a busy server. */
export class Refusal {
  constructor(readonly message: string) {}
}

export const hangUpRefusal = (name: string): Refusal =>
  new Refusal(`the upstream closes the connection on ${name}`);

/** Says that --upstream names the wrong thing, which no retry cures. */
export class WrongUpstream extends Error {}

const CLOSED = 'the upstream closed the connection';
const PASSING = /^(BUSY|LOADING|MASTERDOWN|DENIED|ERR max number of clients)/;
const NO_PASSWORD_SET = /no password is set|without any password configured/;

export const isPassing = (message: string): boolean => PASSING.test(message);

export const isReplyError = (thrown: unknown): thrown is Error =>
  thrown instanceof Error && thrown.name === 'ReplyError';

/** A connection for the proxy's own questions. It has no timeouts: a slow server is not a lost one. */
export class Control {
  /** Why the proxy's own credentials were not accepted, if they were not. */
  authRefusal: string | undefined;
  /** The upstream hangs up on these, so they are refused without being sent. */
  fatalCommands: ReadonlySet<string> = new Set();
  /** Resolves, with the reason, once the connection has gone. */
  readonly ended: Promise<string>;
  private lastError: string | undefined;
  private readonly latestInfo = new Map<string, { askedAt: number; text: Promise<unknown> }>();
  private unanswered = 0;
  /** When the last answer came, or else when the oldest unanswered question was asked. */
  private waitingSince = 0;

  private constructor(
    readonly redis: Redis,
    private readonly onRoundTrip?: (ms: number) => void,
  ) {
    redis.on('error', (thrown) => (this.lastError = reasonOf(thrown)));
    this.ended = new Promise((resolve) => {
      redis.once('end', () => resolve(this.lastError ?? CLOSED));
    });
  }

  /** Aborting the signal closes the connection, also after it has opened. */
  static async open(
    dialer: Dialer,
    address: Address,
    signal: AbortSignal,
    auth = dialer.ownAuth(),
    onRoundTrip?: (ms: number) => void,
  ): Promise<Control> {
    signal.throwIfAborted();
    const control = new Control(
      new Redis({
        ...address,
        tls: dialer.tlsOptions(address),
        connectTimeout: dialer.settings.connectTimeout,
        protocol: 2,
        lazyConnect: true,
        disableClientInfo: true,
        disconnectTimeout: 0,
        enableReadyCheck: false,
        enableOfflineQueue: false,
        retryStrategy: () => null,
      }),
      onRoundTrip,
    );
    const close = () => control.close();
    signal.addEventListener('abort', close);
    void control.ended.then(() => signal.removeEventListener('abort', close));
    try {
      await control.redis.connect();
      if (dialer.leadsToProxy(address, control.redis.stream))
        throw new WrongUpstream(
          "it is this proxy's own address. Give --upstream that of the server",
        );
      const answer = auth?.length ? await control.ask(...auth) : undefined;
      if (answer instanceof Refusal && !NO_PASSWORD_SET.test(answer.message)) {
        control.authRefusal = answer.message;
      }
      return control;
    } catch (thrown) {
      control.close();
      if (thrown instanceof WrongUpstream) throw thrown;
      throw new Error(control.lastError ?? reasonOf(thrown), { cause: thrown });
    }
  }

  get isOpen(): boolean {
    return this.redis.status === 'ready';
  }

  /** How long it has been waiting for an answer. */
  get silentMs(): number {
    return this.unanswered > 0 ? clock.tick() - this.waitingSince : 0;
  }

  /** Gives the reply or a `Refusal`. Rejects if the connection is lost or the server is busy. */
  async ask(...[name = '', ...args]: readonly string[]): Promise<unknown> {
    if (this.fatalCommands.has(name)) return hangUpRefusal(name);
    const askedAt = clock.tick();
    if (this.unanswered++ === 0) this.waitingSince = askedAt;
    try {
      return await this.redis.call(name, ...args);
    } catch (thrown) {
      if (isReplyError(thrown) && !isPassing(thrown.message))
        return new Refusal(withoutArguments(thrown.message));
      throw isReplyError(thrown) ? thrown : new Error(this.lastError ?? CLOSED, { cause: thrown });
    } finally {
      this.unanswered--;
      this.waitingSince = clock.tick();
      if (this.isOpen) this.onRoundTrip?.(clock.now - askedAt);
    }
  }

  /**
   * A section of INFO, or from Redis 7 several, or nothing where that is refused. Pollers share an
   * answer that was asked for less than `maxAgeMs` ago.
   */
  async info(section = 'default', maxAgeMs = 0): Promise<Map<string, string> | undefined> {
    let latest = this.latestInfo.get(section);
    if (!latest || clock.tick() - latest.askedAt >= maxAgeMs) {
      latest = { askedAt: clock.tick(), text: this.ask('INFO', ...section.split(' ')) };
      this.latestInfo.set(section, latest);
    }
    const text = await latest.text;
    return typeof text === 'string' ? parseInfo(text) : undefined;
  }

  /** Nothing where CONFIG is refused or the server has no such setting. */
  async setting(name: string): Promise<string | undefined> {
    const pair = await this.ask('CONFIG', 'GET', name);
    return Array.isArray(pair) && typeof pair[1] === 'string' ? pair[1] : undefined;
  }

  close(): void {
    this.redis.disconnect();
  }
}

export function parseInfo(text: string): Map<string, string> {
  return new Map(
    [...text.matchAll(/^([^#:\r\n]+):(.*)$/gm)].map(([, name, value]) => [name!, value!]),
  );
}
