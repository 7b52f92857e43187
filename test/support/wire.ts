// RESP2 and RESP3 for the test client. It shares no code with src/, so a fault there cannot hide
// itself. Every string is Latin-1: one character is one byte, in both directions.

export type Argument = string | number | bigint | Buffer;

/** An error reply. It is a value: calls resolve with it. */
export class ReplyError extends Error {
  override name = 'ReplyError';
}

/** Maps decode to objects, sets to arrays, and integers beyond 2^53 to bigints. */
export type Value =
  string | number | bigint | boolean | null | ReplyError | Value[] | { [key: string]: Value };

export interface WireFrame {
  value: Value;
  /** The exact bytes. */
  raw: string;
}

export function encode(args: readonly Argument[]): string {
  let text = `*${args.length}\r\n`;
  for (const arg of args) {
    const bytes = Buffer.isBuffer(arg) ? arg.toString('latin1') : String(arg);
    text += `$${bytes.length}\r\n${bytes}\r\n`;
  }
  return text;
}

/** A RESP3 map, or its flat RESP2 form, as an object. */
export function toObject(value: Value): Record<string, Value> {
  if (value instanceof ReplyError) throw value;
  if (typeof value !== 'object' || value === null) throw new Error(`Not a map: ${String(value)}`);
  if (!Array.isArray(value)) return value;
  const entries: [string, Value][] = [];
  for (let i = 0; i < value.length; i += 2) {
    entries.push([value[i] as string, value[i + 1] as Value]);
  }
  return Object.fromEntries(entries);
}

function integer(line: string): number | bigint {
  if (!/^-?\d+$/.test(line)) throw new Error(`Not an integer: ${JSON.stringify(line)}`);
  const value = Number(line);
  return Number.isSafeInteger(value) ? value : BigInt(line);
}

function scalar(type: string, line: string): Value {
  if (type === '+') return line;
  if (type === '-') return new ReplyError(line);
  if (type === ':') return integer(line);
  if (type === '_' && line === '') return null;
  if (type === ',') return Number(line.replace('inf', 'Infinity'));
  if (type === '#') return line === 't';
  if (type === '(') return BigInt(line);
  throw new Error(`Not RESP: ${JSON.stringify((type + line).slice(0, 80))}`);
}

/** Turns a stream, split anywhere, into top-level frames. Throws on anything malformed. */
export class Decoder {
  private text = '';
  private needed = 0;
  private earlierRaw = '';
  private readonly open: { type: string; length: number; items: Value[] }[] = [];

  constructor(private readonly emit: (frame: WireFrame) => void) {}

  /** The bytes of a frame that has begun and not ended. */
  get partial(): string {
    return this.earlierRaw + this.text;
  }

  feed(chunk: string): void {
    const text = (this.text += chunk);
    if (text.length < this.needed) return;
    this.needed = 0;
    let frameStart = 0;
    let at = 0;
    for (let lineEnd; (lineEnd = text.indexOf('\r\n', at)) !== -1;) {
      const type = text.charAt(at);
      const line = text.slice(at + 1, lineEnd);
      let next = lineEnd + 2;
      let value: Value | undefined;
      if (line === '-1' && (type === '$' || type === '*')) {
        value = null;
      } else if ('$=!'.includes(type)) {
        const end = next + Number(integer(line));
        if (end + 2 > text.length) {
          this.needed = end + 2 - at;
          break;
        }
        if (!text.startsWith('\r\n', end)) throw new Error('A bulk string lacks its CRLF');
        const body = text.slice(type === '=' ? next + 'txt:'.length : next, end);
        value = type === '!' ? new ReplyError(body) : body;
        next = end + 2;
      } else if ('*~>%|'.includes(type)) {
        const length = Number(integer(line)) * ('%|'.includes(type) ? 2 : 1);
        this.open.push({ type, length, items: [] });
      } else {
        value = scalar(type, line);
      }
      at = next;
      value = this.nest(value);
      if (value === undefined) continue;
      const raw = this.earlierRaw + text.slice(frameStart, at);
      this.earlierRaw = '';
      frameStart = at;
      this.emit({ value, raw });
    }
    this.earlierRaw += text.slice(frameStart, at);
    this.text = text.slice(at);
  }

  /** Adds a value to the open aggregates, and gives the top-level value once that is whole. */
  private nest(value: Value | undefined): Value | undefined {
    for (let top; (top = this.open.at(-1));) {
      if (value !== undefined) top.items.push(value);
      if (top.items.length < top.length) return undefined;
      this.open.pop();
      if (top.type === '|') value = undefined;
      else value = top.type === '%' ? toObject(top.items) : top.items;
    }
    return value;
  }
}
