// Keys and names come from clients, and are shown to operators in pages and logs.
import { isUtf8 } from 'node:buffer';
import { type Bytes, toText } from '../resp/encode.js';

const LONGEST_NAME = 200;

const hexEscaped = (text: string, encoding: BufferEncoding): string =>
  Buffer.from(text, encoding).toString('hex').replace(/../g, '\\x$&');

/** Characters that hide or reorder text, or steer a terminal, are shown in hex. */
export const visible = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (hidden) => hexEscaped(hidden, 'utf8'));

function escaped(bytes: Bytes): string {
  return isUtf8(Buffer.from(bytes, 'latin1'))
    ? visible(toText(bytes))
    : bytes.replace(/[^ -~]/g, (byte) => hexEscaped(byte, 'latin1'));
}

/** Shows UTF-8 as text and other bytes in hex, and cuts a long name short. */
export function readable(bytes: Bytes): string {
  if (bytes.length < LONGEST_NAME) return escaped(bytes);
  // The last character may have been cut in two, which would turn the whole name into hex.
  const start = bytes.slice(0, LONGEST_NAME).replace(/[\xc0-\xff][\x80-\xbf]{0,3}$/, '');
  return `${escaped(start)}…`;
}
