import { dirname, resolve } from 'node:path';
import { isMap, isScalar, isSeq, LineCounter, type ParsedNode, parseDocument } from 'yaml';
import { ConfigError } from './error.js';
import { FILE_KEYS, SETTING_KEYS } from './schema.js';
import type { Given } from './source.js';
import { kebabCase, nearest, spelledAs } from './spelling.js';
import { suggestionFor } from './suggestion.js';
import { readTextFile } from './text-file.js';

const QUOTE_IT = 'Put quotes around a value that has special characters.';

/** Reads YAML, and so JSON too. No error quotes the file's values, which may be passwords. */
export function readConfigFile(path: string): Given[] {
  const lineCounter = new LineCounter();
  const at = (offset: number) => `${path}:${lineCounter.linePos(offset).line}`;
  // People put // comments in JSON, and no line of valid settings begins that way.
  const text = readTextFile(path)
    .replace(/\r\n?/g, '\n')
    .replace(/^[ \t]*\/\/.*/gm, '');
  const { contents, errors, warnings } = parseDocument(text, {
    lineCounter,
    // Every value stays text, so that a password such as 0123 or 1e5 is not read as a number.
    schema: 'failsafe',
    uniqueKeys: false,
  });
  const pasted = text.search(/^[\w" -]*:?\u00a0/m);
  if (pasted !== -1) {
    throw new ConfigError(`${at(pasted)}: has a no-break space. Type an ordinary one instead.`);
  }
  const fence = text.search(/^```/m);
  if (fence !== -1)
    throw new ConfigError(`${at(fence)}: is a Markdown fence. Remove both of them.`);
  const [fault] = [...errors, ...warnings];
  if (fault) {
    const cause = fault.code.toLowerCase().replaceAll('_', ' ');
    throw new ConfigError(`${at(fault.pos[0])}: not valid YAML or JSON (${cause}). ${QUOTE_IT}`);
  }
  if (contents === null || isNull(contents)) return [];
  if (!isMap(contents)) {
    throw new ConfigError(`${path} must hold lines such as "upstream: redis://127.0.0.1:6379".`);
  }

  const given = new Map<string, Given>();
  for (const pair of contents.items) {
    const written = isScalar(pair.key) ? String(pair.key.value) : '';
    const place = at(pair.key.range[0]);
    const key = spelledAs(written, SETTING_KEYS);
    if (key === undefined) throw unknownKey(place, written);
    const name = `${place}: ${written}`;
    if (given.has(key)) throw new ConfigError(`${name} is set twice. Keep one.`);
    let value = valueOf(pair.value, name);
    if (FILE_KEYS.includes(key) && typeof value === 'string') value = resolve(dirname(path), value);
    given.set(key, { key, value, name });
  }
  return [...given.values()];
}

function unknownKey(place: string, written: string): ConfigError {
  // With no space after the colon, the value is part of the key.
  const word = /^[^:=]*/.exec(written)?.[0] ?? '';
  const choices = SETTING_KEYS.map(kebabCase);
  return new ConfigError(
    word === written
      ? `${place}: ${word} is not a setting. ${suggestionFor(word, choices, '')}`
      : `${place}: write a colon and a space after the key, as in "${nearest(word, choices)}: value".`,
  );
}

function valueOf(node: ParsedNode | null, name: string): unknown {
  if (node === null) return undefined;
  if (isSeq(node)) return node.items.map((item) => valueOf(item, name));
  if (isMap(node)) throw new ConfigError(`${name} cannot hold other keys. ${QUOTE_IT}`);
  // YAML reads *word as an alias, &word as an anchor and #word as a comment.
  if (!isScalar(node) || node.anchor || (node.value === '' && /^\S/.test(node.comment ?? ''))) {
    throw new ConfigError(`${name} begins with *, & or #. ${QUOTE_IT}`);
  }
  return isNull(node) || node.value === '' ? undefined : node.value;
}

function isNull(node: ParsedNode): boolean {
  return isScalar(node) && node.type === 'PLAIN' && /^(|~|null)$/i.test(String(node.value));
}
