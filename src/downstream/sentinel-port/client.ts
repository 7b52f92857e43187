// One client of the sentinel port. It is given the settings and the log, and no way to the
// upstream, the cache or the Redis port's clients, so nothing that it sends can reach them.
import { createHash, timingSafeEqual } from 'node:crypto';
import { word } from '../../commands/arguments.js';
import type { Args } from '../../commands/command.js';
import { readSecretFile } from '../../config/secret.js';
import type { Settings } from '../../config/settings.js';
import { reasonOf } from '../../io/reason.js';
import {
  array,
  bulk,
  bulks,
  type Bytes,
  detach,
  error,
  fromText,
  integer,
  isError,
  map,
  nil,
  OK,
  type Protocol,
  verbatim,
} from '../../resp/encode.js';
import { NO_PASSWORD_SET, WRONG_PASSWORD } from '../../upstream/access/logins.js';
import { HELLO_NEEDS_AUTH, NO_RESP3, SYNTAX_ERROR, unknownCommand } from '../local/errors.js';
import { announced, type Endpoint, stableId } from '../own-address.js';
import type { ServerServices } from '../server.js';
import { answerSentinel, type Asker, groupName } from './group.js';

const VERSION = '7.4.0';
/** A real sentinel has about thirty channels. */
const MOST_SUBSCRIPTIONS = 128;
const LONGEST_CHANNEL = 256;
const NO_AUTH = error('NOAUTH Authentication required.');
const TOO_MANY = error(
  `ERR Trackside: the sentinel port takes ${MOST_SUBSCRIPTIONS} subscriptions of up to ${LONGEST_CHANNEL} bytes`,
);
const BEFORE_AUTH = new Set(['auth', 'hello', 'quit']);
const NEEDS_ARGUMENT = new Set(['auth', 'client', 'sentinel', 'subscribe', 'psubscribe']);
/** Clients such as rueidis set up every connection alike. With no keys here, these change nothing. */
const IDLE_SWITCHES = new Set(['tracking', 'no-evict', 'no-touch', 'capa']);
const WHILE_SUBSCRIBED = /^(p?(un)?subscribe|ping|quit)$/;

const digest = (text: Bytes): Buffer => createHash('sha256').update(text, 'latin1').digest();

const hasPassword = (settings: Settings): boolean =>
  (settings.sentinelListenPassword ?? settings.sentinelListenPasswordFile) !== undefined;

export class SentinelClient implements Asker {
  protocol: Protocol = 2;
  library = '';
  hasAskedForPrimary = false;
  hasQuit = false;
  private isLoggedIn: boolean;
  private name: Bytes = '';
  /** Nothing is ever published on them, since the primary never changes. */
  private readonly subscriptions = { '': new Set<Bytes>(), p: new Set<Bytes>() };

  constructor(
    readonly services: ServerServices,
    private readonly id: number,
    readonly address: string,
    /** The host that it connected to, with the Redis port. */
    private readonly reached: Endpoint,
  ) {
    this.isLoggedIn = !hasPassword(services.settings);
  }

  get primary(): Endpoint {
    return announced(this.services.settings, this.reached);
  }

  answer(args: Args): Bytes {
    const name = word(args[0]);
    if (NEEDS_ARGUMENT.has(name) && args.length < 2)
      return error(`ERR wrong number of arguments for '${name}' command`);
    if (!this.isLoggedIn && !BEFORE_AUTH.has(name)) return NO_AUTH;
    const isSubscriber = this.protocol === 2 && this.subscriptionCount > 0;
    if (isSubscriber && !WHILE_SUBSCRIBED.test(name))
      return error(
        'ERR only (P)SUBSCRIBE / (P)UNSUBSCRIBE / PING / QUIT are allowed in this context',
      );
    switch (name) {
      case 'sentinel':
        return answerSentinel(this, args);
      case 'ping':
        if (isSubscriber) return bulks(['pong', args[1] ?? '']);
        return args[1] === undefined ? '+PONG\r\n' : bulk(args[1]);
      case 'auth':
        if (args.length > 3) return SYNTAX_ERROR;
        return this.logIn(args.length === 3 ? args[1] : undefined, args.at(-1)!);
      case 'hello':
        return this.hello(args);
      case 'client':
        return this.client(args);
      case 'info':
        return this.info();
      case 'role':
        return array([bulk('sentinel'), bulks([groupName(this.services.settings)])]);
      case 'subscribe':
      case 'psubscribe':
      case 'unsubscribe':
      case 'punsubscribe':
        return this.subscribe(name, args.slice(1));
      case 'quit':
        this.hasQuit = true;
        return OK;
      default:
        return unknownCommand(args);
    }
  }

  private get subscriptionCount(): number {
    return this.subscriptions[''].size + this.subscriptions.p.size;
  }

  /** The port has no users, so any name goes with its password. */
  private logIn(user: Bytes | undefined, password: Bytes): Bytes {
    const { settings, counters, log } = this.services;
    if (!hasPassword(settings)) return user === undefined ? NO_PASSWORD_SET : OK;
    const wanted = this.readPassword();
    if (wanted !== undefined && timingSafeEqual(digest(password), digest(fromText(wanted)))) {
      this.isLoggedIn = true;
      return OK;
    }
    counters.failedLogins++;
    log.warn({ client: this.address }, 'A client failed to log in to the sentinel port');
    return WRONG_PASSWORD;
  }

  private readPassword(): string | undefined {
    const { settings, log } = this.services;
    const path = settings.sentinelListenPasswordFile;
    try {
      return path ? readSecretFile(path) : settings.sentinelListenPassword;
    } catch (thrown) {
      log.warn({ reason: reasonOf(thrown) }, 'Cannot read --sentinel-listen-password-file');
      return undefined;
    }
  }

  private hello(args: Args): Bytes {
    const { settings } = this.services;
    const version = args[1] === undefined ? this.protocol : Number(args[1]);
    if (version !== 2 && version !== 3) return error('NOPROTO unsupported protocol version');
    if (version === 3 && !settings.resp3) return NO_RESP3;
    for (let at = 2; at < args.length; at++) {
      const option = word(args[at]);
      let reply = OK;
      if (option === 'auth' && at + 2 < args.length) reply = this.logIn(args[++at], args[++at]!);
      else if (option === 'setname' && at + 1 < args.length) this.name = detach(args[++at]!);
      else reply = error(`ERR Syntax error in HELLO option '${args[at]}'`);
      if (isError(reply)) return reply;
    }
    if (!this.isLoggedIn) return HELLO_NEEDS_AUTH;
    this.protocol = version;
    const fields = Object.entries({
      server: bulk(fromText(settings.helloServer)),
      version: bulk(fromText(settings.helloVersion ?? VERSION)),
      proto: integer(version),
      id: integer(this.id),
      mode: bulk('sentinel'),
      modules: array([]),
    });
    return map(
      fields.flatMap(([name, value]) => [bulk(name), value]),
      version,
    );
  }

  private client(args: Args): Bytes {
    const subcommand = word(args[1]);
    if (subcommand === 'id') return integer(this.id);
    if (subcommand === 'getname') return this.name ? bulk(this.name) : nil(this.protocol);
    if (IDLE_SWITCHES.has(subcommand) && args.length > 2) return OK;
    if (subcommand === 'setname' && args.length === 3) this.name = detach(args[2]!);
    else if (subcommand === 'setinfo' && args.length === 4) {
      if (word(args[2]) === 'lib-name') this.library = detach(args[3]!);
    } else return error('ERR unknown subcommand or wrong number of arguments for CLIENT');
    return OK;
  }

  private info(): Bytes {
    const { settings } = this.services;
    const { host, port } = this.primary;
    const lines = [
      '# Server',
      `redis_version:${VERSION}`,
      'redis_mode:sentinel',
      `run_id:${stableId(settings, 'sentinel')}`,
      '',
      '# Sentinel',
      'sentinel_masters:1',
      'sentinel_tilt:0',
      `master0:name=${groupName(settings)},status=ok,address=${host}:${port},slaves=0,sentinels=1`,
    ];
    return verbatim(lines.map((line) => `${line}\r\n`).join(''), this.protocol);
  }

  private subscribe(verb: string, named: Args): Bytes {
    const held = this.subscriptions[verb.startsWith('p') ? 'p' : ''];
    const isLeaving = verb.includes('unsub');
    const isTooMany =
      this.subscriptionCount + named.filter((name) => !held.has(name)).length >
        MOST_SUBSCRIPTIONS || named.some(({ length }) => length > LONGEST_CHANNEL);
    if (!isLeaving && isTooMany) return TOO_MANY;
    const confirm = (name: Bytes): Bytes =>
      `${this.protocol === 3 ? '>' : '*'}3\r\n${bulk(verb)}${name}${integer(this.subscriptionCount)}`;
    const confirmations = (named.length > 0 ? named : [...held]).map((name) => {
      if (isLeaving) held.delete(name);
      else held.add(detach(name));
      return confirm(bulk(name));
    });
    return confirmations.join('') || confirm(nil(this.protocol));
  }
}
