import { text } from '../../resp/reshape.js';
import { all } from '../keys.js';
import { container, disposable, keyless, leased, proxied, type Rows, timeoutAt } from '../row.js';
import { hello, trackingInfo } from '../shapes.js';

export const connection: Rows = {
  asking: disposable(1),
  auth: proxied(-2),
  client: container(
    {
      caching: proxied(3),
      capa: proxied(-3),
      getname: proxied(2),
      getredir: proxied(2),
      help: proxied(2),
      id: proxied(2),
      'import-source': proxied(3),
      info: proxied(2, { shape: text }),
      kill: proxied(-3),
      list: proxied(-2, { shape: text }),
      'no-evict': proxied(3),
      'no-touch': proxied(3),
      pause: leased(-3),
      reply: proxied(3),
      setinfo: proxied(4),
      setname: proxied(3),
      tracking: proxied(-3),
      trackinginfo: proxied(2, { shape: trackingInfo }),
      unblock: proxied(-3),
      unpause: leased(2),
    },
    { carrier: 'proxy' },
  ),
  echo: keyless(2),
  hello: proxied(-1, { shape: hello }),
  ping: keyless(-1),
  quit: proxied(-1),
  readonly: disposable(1),
  readwrite: disposable(1),
  reset: proxied(1),
  select: proxied(2),
  wait: keyless(3, { timeout: timeoutAt(2, 'milliseconds') }),
  waitaof: keyless(4, { timeout: timeoutAt(3, 'milliseconds') }),
  // These two start lines of an HTTP request, on which Redis closes the connection.
  'host:': proxied(-1),
  post: proxied(-1),

  discard: proxied(1),
  exec: proxied(1),
  multi: proxied(1),
  unwatch: proxied(1),
  watch: proxied(-2, { keys: all }),
};

export const pubsub: Rows = {
  psubscribe: proxied(-2),
  publish: keyless(3),
  pubsub: container({
    channels: proxied(-2),
    help: keyless(2),
    numpat: proxied(2),
    numsub: proxied(-2),
    shardchannels: keyless(-2),
    shardnumsub: keyless(-2),
  }),
  punsubscribe: proxied(-1),
  spublish: keyless(3),
  ssubscribe: proxied(-2),
  subscribe: proxied(-2),
  sunsubscribe: proxied(-1),
  unsubscribe: proxied(-1),
};
