import { pause } from '../../io/backoff.js';
import { type Bytes, fromText, isError } from '../../resp/encode.js';
import { ask } from '../links/ask.js';
import type { UpstreamNode } from '../exchange.js';
import type { Topology } from '../routing.js';
import type { Auth, Proof } from './renewable-login.js';
import { scopeOf, UNPROVEN } from './scope.js';

const NOT_NOW = /^-(BUSY|LOADING)/;

/** The code of an error reply. The rest of it may quote the password. */
export const codeOf = (reply: Bytes): string => /^-(\w*)/.exec(reply)?.[1] ?? '';

/**
 * Tries a password on a spare link to every node that is in contact. Each node of a cluster has its
 * own users, and before Redis 6 a failed AUTH would log a working link out.
 */
export async function prove({ nodes }: Topology, auth: Auth): Promise<Proof> {
  const proofs = await Promise.all(
    nodes.filter(({ contact }) => contact).map((node) => proveOn(node, auth)),
  );
  const isAccepted = proofs.length > 0 && proofs.every((proof) => proof === 'accepted');
  return isAccepted ? 'accepted' : proofs.find((proof) => typeof proof === 'object');
}

async function proveOn(node: UpstreamNode, auth: Auth): Promise<Proof> {
  const link = node.openLink(scopeOf(UNPROVEN, 0, 2));
  const answered = new AbortController();
  const limit = pause(2 * node.context.settings.connectTimeout, answered.signal);
  const answer = await Promise.race([ask(link, auth.map(fromText)), limit]);
  answered.abort();
  link.close('the question was answered');
  if (!answer || answer.source.failure || NOT_NOW.test(answer.reply)) return undefined;
  return isError(answer.reply) ? { refusal: codeOf(answer.reply) } : 'accepted';
}
