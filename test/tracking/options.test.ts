import { expect, it } from 'vitest';
import { BOTH, likeRedis } from '../support/parity.js';
import { eachUpstream } from '../support/rig.js';

const MODES = ['', 'OPTIN', 'OPTOUT', 'BCAST', 'NOLOOP', 'BCAST PREFIX p: NOLOOP'];
const EXCLUSIVE = [
  ['OPTIN', 'OPTOUT'],
  ['OPTOUT', 'OPTIN'],
];

function switchFails(from: string, to: string): boolean {
  if (from.includes('BCAST') !== to.includes('BCAST')) return true;
  // A second BCAST overlaps the first, unless it names no prefix.
  if (to.includes('PREFIX')) return true;
  return EXCLUSIVE.some(([first, second]) => from === first && to === second);
}

eachUpstream(['no-client', 'managed'], (rig) => {
  likeRedis(
    rig,
    'refuses options that do not go together, and stays off',
    `a> CLIENT TRACKING => error
     a> CLIENT TRACKING MAYBE => error
     a> CLIENT TRACKING ON SOON => error
     a> CLIENT TRACKING ON PREFIX p: => error
     a> CLIENT TRACKING ON BCAST PREFIX => error
     a> CLIENT TRACKING ON BCAST OPTIN => error
     a> CLIENT TRACKING ON BCAST OPTOUT => error
     a> CLIENT TRACKING ON OPTIN OPTOUT => error
     a> CLIENT TRACKING ON BCAST OPTIN OPTOUT => error
     a> CLIENT TRACKING ON PREFIX p: OPTIN OPTOUT => error
     a> CLIENT TRACKING ON REDIRECT => error
     a> CLIENT TRACKING ON REDIRECT someone => error
     a> CLIENT TRACKING ON REDIRECT 1.5 => error
     a> CLIENT TRACKING ON REDIRECT 0 => error
     a> CLIENT TRACKING ON REDIRECT -1 => error
     a> CLIENT TRACKING ON REDIRECT 9007199254740993 => error
     a> CLIENT TRACKING ON REDIRECT 99999999999999999999 => error
     a> CLIENT TRACKING ON REDIRECT $a REDIRECT $a => error
     a> CLIENT TRACKING MAYBE REDIRECT 987654 => error
     a> CLIENT TRACKING OFF SOON => error
     a> CLIENT TRACKINGINFO ; CLIENT GETREDIR`,
    BOTH,
  );

  likeRedis(
    rig,
    'reports each mode in TRACKINGINFO and GETREDIR',
    `b> PING
     a> CLIENT TRACKING OFF ; CLIENT TRACKINGINFO ; CLIENT GETREDIR
     a> client tracking on ; client trackinginfo ; client getredir
     a> CLIENT TRACKING ON REDIRECT $b NOLOOP optin ; CLIENT TRACKINGINFO ; CLIENT GETREDIR
     a> CLIENT CACHING YES ; CLIENT TRACKINGINFO ; CLIENT TRACKINGINFO
     a> CLIENT TRACKING ON ; CLIENT TRACKINGINFO ; CLIENT GETREDIR
     a> CLIENT TRACKING ON OPTOUT ; CLIENT CACHING no ; CLIENT TRACKINGINFO
     a> CLIENT TRACKING OFF OPTIN PREFIX p: ; CLIENT TRACKINGINFO ; CLIENT GETREDIR
     a> CLIENT TRACKING ON BCAST ; CLIENT TRACKINGINFO ; CLIENT TRACKING OFF
     a> CLIENT TRACKING ON PREFIX z PREFIX '\xff\r' PREFIX a BCAST ; CLIENT TRACKINGINFO
     a> CLIENT TRACKING ON BCAST PREFIX m ; CLIENT TRACKINGINFO
     a> CLIENT TRACKINGINFO extra => error
     a> CLIENT GETREDIR extra => error`,
    BOTH,
  );

  likeRedis(
    rig,
    'allows and refuses the same switches from one mode to another',
    MODES.flatMap((from) =>
      MODES.map(
        (to) =>
          `a> CLIENT TRACKING OFF ; CLIENT TRACKING ON ${from} ; CLIENT TRACKING ON ${to} ; ` +
          `CLIENT TRACKINGINFO${switchFails(from, to) ? ' => error' : ''}`,
      ),
    ).join('\n'),
  );

  likeRedis(
    rig,
    'takes CLIENT CACHING only in the mode that it suits',
    `a> CLIENT CACHING YES => error
     a> CLIENT TRACKING ON ; CLIENT CACHING YES ; CLIENT CACHING NO => error
     a> CLIENT TRACKING ON OPTIN ; CLIENT CACHING NO => error
     a> CLIENT CACHING MAYBE => error
     a> CLIENT CACHING => error
     a> CLIENT CACHING YES YES => error
     a> CLIENT TRACKING OFF ; CLIENT TRACKING ON OPTOUT ; CLIENT CACHING YES => error
     a> CLIENT TRACKING OFF ; CLIENT TRACKING ON BCAST ; CLIENT CACHING YES ; PING => error`,
  );

  likeRedis(
    rig,
    'refuses a prefix that overlaps one of the same client, and no other',
    `a> CLIENT TRACKING ON BCAST PREFIX user:
     a> CLIENT TRACKING ON BCAST PREFIX user:1 => error
     a> CLIENT TRACKING ON BCAST PREFIX job: PREFIX us => error
     a> CLIENT TRACKING ON BCAST PREFIX '' => error
     a> CLIENT TRACKINGINFO
     b> CLIENT TRACKING ON BCAST PREFIX user:1 PREFIX user:2`,
  );

  it('names both prefixes when two in one command overlap', async () => {
    const client = await rig.stage.open();
    const options = ['BCAST', 'PREFIX', 'ab', 'PREFIX', 'x', 'PREFIX', 'a'];
    expect(await client.raw('CLIENT', 'TRACKING', 'ON', ...options)).toBe(
      "-ERR Prefix 'ab' overlaps with another provided prefix 'a'. " +
        'Prefixes for a single client must not overlap.\r\n',
    );
    expect(await client.call('CLIENT', 'GETREDIR')).toBe(-1);
  });
});
