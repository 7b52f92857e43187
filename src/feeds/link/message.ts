import { bulk, type Bytes } from '../../resp/encode.js';
import { INVALIDATIONS } from '../../upstream/links/feed-names.js';

/** These follow the frame's type, which is an array in RESP2 and a push in RESP3. */
const MESSAGE = `3\r\n${bulk('message')}`;
const PATTERN_MESSAGE = `4\r\n${bulk('pmessage')}`;
const INVALIDATION_PUSH = `>2\r\n${bulk('invalidate')}`;
/** The only pushes that answer a command. */
const CONFIRMATION = /^>3\r\n\$\d+\r\n(p?(un)?|s)subscribe\r\n/;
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
    if (frame.startsWith(PATTERN_MESSAGE, 1)) {
      this.at = 1 + PATTERN_MESSAGE.length;
      const patternLength = this.nextSize(frame);
      this.at += patternLength + 2;
    } else if (frame.startsWith(MESSAGE, 1)) this.at = 1 + MESSAGE.length;
    else return frame.startsWith('>') && this.readOtherPush(frame);
    this.onMessage(this.nextBulk(frame), this.payload(frame));
    return true;
  }

  /** An unknown push that was taken for a PONG would end a fence early. */
  private readOtherPush(frame: Bytes): boolean {
    if (!frame.startsWith(INVALIDATION_PUSH)) return !CONFIRMATION.test(frame);
    this.at = INVALIDATION_PUSH.length;
    this.onMessage(INVALIDATIONS, this.payload(frame));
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
