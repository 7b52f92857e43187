import type { Command } from '../commands/command.js';
import type { Bytes } from '../resp/encode.js';

/** Names one cached reply, and may outlive it. Each lookup makes a new one: compare `serial`. */
export interface Entry {
  /** The scope's tag and the request's frame, so every argument counts and none need be parsed. */
  readonly id: Bytes;
  readonly hash: number;
  /** No later entry has the same, even for the same request in the same room. */
  readonly serial: number;
  readonly keys: readonly Bytes[];
  /** When each key expires. */
  readonly deadlines: readonly number[];
  /** A hit must first be confirmed on the feed. */
  readonly mustConfirm: boolean;
}

/** A reply to be cached. Each of its keys must be a part of its ID. */
export interface Fill extends Omit<Entry, 'hash' | 'serial'> {
  readonly reply: Bytes;
  readonly command: Command;
  /** When the request was sent, which its age counts from. */
  readonly readAt: number;
  /** The user and database that it was read as. */
  readonly scope: { readonly tag: Bytes };
}
