import { isAbsolute, relative } from 'node:path';
import type { ProxyHandle } from '../index.js';
import type { EmbeddedServer } from './embedded.js';

/** What a newcomer reads once the proxy is serving in front of a throwaway server. */
export function welcome(
  proxy: Pick<ProxyHandle, 'address' | 'adminAddress'>,
  server: EmbeddedServer,
): string {
  const cli = commandLineClient(server.binary);
  const statusPage = proxy.adminAddress ? `http://${proxy.adminAddress}/` : 'off';
  return `
Trackside is serving on ${proxy.address}.
Behind it is a throwaway Redis ${server.version} on 127.0.0.1:${server.port}, with no RESP3 and no
CLIENT TRACKING. That server stops, and its data goes, when Trackside does (Ctrl-C).

Try this in another terminal:

  ${cli} -3 ${connectionFlags(proxy.address)}
  CLIENT TRACKING ON
  GET greeting
  SET greeting hello
  GET greeting          # -> invalidate: 'greeting'

The server alone refuses that:  ${cli} -p ${server.port} CLIENT TRACKING ON
Status page:                    ${statusPage}
In front of your own server:    --upstream redis://host:6379
`;
}

/** The client beside the server, by a path if the server's folder is not on PATH. */
function commandLineClient(server: string): string {
  const client = server.replace(/-server$/, '-cli');
  const fromHere = isAbsolute(client) ? relative(process.cwd(), client) : client;
  return fromHere.startsWith('..') ? client : fromHere;
}

function connectionFlags(address: string): string {
  const [, host, port] = /^\[?([^/]*?)\]?:(\d+)$/.exec(address) ?? [];
  if (port === undefined) return `-s ${address}`;
  return host === '127.0.0.1' || host === '0.0.0.0' ? `-p ${port}` : `-h ${host} -p ${port}`;
}
