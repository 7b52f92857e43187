// A run: one client's plain commands that travel together as bytes. No object is made for any of
// them, unless one needs a way of its own. `exchangeAt` then gives it that.
import type { Command } from '../commands/command.js';
import type { Bytes } from '../resp/encode.js';
import { Request } from '../resp/request.js';
import type { Exchange, Source } from './exchange.js';

/** In place of a key's hash, for a command that is not known to name exactly one key, first. */
export const NOT_ONE_KEY = -1;
const MARKS = 3;
const CR = 0x0d;
const LF = 0x0a;
const ZERO = 0x30;

export interface RunOwner {
  /** Each command gets exactly one reply. Only on one link do they come in order. */
  onReplyAt(index: number, reply: Bytes, source: Source): void;
  readonly isFenceLikely: boolean;
}

export class Run {
  /** The commands' frames, one after the other. */
  frames: Bytes = '';
  readonly commands: Command[] = [];
  /** Set before it is sent. */
  owner!: RunOwner;
  /** For each command: where its frame ends, its number of arguments, and its key's hash. */
  private readonly marks: number[] = [];

  constructor(readonly arrivedAt: number) {}

  get count(): number {
    return this.commands.length;
  }

  /** Notes a command whose frame ends at `end` in `frames`. */
  mark(command: Command, end: number, argumentCount: number, keyHash: number): void {
    this.commands.push(command);
    this.marks.push(end, argumentCount, keyHash);
  }

  /** Appends a command of another run. */
  copy(from: Run, index: number): void {
    this.frames += from.frameAt(index);
    const command = from.commands[index]!;
    this.mark(command, this.frames.length, from.argumentCountAt(index), from.keyHashAt(index));
  }

  startOf(index: number): number {
    return index === 0 ? 0 : this.marks[(index - 1) * MARKS]!;
  }

  argumentCountAt(index: number): number {
    return this.marks[index * MARKS + 1]!;
  }

  keyHashAt(index: number): number {
    return this.marks[index * MARKS + 2]!;
  }

  /** The argument after the name, cut out without the others. */
  keyAt(index: number): Bytes {
    const { frames } = this;
    let at = this.startOf(index);
    // The frame's header, the name's, and the name, which is a known command's, each end a line.
    for (let lines = 0; lines < 3; at++) if (frames.charCodeAt(at) === LF) lines++;
    let length = 0;
    for (let code; (code = frames.charCodeAt(++at)) !== CR;) length = length * 10 + code - ZERO;
    return frames.slice(at + 2, at + 2 + length);
  }

  requestAt(index: number): Request {
    const { name } = this.commands[index]!;
    const request = new Request(this.frameAt(index), name, this.argumentCountAt(index), undefined);
    request.arrivedAt = this.arrivedAt;
    return request;
  }

  exchangeAt(index: number): Exchange {
    return new LoneCommand(this.requestAt(index), this.owner, index);
  }

  /** Its commands from `first` on, each by itself. */
  exchanges(first = 0): Exchange[] {
    return this.commands.slice(first).map((_, offset) => this.exchangeAt(first + offset));
  }

  private frameAt(index: number): Bytes {
    return this.frames.slice(this.startOf(index), this.startOf(index + 1));
  }
}

class LoneCommand implements Exchange {
  constructor(
    readonly request: Request,
    private readonly owner: RunOwner,
    private readonly index: number,
  ) {}

  get isFenceLikely(): boolean {
    return this.owner.isFenceLikely;
  }

  onReply(reply: Bytes, source: Source): void {
    this.owner.onReplyAt(this.index, reply, source);
  }
}
