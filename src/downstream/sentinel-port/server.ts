// The port of --sentinel-listen, which answers as a sentinel.
import type net from 'node:net';
import { formatAddress } from '../../config/target.js';
import { error } from '../../resp/encode.js';
import { Malformed, RequestFramer } from '../../resp/request-framer.js';
import { createServer, type ServerServices } from '../server.js';
import { SentinelClient } from './client.js';

/** Nothing that a sentinel is asked is large, so one client holds little. */
const LIMITS = {
  maxBulkSize: 16 * 1024,
  maxRequestSize: 32 * 1024,
  maxArguments: 256,
  maxInlineLength: 16 * 1024,
  maxUnauthenticatedBulkSize: 16 * 1024,
  maxUnauthenticatedArguments: 256,
};
/** A web page can make a browser send commands in the body of an HTTP request. */
const HTTP = /^(post|host:)$/i;

/** The caller listens, after `redisListener` does, and closes. The signal disconnects the clients. */
export function createSentinelPort(
  services: ServerServices,
  redisListener: net.Server,
  signal: AbortSignal,
): net.Server {
  let lastId = 0;
  const sockets = new Set<net.Socket>();
  signal.addEventListener('abort', () => sockets.forEach((socket) => socket.destroy()));
  const accept = (socket: net.Socket): void => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    const { remoteAddress = '', remotePort = 0, localAddress = '' } = socket;
    const bound = redisListener.address();
    const { address = '', port = 0 } = typeof bound === 'object' ? (bound ?? {}) : {};
    const reached = { host: ['0.0.0.0', '::'].includes(address) ? localAddress : address, port };
    const from = formatAddress({ host: remoteAddress, port: remotePort });
    serve(socket, new SentinelClient(services, ++lastId, from, reached));
  };
  return createServer(services, sockets, accept);
}

function serve(socket: net.Socket, client: SentinelClient): void {
  const framer = new RequestFramer(LIMITS);
  framer.authenticated = true;
  let hasEnded = false;
  const answerAll = (): void => {
    while (socket.writable && !socket.writableNeedDrain) {
      const request = framer.next();
      if (request === undefined) return void (hasEnded ? socket.end() : socket.resume());
      const isMalformed = request instanceof Malformed;
      if (!isMalformed && HTTP.test(request.name)) return void socket.destroy();
      const reply = isMalformed
        ? error(`ERR Protocol error: ${request.message}`)
        : client.answer(request.args);
      socket.write(reply, 'latin1');
      if (isMalformed || client.hasQuit) socket.destroySoon();
    }
    // A client that leaves its replies unread is not read either.
    socket.pause();
  };
  socket.on('data', (input: Buffer) => {
    framer.push(input.toString('latin1'));
    answerAll();
  });
  socket.on('end', () => {
    hasEnded = true;
    answerAll();
  });
  socket.on('drain', answerAll).on('error', () => socket.destroy());
}
