import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Settings } from '../config/settings.js';
import type { ProxyView } from '../telemetry/view.js';
import { METRICS_TYPE, renderMetrics } from './metrics.js';
import { CONTENT_SECURITY_POLICY, STATUS_PAGE } from './page/document.js';
import { readStatus } from './status.js';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

interface Answer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

const ok = (type: string, body: string): Answer => ({ status: 200, type, body });
const plain = (status: number, line: string): Answer => ({
  status,
  type: 'text/plain; charset=utf-8',
  body: `${line}\n`,
});

function readiness(view: ProxyView): Answer {
  const { ready, reason } = view.snapshot();
  return ready ? plain(200, 'ready') : plain(503, reason ? `not ready: ${reason}` : 'not ready');
}

const ROUTES = new Map<string, (view: ProxyView) => Answer | Promise<Answer>>([
  ['/', () => ok('text/html; charset=utf-8', STATUS_PAGE)],
  ['/status', (view) => ok('application/json', JSON.stringify(readStatus(view)))],
  [
    '/config',
    (view) => ok('application/json', `${JSON.stringify(view.settings(), undefined, 2)}\n`),
  ],
  ['/metrics', async (view) => ok(METRICS_TYPE, await renderMetrics(view))],
  // Says nothing of the upstream: restarting the proxy would not bring that back.
  ['/healthz', () => plain(200, 'ok')],
  ['/readyz', readiness],
]);

const ALWAYS_OPEN = ['/metrics', '/healthz', '/readyz'];
/** Not all of 127.0.0.0/8: a service mesh passes on other pods' requests from 127.0.0.6. */
const LOCAL_PEERS = ['127.0.0.1', '::ffff:127.0.0.1', '::1'];
/** A web page can have its own name resolve to loopback, but cannot choose the Host header. */
const LOCAL_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

const isLocal = ({ socket, headers }: IncomingMessage): boolean =>
  LOCAL_PEERS.includes(socket.remoteAddress ?? '') && LOCAL_HOST.test(headers.host ?? '');

async function answer(
  request: IncomingMessage,
  view: ProxyView,
  settings: Settings,
): Promise<Answer> {
  const [path = ''] = (request.url ?? '').split('?', 1);
  const route = ROUTES.get(path);
  if (!route) return plain(404, `not found; the paths are ${[...ROUTES.keys()].join(' ')}`);
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return plain(405, 'the admin port is read-only; use GET');
  }
  const isOnSocketFile = settings.admin !== 'off' && 'path' in settings.admin;
  if (
    settings.privateStatus &&
    !ALWAYS_OPEN.includes(path) &&
    !isOnSocketFile &&
    !isLocal(request)
  ) {
    return plain(403, '--private-status keeps this to 127.0.0.1 and ::1; use a port-forward');
  }
  try {
    return await route(view);
  } catch (error) {
    // A fault in reporting must not take the data path down with it.
    return plain(500, `cannot read the proxy's state: ${String(error)}`);
  }
}

/** At the limit the longest unused connection goes, since refusing a probe gets the proxy killed. */
function makeRoomForNewcomers(server: Server): void {
  const byLastUse = new Set<Socket>();
  server.on('connection', (socket) => {
    byLastUse.add(socket.once('close', () => byLastUse.delete(socket)));
    if (byLastUse.size <= MAX_CONNECTIONS) return;
    const [oldest] = byLastUse;
    byLastUse.delete(oldest!.destroy());
  });
  server.on('request', ({ socket }) => byLastUse.delete(socket) && byLastUse.add(socket));
}

/** Health, metrics and the status page. The caller listens and closes. */
export function createAdminServer(view: ProxyView, settings: Settings): Server {
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (request, response) => {
    void answer(request, view, settings).then(({ status, type, body }) => {
      response.writeHead(status, {
        Allow: 'GET, HEAD',
        'Cache-Control': 'no-store',
        'Content-Length': Buffer.byteLength(body),
        'Content-Security-Policy': CONTENT_SECURITY_POLICY,
        'Content-Type': type,
        'X-Content-Type-Options': 'nosniff',
      });
      response.end(body);
    });
  });
  makeRoomForNewcomers(server);
  return server;
}
