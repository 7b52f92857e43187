import { expect, it } from 'vitest';
import { likeRedis } from '../support/parity.js';
import { eachUpstream } from '../support/rig.js';

const LISTEN = 'target> HELLO 2 ; SUBSCRIBE __redis__:invalidate';

eachUpstream(['no-client', 'managed', 'stock'], (rig) => {
  likeRedis(
    rig,
    'delivers to a subscribed RESP2 target, with a real null for a flush',
    `${LISTEN}
     a> HELLO 2 ; CLIENT TRACKING ON REDIRECT $target ; GET k
     w> SET k 1 => target:k
     w> SET k 2
     w> FLUSHALL => target:null`,
  );

  likeRedis(
    rig,
    'pushes to a RESP3 target, subscribed or not, and not to the reader',
    `target> PING
     a> CLIENT TRACKING ON REDIRECT $target ; MGET k j
     w> SET k 1 => target:k
     target> SUBSCRIBE __redis__:invalidate
     w> SET j 1 => target:j
     w> FLUSHALL => target:null`,
  );

  likeRedis(
    rig,
    'sends nothing to a RESP2 target while it is not subscribed',
    `target> HELLO 2
     a> CLIENT TRACKING ON REDIRECT $target ; MGET k1 k2 k3
     w> SET k1 1
     target> SUBSCRIBE __redis__:invalidate
     w> SET k2 1 => target:k2
     target> UNSUBSCRIBE
     w> SET k3 1`,
  );

  likeRedis(
    rig,
    'lets many clients in different modes share one target',
    `${LISTEN}
     a> HELLO 2 ; CLIENT TRACKING ON REDIRECT $target ; MGET shared mine
     b> CLIENT TRACKING ON REDIRECT $target OPTIN ; CLIENT CACHING YES ; GET shared
     c> HELLO 2 ; CLIENT TRACKING ON REDIRECT $target BCAST PREFIX p:
     w> SET shared 1 => target:shared target:shared
     w> SET p:1 1 => target:p:1
     b closes
     w> SET mine 1 => target:mine
     w> FLUSHALL => target:null target:null`,
  );

  // Redis 7.0 writes this null in the protocol of the reader, which its target cannot parse.
  if (rig.stage.kind !== 'oracle') {
    it('sends a RESP2 target its own null when the reader speaks RESP3', async () => {
      const target = await rig.stage.open(2);
      const reader = await rig.stage.tracker('REDIRECT', Number(await target.call('CLIENT', 'ID')));
      await target.must('SUBSCRIBE', '__redis__:invalidate');
      await reader.must('FLUSHALL');
      expect(await target.invalidations()).toContain(null);
      expect(target.pushes[0]?.raw).toMatch(/:invalidate\r\n\$-1\r\n$/);
    });
  }

  likeRedis(
    rig,
    'keeps invalidations from a subscriber that nobody redirects to',
    `${LISTEN}
     a> CLIENT TRACKING ON ; GET k
     w> SET k 1 => a:k`,
  );

  likeRedis(
    rig,
    'mixes invalidations with the ordinary messages of the target',
    `${LISTEN} news
     a> CLIENT TRACKING ON REDIRECT $target ; GET k
     w> SET k 1 ; PUBLISH news hello => target:k target:message`,
  );

  likeRedis(
    rig,
    'redirects a client to itself',
    `a> CLIENT TRACKING ON REDIRECT $a ; GET k ; CLIENT GETREDIR
     w> SET k 1 => a:k`,
  );

  likeRedis(
    rig,
    'reports a lost target with tracking-redir-broken, and recovers with a new one',
    `${LISTEN}
     a> CLIENT TRACKING ON REDIRECT $target ; MGET k1 k2
     old> HELLO 2 ; CLIENT TRACKING ON REDIRECT $target ; GET k1
     target closes
     w> SET k1 1 => a:tracking-redir-broken
     a> CLIENT TRACKINGINFO ; CLIENT GETREDIR
     old> CLIENT TRACKINGINFO
     a> CLIENT TRACKING ON REDIRECT $target => error
     a> CLIENT TRACKING ON REDIRECT $w ; CLIENT TRACKINGINFO
     w> SET k2 1 => w:k2`,
  );
});
