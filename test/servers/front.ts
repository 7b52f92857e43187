// A loopback front that makes a real server look like another product, request by request.
import { once } from 'node:events';
import net from 'node:net';
import { onRelease } from '../support/resources.js';
import { Decoder } from '../support/wire.js';

interface Disguise {
  /** Closes the connection in place of forwarding. */
  hangsUpOn?: (args: string[]) => boolean;
  /** Gives the request to send instead. */
  request?: (args: string[]) => string[] | undefined;
  /** Gives the reply to pass on instead. */
  reply?: (raw: string) => string;
}

const encode = (args: string[]) =>
  `*${args.length}\r\n${args.map((one) => `$${one.length}\r\n${one}\r\n`).join('')}`;

export async function startFront({ port }: { port: number }, disguise: Disguise) {
  const sockets = new Set<net.Socket>();
  let connections = 0;
  const front = net.createServer({ noDelay: true }, (socket) => {
    connections++;
    const back = net.connect({ port, host: '127.0.0.1', noDelay: true });
    const requests = new Decoder(({ value, raw }) => {
      const args = value as string[];
      if (socket.destroyed || disguise.hangsUpOn?.(args)) return void socket.destroy();
      const other = disguise.request?.(args);
      back.write(other ? encode(other) : raw, 'latin1');
    });
    const replies = new Decoder(({ raw }) => socket.write(disguise.reply?.(raw) ?? raw, 'latin1'));
    for (const [end, other, decoder] of [
      [socket, back, requests],
      [back, socket, replies],
    ] as const) {
      sockets.add(end);
      end.on('data', (chunk) => decoder.feed(chunk.toString('latin1')));
      end.on('error', () => undefined).on('close', () => other.destroy());
    }
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onRelease(() => {
    for (const socket of sockets) socket.destroy();
    front.close();
  });
  const { port: own } = front.address() as net.AddressInfo;
  return { port: own, url: `redis://127.0.0.1:${own}`, connections: () => connections };
}

/** Edits the text of each reply to INFO. */
export const editInfo =
  (edit: (text: string) => string) =>
  (raw: string): string => {
    const text = /^\$\d+\r\n(# [^]*)\r\n$/.exec(raw)?.[1];
    if (text === undefined) return raw;
    const edited = edit(text);
    return `$${edited.length}\r\n${edited}\r\n`;
  };
