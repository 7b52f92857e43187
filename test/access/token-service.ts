// A real server behind a relay that expires logins as managed services document it. The relay
// swaps a valid token for its user's password on the server. A test says when time is up.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { upstreamBinary } from '../support/binaries.js';
import { connect } from '../support/client.js';
import { onRelease } from '../support/resources.js';
import { startServer } from '../support/servers.js';
import { Decoder, encode } from '../support/wire.js';

const SERVER_PASSWORD = 'known only to the relay';
const random = () => randomBytes(12).toString('hex');

const SHAPES = {
  /** Entra ID: the service closes a connection when the token of its latest AUTH expires. */
  entra(sub: string) {
    const claims = Buffer.from(JSON.stringify({ sub, uti: random() })).toString('base64url');
    return `eyJhbGciOiJSUzI1NiJ9.${claims}.${random()}`;
  },
  /** ElastiCache IAM: a token opens connections for 15 minutes, and those last 12 hours. */
  iam: () => `cache/?Action=connect&X-Amz-Expires=900&X-Amz-Signature=${random()}`,
  /** Memorystore IAM: the same for an hour, and the token alone says who the client is. */
  google: () => `ya29.${random()}`,
};

/** Tokens need ACLs. */
export const kindWithUsers = async () => ((await upstreamBinary()).major >= 6 ? 'stock' : 'modern');

export async function startTokenService(
  provider: keyof typeof SHAPES,
  { ignoresNames = provider === 'google' } = {},
) {
  const server = await startServer({
    kind: await kindWithUsers(),
    args: ['--requirepass', 'root'],
  });
  const direct = await connect({ port: server.port, password: 'root' });
  for (const user of ['proxy', 'app', 'other'])
    await direct.must('ACL', 'SETUSER', user, 'on', `>${SERVER_PASSWORD}`, '~*', '&*', '+@all');
  await direct.must('ACL', 'SETUSER', 'other', 'resetkeys');
  /** The user of each token that has not expired. */
  const valid = new Map<string, string>();
  const connections = new Map<net.Socket, { token?: string }>();
  let refusedAuths = 0;

  const relay = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ host: '127.0.0.1', port: server.port, noDelay: true });
    const state = { token: undefined, isInMulti: false, isResp2Subscriber: false };
    connections.set(client, state);
    const requests = new Decoder(({ raw, value }) => {
      const args = (value as string[]).map(String);
      const command = args[0].toLowerCase();
      if (command === 'multi') state.isInMulti = true;
      if (command === 'exec' || command === 'discard') state.isInMulti = false;
      const at = command === 'auth' ? args.length - 1 : command === 'hello' ? 4 : Infinity;
      if (at >= args.length) return void upstream.write(raw, 'latin1');
      const user = valid.get(args[at]);
      const isValid = user !== undefined && (ignoresNames || user === args[at - 1]);
      if (isValid && !state.isInMulti && !state.isResp2Subscriber) state.token = args[at];
      else refusedAuths++;
      const login = isValid ? [user, SERVER_PASSWORD] : ['app', 'expired'];
      const [before, after] = [args.slice(0, command === 'auth' ? 1 : 3), args.slice(at + 1)];
      upstream.write(encode([...before, ...login, ...after]), 'latin1');
    });
    const replies = new Decoder(({ raw, value }) => {
      if (/^\*3\r\n\$\d+\r\n[ps]?(un)?subscribe/.test(raw)) state.isResp2Subscriber = value[2] > 0;
    });
    client.on('data', (chunk) => requests.feed(chunk.toString('latin1')));
    upstream.on('data', (chunk) => replies.feed(chunk.toString('latin1'))).pipe(client);
    client.on('error', () => undefined).on('close', () => upstream.destroy());
    upstream.on('error', () => undefined).on('close', () => client.destroy());
    client.on('close', () => connections.delete(client));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onRelease(() => {
    relay.close();
    for (const socket of connections.keys()) socket.destroy();
  });
  const { port } = relay.address() as net.AddressInfo;
  const socketsOf = (token: string) =>
    [...connections].filter(([, state]) => state.token === token).map(([socket]) => socket);

  /** Closes the connections whose latest AUTH gave this token. */
  function disconnect(token: string): void {
    for (const socket of socketsOf(token)) socket.destroy();
  }

  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    direct,
    disconnect,
    connectionsOf: (token: string) => socketsOf(token).length,
    refusedAuths: () => refusedAuths,
    issue(user: 'proxy' | 'app' | 'other'): string {
      const token = SHAPES[provider](user);
      valid.set(token, user);
      return token;
    },
    /** It opens no more connections. */
    refuse: (token: string) => valid.delete(token),
    expire(token: string): void {
      valid.delete(token);
      if (provider === 'entra') disconnect(token);
    },
  };
}
