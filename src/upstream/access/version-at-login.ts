// A proxy with no login of its own cannot ask the server's version, and so would emulate nothing.
// It asks on the link where a client's AUTH has just passed, before that client is answered.
import { elements, stringOf } from '../../resp/decode.js';
import { isError, toText } from '../../resp/encode.js';
import type { Sender, UpstreamNode } from '../exchange.js';
import { parseInfo } from '../health/control.js';
import { clockOffsetOf, type Facts } from '../health/probe.js';
import { ask } from '../links/ask.js';

/** The facts of the contacts for which it is known. A new contact may be with another version. */
const learned = new WeakSet<Facts>();

export async function learnVersionAtLogin(node: UpstreamNode, link: Sender): Promise<void> {
  const { contact } = node;
  if (!contact?.facts.lockedOut || learned.has(contact.facts)) return;
  const { reply } = await ask(link, ['INFO']);
  const info = parseInfo(isError(reply) ? '' : toText(stringOf(reply) ?? ''));
  if (!info.has('redis_version')) return;
  const needsTime = parseInt(info.get('redis_version')!) < 5;
  const time = needsTime ? elements((await ask(link, ['TIME'])).reply) : undefined;
  if (node.contact !== contact) return;
  learned.add(contact.facts);
  node.context.factsFromClient = {
    infoFromClient: info,
    clockOffset: clockOffsetOf(time?.map((part) => stringOf(part))),
  };
  node.facts = { ...contact.facts, ...node.context.factsFromClient };
}
