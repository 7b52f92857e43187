import { expect, it } from 'vitest';
import { encode } from '../support/client.js';
import { answerTo, BOTH, bytesLikeRedis, likeRedis } from '../support/parity.js';
import { eachUpstream } from '../support/rig.js';

const INLINE =
  `PING\r\nset k "a b\\x00\\xff\\n\\"\\q"\r\n  GET \t k  \n\r\n\nECHO 'it\\'s \\n'\r\n` +
  `ECHO ""\r\nECHO un"quo ted"\r\n${encode(['ECHO', 'framed'])}*0\r\n*-1\r\nQUIT\r\n`;

const MALFORMED = {
  'a count that is no number': '*x\r\n',
  'an empty count': '*\r\n',
  'a count with a leading zero': '*01\r\n$4\r\nPING\r\n',
  'a count with a plus sign': '*+1\r\n$4\r\nPING\r\n',
  'a count beyond 32 bits': '*3000000000\r\n',
  'an argument that is no bulk string': '*1\r\n+PING\r\n',
  'a nested array': '*1\r\n*1\r\n$4\r\nPING\r\n',
  'a null argument': '*1\r\n$-1\r\n',
  'a length that is no number': '*1\r\n$four\r\nPING\r\n',
  'a length with a leading zero': '*1\r\n$04\r\nPING\r\n',
  'a length beyond any limit': '*1\r\n$99999999999\r\n',
  'an open double quote': 'SET k "open\r\n',
  'an open single quote': "SET k 'open\r\n",
  'text straight after a closing quote': 'SET k "a"b\r\n',
};

const ENDLESS = { 'inline request': '', 'mbulk count string': '*', 'bulk count string': '*1\r\n$' };

eachUpstream(['managed', 'stock'], (rig) => {
  const shows = '$8\r\na b\x00\xff\n"q\r\n';
  bytesLikeRedis(rig, 'reads inline commands, and skips empty ones', INLINE, { shows });
  bytesLikeRedis(rig, 'reads them one byte at a time', INLINE, { shows, pieceSize: 1 });

  for (const [name, bytes] of Object.entries(MALFORMED)) {
    bytesLikeRedis(rig, `closes with a protocol error on ${name}`, `INCR n\r\n${bytes}PING\r\n`, {
      shows: /^:1\r\n-ERR Protocol error: .*\r\n$/,
    });
  }

  for (const [name, start] of Object.entries(ENDLESS)) {
    it(`closes with a protocol error on an endless ${name}`, async () => {
      const bytes = start + '1'.repeat(64 * 1024 + 1);
      expect(await answerTo(rig.stage, bytes)).toContain(`-ERR Protocol error: too big ${name}`);
    });
  }

  it('closes only the connection that sent a malformed frame', async () => {
    const bystander = await rig.stage.open();
    for (const [i, bytes] of Object.values(MALFORMED).entries()) {
      const [, count] = await Promise.all([
        answerTo(rig.stage, bytes),
        bystander.call('INCR', 'n'),
      ]);
      expect(count).toBe(i + 1);
    }
  });

  likeRedis(
    rig,
    'answers an unknown or misused command with an error, and stays open',
    `a> NOSUCH => error
     a> nosuch with 'some\rmore' arguments ; INCR n => error
     a> '' => error
     a> constructor => error
     a> GET => error
     a> GET a b => error
     a> PING a b => error
     a> ECHO => error
     a> OBJECT NOSUCH k => error
     a> gEt n ; PING ; PING hello`,
    BOTH,
  );
});
