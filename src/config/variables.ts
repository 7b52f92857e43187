import { SETTING_KEYS } from './schema.js';
import type { Given } from './source.js';
import { nearest, variableFor } from './spelling.js';

const KEYS = new Map(SETTING_KEYS.map((key) => [variableFor(key), key]));
const KNOWN = [...KEYS.keys(), variableFor('config')];

// Kubernetes adds these for each Service whose name begins with trackside, and Docker for a link.
const INJECTED = /_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)$|^TRACKSIDE_(NAME$|ENV_)/;

export function readVariables(environment: NodeJS.ProcessEnv): Given[] {
  return [...KEYS].flatMap(([name, key]) => {
    const value = environment[name];
    return value === undefined ? [] : [{ key, value: value || undefined, name }];
  });
}

/** Unknown variables only earn a warning, since other programs share the environment. */
export function strayVariables(environment: NodeJS.ProcessEnv) {
  // Kubernetes gives this one a URL, so a bare number is someone's attempt at a setting.
  const port = /^\d+$/.test(environment.TRACKSIDE_PORT ?? '')
    ? [{ variable: 'TRACKSIDE_PORT', nearest: variableFor('listen') }]
    : [];
  return Object.keys(environment)
    .filter((name) => /^TRACKSIDE_/i.test(name) && !KNOWN.includes(name) && !INJECTED.test(name))
    .map((variable) => ({ variable, nearest: nearest(variable, KNOWN) }))
    .concat(port);
}

/** In a pod, REDIS_URL usually names the proxy itself, so it is only ever mentioned. */
export function hintAtRedisUrl(environment: NodeJS.ProcessEnv): string {
  return environment.REDIS_URL
    ? '\nREDIS_URL is set, but is not read, since it often points at the proxy. If it names the ' +
        'server, give --upstream "$REDIS_URL".'
    : '';
}
