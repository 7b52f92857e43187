import type { Bytes } from './encode.js';

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };
const SPACE = /[ \t\n\v\f\r]/;
const WORD_END = /[ \t\n\r]/;

/** The words of an inline command, quoted as Redis allows. Nothing if its quotes do not balance. */
export function splitInline(wholeLine: Bytes): Bytes[] | undefined {
  const [line = ''] = wholeLine.split('\0', 1);
  const words: Bytes[] = [];
  for (let at = 0; at < line.length; at++) {
    if (SPACE.test(line.charAt(at))) continue;
    let word = '';
    for (; at < line.length && !WORD_END.test(line.charAt(at)); at++) {
      const character = line.charAt(at);
      if (character !== '"' && character !== "'") {
        word += character;
        continue;
      }
      const quoted = readQuoted(line, at);
      if (!quoted) return undefined;
      word += quoted.text;
      at = quoted.end;
      if (at < line.length && !SPACE.test(line.charAt(at))) return undefined;
      break;
    }
    words.push(word);
  }
  return words;
}

function readQuoted(line: Bytes, start: number): { text: Bytes; end: number } | undefined {
  const quote = line.charAt(start);
  let text = '';
  for (let at = start + 1; at < line.length; at++) {
    const character = line.charAt(at);
    const next = line.charAt(at + 1);
    if (character === quote) return { text, end: at + 1 };
    if (character !== '\\' || next === '' || (quote === "'" && next !== "'")) {
      text += character;
    } else if (/^x[\da-fA-F]{2}$/.test(line.slice(at + 1, at + 4))) {
      text += String.fromCharCode(parseInt(line.slice(at + 2, at + 4), 16));
      at += 3;
    } else {
      text += ESCAPES[next] ?? next;
      at++;
    }
  }
  return undefined;
}
