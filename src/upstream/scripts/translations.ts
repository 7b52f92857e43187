// Requests about a client's script, as they go to a server that gets it rewritten. The client sees
// only its own digest in their replies.
import type { Args } from '../../commands/command.js';
import { argumentsFor, type Rewritten } from '../../commands/emulation/client-scripts/rewrite.js';
import { inClientsTerms } from '../../commands/emulation/script-errors.js';
import { elements } from '../../resp/decode.js';
import { array, bulk, type Bytes, isError } from '../../resp/encode.js';
import type { TranslatedExchange } from '../emulation/emulator.js';
import type { Exchange } from '../exchange.js';
import type { Script } from './store.js';

/** How an older server answers a call of a newer command or option. */
const LACKS_SYNTAX =
  /^-.*(Unknown Redis command called|Wrong number of args calling|ERR (syntax error|wrong number of arg|Unknown (\w+ )?subcommand|value is not an? |Invalid stream ID|unsupported unit))/;

const forwarding = (exchange: Exchange): Exchange => ({
  request: exchange.request,
  onReply: (reply, source) => exchange.onReply(reply, source),
});

export const sending = (
  exchange: Exchange,
  args: Args,
  restore: (reply: Bytes) => Bytes,
): TranslatedExchange => ({
  ...forwarding(exchange),
  translate: () => ({ args, isScript: false, restore }),
});

/** With `onMissing` it goes by its digest, and otherwise as text. */
export function running(
  exchange: Exchange,
  script: Script,
  rewritten: Rewritten,
  onMissing?: () => void,
): TranslatedExchange {
  const start = onMissing ? ['EVALSHA', rewritten.digest] : ['EVAL', rewritten.text];
  const restore = (reply: Bytes): Bytes => {
    if (reply.startsWith('-NOSCRIPT No matching')) onMissing?.();
    return isError(reply) ? inClientsTerms(reply, rewritten.digest, script.digest) : reply;
  };
  return {
    ...forwarding(exchange),
    translate: (server) => ({
      args: [...start, ...argumentsFor(exchange.request.args, rewritten.given(server))],
      isScript: true,
      restore,
    }),
  };
}

export const loading = (exchange: Exchange, script: Script, rewritten: Rewritten) =>
  sending(exchange, ['SCRIPT', 'LOAD', rewritten.text], (reply) =>
    isError(reply) ? reply : bulk(script.digest),
  );

export const watchingForFailure = (exchange: Exchange, onFailure: () => void) =>
  sending(exchange, exchange.request.args, (reply) => {
    if (LACKS_SYNTAX.test(reply)) onFailure();
    return reply;
  });

/** What SCRIPT EXISTS asks about one digest, and what becomes of the answer. */
export interface Question {
  readonly digest: Bytes;
  readonly answer?: (own: Bytes) => Bytes;
}

export const asking = (exchange: Exchange, questions: readonly Question[]) =>
  sending(exchange, ['SCRIPT', 'EXISTS', ...questions.map(({ digest }) => digest)], (reply) => {
    const answers = elements(reply)?.map((own, at) => questions[at]?.answer?.(own) ?? own);
    return answers ? array(answers) : reply;
  });
