import { connect } from '../support/client.js';
import { groupPrefix } from './keys.js';
import { Pipe } from './pipe.js';

export interface Profile {
  readonly mode: 'off' | 'default' | 'optin' | 'optout' | 'bcast';
  /** A RESP2 tracker redirects to a second connection. */
  readonly protocol: 2 | 3;
  readonly noloop: boolean;
}

const TRACKING_MODES = ['default', 'optin', 'optout', 'bcast'] as const;

/** The clients of each proxy. */
export const PROFILES: readonly Profile[] = [
  { mode: 'off', protocol: 2, noloop: false },
  { mode: 'off', protocol: 3, noloop: false },
  { mode: 'default', protocol: 2, noloop: false },
  { mode: 'optin', protocol: 2, noloop: true },
  ...TRACKING_MODES.flatMap((mode): Profile[] => [
    { mode, protocol: 3, noloop: false },
    { mode, protocol: 3, noloop: true },
  ]),
];

/** Few, so that most keys depend on being tracked one by one. */
export const BROADCAST_GROUPS = [0, 1];

export function profileName({ mode, protocol, noloop }: Profile): string {
  return `RESP${protocol} ${mode === 'off' ? 'plain' : mode}${noloop ? ' NOLOOP' : ''} client`;
}

export interface Pipes {
  readonly commands: Pipe;
  /** The same pipe, unless the client redirects. */
  readonly invalidations: Pipe;
}

export async function openPipes(port: number, profile: Profile): Promise<Pipes> {
  const { mode, protocol, noloop } = profile;
  const client = await connect({ port, protocol, record: false });
  const target = mode !== 'off' && protocol === 2 ? await connect({ port, record: false }) : client;
  try {
    const options: (string | number)[] = noloop ? ['NOLOOP'] : [];
    if (mode !== 'default') options.push(mode);
    if (mode === 'bcast')
      options.push(...BROADCAST_GROUPS.flatMap((n) => ['PREFIX', groupPrefix(n)]));
    if (target !== client) {
      options.push('REDIRECT', Number(await target.must('CLIENT', 'ID')));
      await target.must('SUBSCRIBE', '__redis__:invalidate');
    }
    if (mode !== 'off') await client.must('CLIENT', 'TRACKING', 'ON', ...options);
  } catch (error) {
    await Promise.all([client.close(), target.close()]);
    throw error;
  }
  const commands = new Pipe(client);
  return { commands, invalidations: target === client ? commands : new Pipe(target) };
}
