import { word } from '../../commands/arguments.js';
import { bulk, bulks, error, integer, map, OK, set } from '../../resp/encode.js';
import { noteRefusal } from '../../telemetry/refusals.js';
import { readTrackingRequest, type TrackingOptions } from '../../tracking/options.js';
import type { Tracker } from '../../tracking/tracker.js';
import { LONGEST_PREFIX } from '../../tracking/tracking.js';
import { tryMarkers } from '../noloop/markers.js';
import type { Caller } from '../services.js';
import { SYNTAX_ERROR } from './errors.js';
import type { Handler } from './handler.js';
import { isFeedLink } from '../tiers/sidecars.js';

type Parts = 'connection' | 'id' | 'labels' | 'protocol' | 'route' | 'tracker' | 'tracking';

/** Finds out what BCAST may show this user, and whether NOLOOP can mark its writes. */
export async function learnWhatUserMay(
  client: Caller<Exclude<Parts, 'connection' | 'labels'>>,
  { mode, noloop }: Pick<Tracker | TrackingOptions, 'mode' | 'noloop'>,
): Promise<void> {
  const { route, services } = client;
  if (mode === 'bcast') await services.keyAccess.refresh(route.scope.identity);
  if (noloop) await tryMarkers(client);
}

const tracking: Handler<Parts> = async (client, args) => {
  const { coherence, clients } = client.services;
  const request = readTrackingRequest(args.slice(2), client.tracker, clients);
  if (request.kind === 'refused') return error(request.message);
  if (request.kind === 'off') {
    coherence.stopTracking(client.tracker);
    client.tracking.caching = false;
    return OK;
  }
  const { options } = request;
  if (options.prefixes.some(({ length }) => length > LONGEST_PREFIX)) {
    noteRefusal(client.services, 'prefixes', client.connection.address);
    return error(`ERR Trackside: a prefix cannot be over ${LONGEST_PREFIX} bytes`);
  }
  const target = clients.get(options.redirect);
  if (target) target.isRedirectTarget = true;
  await learnWhatUserMay(client, options);
  client.tracker.isSidecarReader = options.mode === 'default' && isFeedLink(client);
  if (await coherence.startTracking(client.tracker, options)) return OK;
  noteRefusal(client.services, 'prefixes', client.connection.address);
  return error('ERR Trackside: that would take more prefixes than --max-prefixes allows');
};

const caching: Handler<Parts> = (client, args) => {
  const { mode } = client.tracker;
  if (mode === 'off') {
    return error(
      'ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled',
    );
  }
  const choice = word(args[2]);
  if (choice !== 'yes' && choice !== 'no') return SYNTAX_ERROR;
  const needed = choice === 'yes' ? 'optin' : 'optout';
  if (mode !== needed) {
    const [named, inMode] = [choice.toUpperCase(), needed.toUpperCase()];
    return error(
      `ERR CLIENT CACHING ${named} is only valid when tracking is enabled in ${inMode} mode.`,
    );
  }
  client.tracking.caching = true;
  return OK;
};

const redirectOf = ({ mode, redirect }: Tracker) => integer(mode === 'off' ? -1 : redirect);

const trackingInfo: Handler<Parts> = ({ tracker, tracking: { caching }, protocol }) => {
  const { mode } = tracker;
  const flags = [
    mode === 'off' ? 'off' : 'on',
    mode !== 'off' && mode !== 'default' && mode,
    caching && mode === 'optin' && 'caching-yes',
    caching && mode === 'optout' && 'caching-no',
    tracker.noloop && 'noloop',
    tracker.redirectBroken && 'broken_redirect',
  ].filter((flag) => flag !== false);
  const fields = {
    flags: set(flags.map(bulk), protocol),
    redirect: redirectOf(tracker),
    prefixes: bulks(tracker.prefixes),
  };
  const items = Object.entries(fields).flatMap(([name, value]) => [bulk(name), value]);
  return map(items, protocol);
};

export const trackingHandlers: Record<string, Handler> = {
  'client|tracking': tracking,
  'client|caching': caching,
  'client|getredir': ({ tracker }) => redirectOf(tracker),
  'client|trackinginfo': trackingInfo,
};
