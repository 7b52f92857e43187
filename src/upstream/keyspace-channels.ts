// Keyspace events stay on the node that raised them, so whoever wants them subscribes on every node.
import type { Bytes } from '../resp/encode.js';

export const isKeyspaceChannel = (channel: Bytes): boolean => /^__key(space|event)@/.test(channel);

/** One that asks for keyspace events by name, or for everything. */
export const isKeyspacePattern = (pattern: Bytes): boolean => /^([_*?]+key|\*+$)/.test(pattern);
