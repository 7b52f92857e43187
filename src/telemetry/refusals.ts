import type { Counters, Limit } from './counters.js';
import type { Log } from './log.js';

const FLAGS: Readonly<Record<Limit, string>> = {
  bulk_size: '--max-bulk-size',
  request_size: '--max-request-size',
  reply_size: '--max-reply-size',
  arguments: '--max-arguments',
  inline_length: '--max-inline-length',
  unauthenticated: '--max-unauthenticated-bulk-size or --max-unauthenticated-arguments',
  clients: '--max-clients',
  leased_links: '--max-leased-links',
  prefixes: '--max-prefixes',
  client_input: '--max-client-input',
  client_output: '--max-client-output or --max-push-backlog',
  link_backlog: '--max-link-backlog',
};

/** Counts a refusal and logs it, so that the alert leads to a client. `client` is its address. */
export function noteRefusal(
  { counters, log }: { readonly counters: Counters; readonly log: Log },
  limit: Limit,
  client?: string,
): void {
  counters.refusals[limit]++;
  // Repeats are known by their message, so a flood at one limit must not hide another.
  log.warn({ limit, client }, `Refused at the limit ${FLAGS[limit]}`);
}
