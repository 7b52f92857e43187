import { Queue } from '../structures/queue.js';
import { type Bytes, SHORTEST_SHARED_SLICE } from './encode.js';
import { splitInline } from './inline.js';
import { Request } from './request.js';

const STAR = 0x2a;
const DOLLAR = 0x24;
const CR = 0x0d;
const LF = 0x0a;
const ZERO = 0x30;
const LARGEST_COUNT = 2 ** 31 - 1;
/** Redis's own limit. Anything longer is an error upstream too, so it needs no mention of ours. */
const LARGEST_REDIS_BULK = 512 * 1024 * 1024;
/** At these values a limit is Redis's own, and its error has Redis's exact words. */
const AS_IN_REDIS = { inline: 64 * 1024, strangerBulk: 16 * 1024, strangerArguments: 10 };

interface RequestLimits {
  readonly maxBulkSize: number;
  readonly maxRequestSize: number;
  readonly maxArguments: number;
  readonly maxInlineLength: number;
  readonly maxUnauthenticatedBulkSize: number;
  readonly maxUnauthenticatedArguments: number;
}

type Limit = 'bulk_size' | 'request_size' | 'arguments' | 'inline_length' | 'unauthenticated';

/** Input after which nothing more can be read. */
export class Malformed {
  constructor(
    /** What follows "Protocol error: ". */
    readonly message: Bytes,
    readonly limit?: Limit,
  ) {}
}

/** A frame that has been found, and that no object has been made for. */
const WHOLE = true;
type Found = typeof WHOLE | Request | Malformed | undefined;

/** Cuts a client's input into requests, in time linear in its length however it is split. */
export class RequestFramer {
  /** Until it is set, only small frames are taken. */
  authenticated = false;
  /** When the input that is being framed came. */
  arrivedAt = 0;
  /** How many requests have been taken. */
  taken = 0;
  // After `peek`, the next frame lies in `text` from `start` to `at`. It has `count` arguments, and
  // the one after the name lies from `keyStart` to `keyEnd`.
  text: Bytes = '';
  start = 0;
  /** Lies beyond `text` while a bulk string is being skipped. */
  at = 0;
  count = 0;
  keyStart = 0;
  keyEnd = 0;
  private readonly chunks = new Queue<Bytes>();
  /** In step with `chunks`. */
  private readonly arrivals = new Queue<number>();
  private queuedBytes = 0;
  /** The current frame's earlier part, if it began in another chunk. */
  private carried: Bytes = '';
  private found: Found = undefined;
  private missing = 0;
  /** `at` is where a bulk string ends, before its line break. */
  private atBulkEnd = false;
  private nameEnd = 0;
  private nameLength = 0;
  private lastName: Bytes = '';
  /** Redis 7.0 does not check line breaks. Others do, and would close a shared link. */
  private regular = true;
  private headerValue = 0;

  constructor(private readonly limits: RequestLimits) {}

  /** Bytes received that `next` has not looked at yet. */
  get backlog(): number {
    return this.queuedBytes + Math.max(this.text.length - this.at, 0);
  }

  /** The backlog, and the part of a request that has been looked at and is not whole yet. */
  get size(): number {
    return this.backlog + this.carried.length;
  }

  /** The next byte to come starts a request. */
  get isEmpty(): boolean {
    return this.missing === 0 && this.backlog === 0 && !this.found;
  }

  push(chunk: Bytes, arrivedAt = 0): void {
    this.arrivals.push(arrivedAt);
    this.chunks.push(chunk);
    this.queuedBytes += chunk.length;
  }

  /** Nothing when more input is needed. */
  next(): Request | Malformed | undefined {
    const found = this.find();
    this.found = undefined;
    const request = found === WHOLE ? this.finish() : found;
    if (!(request instanceof Request)) return request;
    request.number = ++this.taken;
    request.arrivedAt = this.arrivedAt;
    return request;
  }

  /** The next request's name, if its frame is well formed and came in one piece. It takes nothing. */
  peek(): Bytes | undefined {
    const isInPlace = this.find() === WHOLE && this.regular && this.carried.length === 0;
    return isInPlace ? this.nameIn(this.text, this.start) : undefined;
  }

  /** Takes the frame that `peek` has found, without making a request of it. */
  skip(): void {
    this.found = undefined;
    this.taken++;
  }

  private find(): Found {
    while (!this.found) {
      const before = this.at;
      if ((this.found = this.scan())) break;
      const skippedEmptyRequest = this.missing === 0 && this.at > before;
      if (!skippedEmptyRequest && !this.advance()) break;
    }
    return this.found;
  }

  private advance(): boolean {
    const { text, at } = this;
    const chunk = this.chunks.shift();
    if (chunk === undefined && at < text.length) return false;
    if (this.missing > 0) this.carried += text.slice(this.start, at);
    this.text = at < text.length ? text.slice(at) + chunk : (chunk ?? '');
    this.at = Math.max(at - text.length, 0);
    this.start = 0;
    this.arrivedAt = this.arrivals.shift() ?? this.arrivedAt;
    this.queuedBytes -= chunk?.length ?? 0;
    return chunk !== undefined;
  }

  private scan(): Found {
    const { text } = this;
    if (this.missing === 0) {
      if (this.at >= text.length) return undefined;
      this.start = this.at;
      this.regular = true;
      if (text.charCodeAt(this.at) !== STAR) return this.scanInline();
      if (!this.readHeader()) return this.checkUnfinished('too big mbulk count string');
      const fault = this.checkCount(this.headerValue);
      if (fault || this.headerValue <= 0) return fault;
      this.count = this.missing = this.headerValue;
    }
    for (; this.missing > 0; this.missing--) {
      if (!this.atBulkEnd) {
        const header = this.at;
        if (!this.readHeader()) return this.checkUnfinished('too big bulk count string');
        if (text.charCodeAt(header) !== DOLLAR) {
          return new Malformed(`expected '$', got '${text.charAt(header)}'`);
        }
        const fault = this.checkLength(this.headerValue);
        if (fault) return fault;
        this.at += this.headerValue;
        this.atBulkEnd = true;
        if (this.missing === this.count) {
          this.nameLength = this.headerValue;
          this.nameEnd = this.carried.length + this.at - this.start;
        } else if (this.missing === this.count - 1) {
          this.keyStart = this.at - this.headerValue;
          this.keyEnd = this.at;
        }
      }
      const { at } = this;
      if (at + 2 > text.length) return undefined;
      if (text.charCodeAt(at) !== CR || text.charCodeAt(at + 1) !== LF) this.regular = false;
      this.at = at + 2;
      this.atBulkEnd = false;
    }
    return WHOLE;
  }

  private finish(): Request {
    const frame = this.carried + this.text.slice(this.start, this.at);
    this.carried = '';
    const request = new Request(frame, this.nameIn(frame, 0), this.count, undefined);
    return this.regular ? request : Request.of(request.args);
  }

  /** Gives the last name again if it is the same, since that string has been hashed already. */
  private nameIn(frame: Bytes, offset: number): Bytes {
    const { lastName, nameLength } = this;
    const nameEnd = offset + this.nameEnd;
    const start = nameEnd - nameLength;
    let isSame = lastName.length === nameLength;
    for (let at = 0; isSame && at < nameLength; at++) {
      isSame = frame.charCodeAt(start + at) === lastName.charCodeAt(at);
    }
    if (isSame) return lastName;
    const name = frame.slice(start, nameEnd);
    if (nameLength < SHORTEST_SHARED_SLICE) this.lastName = name;
    return name;
  }

  /** Steps over the line at `at` if it is complete, leaving its number or NaN in `headerValue`. */
  private readHeader(): boolean {
    const { text } = this;
    const first = this.at + 1;
    let end = first;
    let value = 0;
    for (let digit; end < text.length; end++) {
      digit = text.charCodeAt(end) - ZERO;
      if (digit < 0 || digit > 9) break;
      value = value * 10 + digit;
    }
    if (end + 1 >= text.length) return this.readOddHeader();
    const canonical = end === first + 1 || (end > first && text.charCodeAt(first) !== ZERO);
    if (!canonical || text.charCodeAt(end) !== CR || text.charCodeAt(end + 1) !== LF) {
      return this.readOddHeader();
    }
    if (text.charCodeAt(this.at) === CR) return this.readOddHeader();
    this.headerValue = value;
    this.at = end + 2;
    return true;
  }

  private readOddHeader(): boolean {
    const end = this.text.indexOf('\r', this.at);
    if (end < 0 || end + 2 > this.text.length) return false;
    const digits = this.text.slice(this.at + 1, end);
    this.headerValue = /^(0|-?[1-9]\d{0,17})$/.test(digits) ? Number(digits) : NaN;
    this.regular = false;
    this.at = end + 2;
    return true;
  }

  private checkUnfinished(message: string): Malformed | undefined {
    return this.text.length - this.at > this.limits.maxInlineLength
      ? this.tooLongLine(message)
      : undefined;
  }

  private tooLongLine(message: string): Malformed {
    const isOurs = this.limits.maxInlineLength !== AS_IN_REDIS.inline;
    return new Malformed(message + (isOurs ? over('max-inline-length') : ''), 'inline_length');
  }

  private checkCount(count: number): Malformed | undefined {
    if (!(count <= LARGEST_COUNT)) return new Malformed('invalid multibulk length');
    if (!this.authenticated && count > this.limits.maxUnauthenticatedArguments) {
      const isOurs = this.limits.maxUnauthenticatedArguments !== AS_IN_REDIS.strangerArguments;
      const cause = isOurs ? over('max-unauthenticated-arguments') : '';
      return new Malformed(`unauthenticated multibulk length${cause}`, 'unauthenticated');
    }
    if (count <= this.limits.maxArguments) return undefined;
    return new Malformed(`invalid multibulk length${over('max-arguments')}`, 'arguments');
  }

  private checkLength(length: number): Malformed | undefined {
    const { limits } = this;
    if (!(length >= 0)) return new Malformed('invalid bulk length');
    if (length > limits.maxBulkSize) {
      const cause = length > LARGEST_REDIS_BULK ? '' : over('max-bulk-size');
      return new Malformed(`invalid bulk length${cause}`, 'bulk_size');
    }
    if (!this.authenticated && length > limits.maxUnauthenticatedBulkSize) {
      const isOurs = limits.maxUnauthenticatedBulkSize !== AS_IN_REDIS.strangerBulk;
      const cause = isOurs ? over('max-unauthenticated-bulk-size') : '';
      return new Malformed(`unauthenticated bulk length${cause}`, 'unauthenticated');
    }
    if (this.carried.length + this.at - this.start + length <= limits.maxRequestSize) return;
    return new Malformed(`too big request${over('max-request-size')}`, 'request_size');
  }

  private scanInline(): Request | Malformed | undefined {
    const end = this.text.indexOf('\n', this.at);
    if (end < 0) return this.checkUnfinished('too big inline request');
    if (end - this.at > this.limits.maxInlineLength) {
      return this.tooLongLine('too big inline request');
    }
    const words = splitInline(this.text.slice(this.at, end).replace(/\r$/, ''));
    if (!words) return new Malformed('unbalanced quotes in request');
    this.at = end + 1;
    return words.length > 0 ? Request.of(words) : undefined;
  }
}

const over = (flag: string): string => ` (over Trackside's --${flag})`;
