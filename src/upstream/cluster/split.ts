// The commands whose keys may lie in several slots. Each slot's part runs by itself.
import type { Command } from '../../commands/command.js';
import { elements } from '../../resp/decode.js';
import { array, type Bytes } from '../../resp/encode.js';
import { Request } from '../../resp/request.js';
import type { Answer } from '../links/ask.js';
import type { Exchange } from '../exchange.js';
import { type Combine, first, merge, sum } from './merge.js';
import { slotOf } from './slot.js';
import { RoutedCommand } from './routed.js';

const SPLITTABLE = new Set(['mget', 'mset', 'del', 'unlink', 'exists', 'touch']);

interface Part {
  readonly args: Bytes[];
  readonly keys: Bytes[];
  /** Where its keys stand among all the keys. */
  readonly places: number[];
}

/** For a command with keys in several slots. Gives nothing if it cannot be split. */
export function split(exchange: Exchange, command: Command): RoutedCommand[] | undefined {
  const { args } = exchange.request;
  const step = command.name === 'mset' ? 2 : 1;
  if (!SPLITTABLE.has(command.name) || (args.length - 1) % step !== 0) return undefined;
  const parts = new Map<number, Part>();
  for (let at = 1; at < args.length; at += step) {
    const slot = slotOf(args[at]!);
    let part = parts.get(slot);
    if (!part) parts.set(slot, (part = { args: [args[0]!], keys: [], places: [] }));
    part.args.push(...args.slice(at, at + step));
    part.keys.push(args[at]!);
    part.places.push(at - 1);
  }
  const combine = command.name === 'mget' ? inPlace([...parts.values()]) : step === 2 ? first : sum;
  const answers = new Array<Answer>(parts.size);
  let left = parts.size;
  return [...parts].map(([slot, part], index) => {
    const onReply: Exchange['onReply'] = (reply, source) => {
      answers[index] = { reply, source };
      if (--left > 0) return;
      const merged = merge(answers, combine, command.access === 'read');
      exchange.onReply(merged.reply, merged.source);
    };
    return new RoutedCommand({ request: Request.of(part.args), onReply }, command, slot, part.keys);
  });
}

const inPlace =
  (parts: readonly Part[]): Combine =>
  (replies) => {
    const values: Bytes[] = [];
    parts.forEach(({ places }, index) => {
      elements(replies[index]!)?.forEach((value, at) => (values[places[at]!] = value));
    });
    return array(values);
  };
