import type net from 'node:net';
import { presentAsCluster } from './cluster-face/commands.js';
import { createServer } from './server.js';
import type { Services } from './services.js';
import { Session } from './session.js';

/** The server for the Redis port. The caller listens and closes. */
export function createListener(services: Services): net.Server {
  const { settings, counters, clients, table, topology } = services;
  if (settings.presentAs === 'cluster') presentAsCluster(table);
  topology.on('loginEnded', (login) => {
    for (const client of clients.all()) {
      if (client.login.access === 'granted' && client.route.scope.login === login) client.finish();
    }
  });
  return createServer(services, clients, (socket) => {
    counters.connections++;
    new Session(socket, services);
  });
}
