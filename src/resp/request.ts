import { bulks, type Bytes } from './encode.js';

const CR = 0x0d;
const ZERO = 0x30;

/** One command, as a well-formed array of bulk strings. */
export class Request {
  /** Its place among its client's requests, from 1. */
  number = 0;
  /** When its last byte came from the client. Missing on a request that the proxy has made. */
  arrivedAt: number | undefined = undefined;

  constructor(
    readonly frame: Bytes,
    readonly name: Bytes,
    /** Counts the name. */
    readonly count: number,
    private parsed: readonly Bytes[] | undefined,
  ) {}

  static of(args: readonly Bytes[]): Request {
    return new Request(bulks(args), args[0] ?? '', args.length, args);
  }

  /** Cut out only on demand: forwarding and cache hits need none. */
  get args(): readonly Bytes[] {
    return (this.parsed ??= argumentsOf(this.frame, this.count));
  }
}

function argumentsOf(frame: Bytes, count: number): Bytes[] {
  const args = new Array<Bytes>(count);
  let at = 2;
  while (frame.charCodeAt(at) !== CR) at++;
  for (let index = 0; index < count; index++) {
    let length = 0;
    at += '\r\n$'.length;
    for (let code; (code = frame.charCodeAt(at)) !== CR; at++) length = length * 10 + code - ZERO;
    at += 2 + length;
    args[index] = frame.slice(at - length, at);
  }
  return args;
}
