import { bulk, type Bytes } from '../../resp/encode.js';

const MESSAGE = `*3\r\n${bulk('message')}`;
const PATTERN_MESSAGE = `*4\r\n${bulk('pmessage')}`;
const DOLLAR = 0x24;
const STAR = 0x2a;
const CR = 0x0d;
const MINUS = 0x2d;
const ZERO = 0x30;

/** Published text, the keys of an invalidation, or null for a flush. */
export type Payload = Bytes | Bytes[] | null;
export type OnMessage = (channel: Bytes, payload: Payload) => void;

/** Reads messages straight from their frames, since there can be one for every write anywhere. */
export class MessageReader {
  private at = 0;

  constructor(private readonly onMessage: OnMessage) {}

  /** False if the frame, which must be whole, is a reply and not a message. */
  read(frame: Bytes): boolean {
    if (frame.startsWith(PATTERN_MESSAGE)) {
      this.at = PATTERN_MESSAGE.length;
      const patternLength = this.nextSize(frame);
      this.at += patternLength + 2;
    } else if (frame.startsWith(MESSAGE)) this.at = MESSAGE.length;
    else return false;
    this.onMessage(this.nextBulk(frame), this.payload(frame));
    return true;
  }

  /** A flush comes as a null, in the protocol of the link that the server tracks keys for. */
  private payload(frame: Bytes): Payload {
    const type = frame.charCodeAt(this.at);
    if (frame.charCodeAt(this.at + 1) === MINUS) return null;
    if (type === DOLLAR) return this.nextBulk(frame);
    if (type !== STAR) return null;
    const keys: Bytes[] = [];
    for (let left = this.nextSize(frame); left > 0; left--) keys.push(this.nextBulk(frame));
    return keys;
  }

  private nextBulk(frame: Bytes): Bytes {
    const length = this.nextSize(frame);
    const start = this.at;
    this.at += length + 2;
    return frame.slice(start, start + length);
  }

  private nextSize(frame: Bytes): number {
    let at = this.at + 1;
    let size = 0;
    for (; at < frame.length && frame.charCodeAt(at) !== CR; at++) {
      size = size * 10 + frame.charCodeAt(at) - ZERO;
    }
    this.at = at + 2;
    return size;
  }
}
