// The entries, packed into one buffer outside the JavaScript heap. The buffer begins with two hash
// tables, one by ID and one by key, and the rest is an arena with a block for each entry:
//
//   | fields | ID | reply | padding | a link for each key |
//
// `at` is where a block starts, in words. It is good only until the store next changes.
import type { Bytes } from '../resp/encode.js';
import { hash, hashOfBytes, hashOfWords } from '../structures/hash.js';
import { Arena, type Tenants } from './arena.js';
import type { Entry, Fill } from './entry.js';
import { NO_READER, Readers } from './readers.js';

export const NOWHERE = 0;
/** Node 20 reads the wrong place in a buffer beyond this. */
export const LARGEST_STORE = 2 ** 31 - 8;
const BYTES_PER_BUCKET = 256;
/** Each hit earns an entry one more round of the arena's hand, up to this many. */
const MOST_ROUNDS = 3;

// A link in a table's chain. `BACK` is the word that points to it. The rest is only for a key.
const [NEXT, BACK, HASH, OWNER, START, LENGTH, DEADLINE, KEY_WORDS] = [0, 1, 2, 3, 4, 5, 6, 8];
// A block's fields, by word. Word 0 is the arena's, and a time takes two.
const [ID_LINK, SERIAL, ID_LENGTH, REPLY_LENGTH, LISTED] = [1, 4, 5, 6, 7];
const [EXPIRES_AT, HIT_AT, TOUCHED_AT, READERS_ERA, READERS, ID] = [10, 12, 14, 16, 17, 20];
// Words 8 and 9 hold the small fields, given here by byte.
const [KEY_COUNT, COMMAND, KIND, ROUNDS, HITS, MUST_CONFIRM] = [32, 34, 36, 37, 38, 39];

let lastSerial = 0;

/** The same hash as `findBytes` takes of the tag and the frame. */
export function hashOfId(id: Bytes): number {
  const tag = tagOf(id);
  return hashOfWords(hash(tag), id, tag.length);
}

export const tagOf = (id: Bytes): Bytes => id.slice(0, Math.max(id.indexOf('*'), 0));

const wordsFor = ({ id, reply, keys }: Fill): number =>
  ID + 2 * Math.ceil((id.length + reply.length) / 8) + KEY_WORDS * keys.length;

/** Any place with a key's bytes will do, and keys mostly come in order. */
function startsOf(keys: readonly Bytes[], id: Bytes): number[] {
  let start = 0;
  return keys.map((key) => {
    start = id.indexOf(key, start);
    if (start < 0) start = id.indexOf(key);
    if (start < 0) throw new Error('A key is not in its request');
    return start;
  });
}

export class Store implements Tenants {
  size = 0;
  /** How many of the entries have served a hit. */
  usedEntries = 0;
  readonly readers = new Readers();
  private arena: Arena;
  private readonly buckets: number;
  private readonly buffer: Buffer;
  private readonly view: DataView;
  private readonly words: Int32Array;
  private readonly times: Float64Array;
  /** The entries with hits that `takeHits` has not taken. Each has its place in `LISTED`. */
  private listed: number[] = [];

  /** `evict` is given an entry that must make room for another, and must `remove` it. */
  constructor(
    readonly limit: number,
    readonly evict: (at: number) => void,
  ) {
    const length = 8 * Math.floor(Math.max(limit, 16) / 8);
    const memory = new ArrayBuffer(length);
    this.buffer = Buffer.from(memory);
    this.view = new DataView(memory);
    this.words = new Int32Array(memory);
    this.times = new Float64Array(memory);
    this.buckets = 1 << Math.log2(Math.max(length / BYTES_PER_BUCKET, 1));
    this.arena = new Arena(this.words, 2 * this.buckets);
  }

  get bytes(): number {
    return this.size > 0 ? 4 * (2 * this.buckets + this.arena.used) : 0;
  }

  find(id: Bytes): number {
    const idHash = hashOfId(id);
    for (let link = this.firstOfId(idHash); link; link = this.next(link, idHash)) {
      if (this.text(link - ID_LINK, 0, ID_LENGTH) === id) return link - ID_LINK;
    }
    return NOWHERE;
  }

  /** Finds the entry whose ID is the tag followed by exactly these bytes. */
  findBytes(tag: Bytes, input: DataView, start: number, end: number): number {
    const idHash = hashOfBytes(hash(tag), input, start, end);
    for (let link = this.firstOfId(idHash); link; link = this.next(link, idHash)) {
      if (this.spells(link - ID_LINK, tag, input, start, end)) return link - ID_LINK;
    }
    return NOWHERE;
  }

  findAgain({ hash: idHash, serial }: Entry): number {
    for (let link = this.firstOfId(idHash); link; link = this.next(link, idHash)) {
      if (this.words[link - ID_LINK + SERIAL] === serial) return link - ID_LINK;
    }
    return NOWHERE;
  }

  hasKey(keyHash: number): boolean {
    return this.firstOfKey(keyHash) !== NOWHERE;
  }

  /** Every entry that depends on the key, and once in a long while one of another key. */
  findByKey(keyHash: number): number[] {
    const found: number[] = [];
    for (let link = this.firstOfKey(keyHash); link; link = this.next(link, keyHash)) {
      const at = this.words[link + OWNER]!;
      // Two of an entry's keys may have one hash, and their links are then neighbours.
      if (at !== found.at(-1)) found.push(at);
    }
    return found;
  }

  entryAt(at: number): Entry {
    const { words, times } = this;
    const id = this.text(at, 0, ID_LENGTH);
    const [keys, deadlines]: [Bytes[], number[]] = [[], []];
    for (let link = this.keysAt(at); link < at + words[at]!; link += KEY_WORDS) {
      keys.push(id.slice(words[link + START], words[link + START]! + words[link + LENGTH]!));
      deadlines.push(times[(link + DEADLINE) >> 1]!);
    }
    const [serial, mustConfirm] = [words[at + SERIAL]!, this.mustConfirm(at)];
    return { id, hash: this.hashAt(at), serial, keys, deadlines, mustConfirm };
  }

  hashAt(at: number): number {
    return this.words[at + ID_LINK + HASH]!;
  }

  commandAt(at: number): number {
    return this.view.getUint16(4 * at + COMMAND, true);
  }

  mustConfirm(at: number): boolean {
    return this.buffer[4 * at + MUST_CONFIRM] === 1;
  }

  expiresAt(at: number): number {
    return this.times[(at + EXPIRES_AT) >> 1]!;
  }

  /** Minus infinity until its first hit. */
  hitAt(at: number): number {
    return this.times[(at + HIT_AT) >> 1]!;
  }

  wasUsed(at: number): boolean {
    return this.hitAt(at) > -Infinity;
  }

  replyAt(at: number): Bytes {
    return this.text(at, this.words[at + ID_LENGTH]!, REPLY_LENGTH);
  }

  replyLength(at: number): number {
    return this.words[at + REPLY_LENGTH]!;
  }

  /** Gives where the copy ends. The output needs a word of room beyond that. */
  copyReply(at: number, output: Buffer, outputView: DataView, to: number): number {
    const { view } = this;
    const from = 4 * (at + ID) + this.words[at + ID_LENGTH]!;
    const length = this.replyLength(at);
    // A call out of JavaScript costs as much as copying a few hundred bytes here.
    if (length > 400) return to + this.buffer.copy(output, to, from, from + length);
    for (let done = 0; done < length; done += 4) {
      outputView.setInt32(to + done, view.getInt32(from + done, true), true);
    }
    return to + length;
  }

  /** Gives the kind of key that the entry was added with. */
  noteHit(at: number, now: number): number {
    const { buffer } = this;
    if (!this.wasUsed(at)) this.usedEntries++;
    this.times[(at + HIT_AT) >> 1] = now;
    if (buffer[4 * at + ROUNDS]! < MOST_ROUNDS) buffer[4 * at + ROUNDS]!++;
    if (buffer[4 * at + HITS]! < 0xff) buffer[4 * at + HITS]!++;
    this.words[at + LISTED] ||= this.listed.push(at);
    return buffer[4 * at + KIND]!;
  }

  /** Offers the hits of each entry that was hit lately. Those that are not taken keep adding up. */
  takeHits(now: number, takes: (at: number, hits: number, sinceTaken: number) => boolean): void {
    const { buffer, times } = this;
    for (const at of this.listed.splice(0)) {
      this.words[at + LISTED] = 0;
      if (!takes(at, buffer[4 * at + HITS]!, now - times[(at + TOUCHED_AT) >> 1]!)) continue;
      buffer[4 * at + HITS] = 0;
      times[(at + TOUCHED_AT) >> 1] = now;
    }
  }

  /** Remembers the reader. False only if the entry remembered it already. */
  addReader(at: number, reader: number): boolean {
    const { words, readers } = this;
    if (reader === NO_READER) return true;
    if (words[at + READERS_ERA] !== readers.era) this.forgetReaders(at);
    const before = words[at + READERS + (reader >> 5)]!;
    return (words[at + READERS + (reader >> 5)] = before | (1 << (reader & 31))) !== before;
  }

  forgetReaders(at: number): void {
    this.words.fill(0, at + READERS, at + ID);
    this.words[at + READERS_ERA] = this.readers.era;
  }

  fits(fill: Fill): boolean {
    return 2 * this.buckets + wordsFor(fill) <= this.words.length;
  }

  /** The fill must fit. It replaces any entry with its ID. */
  add(fill: Fill, expiresAt: number, kind: number): number {
    const { words, times, buffer, view } = this;
    const { id, reply, keys } = fill;
    const starts = startsOf(keys, id);
    const replaced = this.find(id);
    if (replaced) this.remove(replaced);
    const at = this.arena.allocate(wordsFor(fill), this);
    words.fill(0, at + ID_LINK, at + ID);
    words[at + SERIAL] = lastSerial = (lastSerial + 1) | 0;
    words[at + ID_LENGTH] = buffer.write(id, 4 * (at + ID), id.length, 'latin1');
    words[at + REPLY_LENGTH] = buffer.write(
      reply,
      4 * (at + ID) + id.length,
      reply.length,
      'latin1',
    );
    times[(at + EXPIRES_AT) >> 1] = expiresAt;
    times[(at + HIT_AT) >> 1] = -Infinity;
    times[(at + TOUCHED_AT) >> 1] = fill.readAt;
    view.setUint16(4 * at + KEY_COUNT, keys.length, true);
    view.setUint16(4 * at + COMMAND, fill.command.id, true);
    buffer[4 * at + KIND] = kind;
    buffer[4 * at + MUST_CONFIRM] = Number(fill.mustConfirm);
    this.link(at + ID_LINK, 0, hashOfId(id));
    keys.forEach((key, index) => {
      const link = this.keysAt(at) + index * KEY_WORDS;
      words.set([at, starts[index]!, key.length], link + OWNER);
      times[(link + DEADLINE) >> 1] = fill.deadlines[index]!;
      this.link(link, this.buckets, hash(key));
    });
    this.size++;
    return at;
  }

  remove(at: number): void {
    const { words, listed } = this;
    this.unlink(at + ID_LINK);
    for (let link = this.keysAt(at); link < at + words[at]!; link += KEY_WORDS) this.unlink(link);
    const place = words[at + LISTED]!;
    const last = place > 0 ? listed.pop()! : at;
    if (last !== at) words[(listed[place - 1] = last) + LISTED] = place;
    if (this.wasUsed(at)) this.usedEntries--;
    this.size--;
    this.arena.free(at);
  }

  /** Visits no entry, and only empties the tables. */
  clear(): void {
    this.arena = new Arena(this.words.fill(0, 0, 2 * this.buckets), 2 * this.buckets);
    this.listed = [];
    this.size = this.usedEntries = 0;
  }

  /** Visits the next few entries, which the visitor may remove. */
  visit(count: number, visitor: (at: number) => void): void {
    this.arena.visit(count, visitor);
  }

  spare(at: number): boolean {
    return this.buffer[4 * at + ROUNDS]! > 0 && this.buffer[4 * at + ROUNDS]!-- > 0;
  }

  private keysAt(at: number): number {
    return at + this.words[at]! - KEY_WORDS * this.view.getUint16(4 * at + KEY_COUNT, true);
  }

  private text(at: number, offset: number, lengthField: number): Bytes {
    const start = 4 * (at + ID) + offset;
    return this.buffer.toString('latin1', start, start + this.words[at + lengthField]!);
  }

  private spells(at: number, tag: Bytes, input: DataView, start: number, end: number): boolean {
    const { view } = this;
    if (this.words[at + ID_LENGTH] !== tag.length + end - start) return false;
    let own = 4 * (at + ID);
    for (let index = 0; index < tag.length; index++) {
      if (view.getUint8(own++) !== tag.charCodeAt(index)) return false;
    }
    for (; start + 4 <= end; start += 4, own += 4) {
      if (view.getInt32(own, true) !== input.getInt32(start, true)) return false;
    }
    for (; start < end; start++) if (view.getUint8(own++) !== input.getUint8(start)) return false;
    return true;
  }

  // A bucket is one word, which stands where a link has its `NEXT`.
  private firstOfId(idHash: number): number {
    return this.next(idHash & (this.buckets - 1), idHash);
  }

  private firstOfKey(keyHash: number): number {
    return this.next(this.buckets + (keyHash & (this.buckets - 1)), keyHash);
  }

  /** The next link in the chain that has this hash. */
  private next(link: number, wanted: number): number {
    const { words } = this;
    do link = words[link + NEXT]!;
    while (link !== NOWHERE && words[link + HASH] !== wanted);
    return link;
  }

  private link(link: number, table: number, value: number): void {
    const { words } = this;
    const bucket = table + (value & (this.buckets - 1));
    const next = words[bucket]!;
    words.set([next, bucket, value], link);
    if (next !== NOWHERE) words[next + BACK] = link;
    words[bucket] = link;
  }

  private unlink(link: number): void {
    const { words } = this;
    const next = (words[words[link + BACK]!] = words[link + NEXT]!);
    if (next !== NOWHERE) words[next + BACK] = words[link + BACK]!;
  }
}
