import type { Bytes } from '../../../resp/encode.js';
import { hasOption } from '../../arguments.js';
import type { Args } from '../../command.js';
import {
  type Emulations,
  lua,
  newCommand,
  newSyntax,
  type Plan,
  type Server,
} from '../emulation.js';
import { afterProbe, NIL, Options, refuse, stringProbe, SYNTAX, toInteger } from '../parse.js';
import { option as optionSign } from '../sign.js';
import { EXPIRY_OPTIONS, expiryCall, type ExpiryOption, invalidExpiry } from './expiry.js';

interface StringOptions {
  condition?: 'nx' | 'xx';
  wantsOld?: boolean;
  expiry?: ExpiryOption | 'keepttl' | 'persist';
  time?: Bytes;
}

/** An option may be repeated, but not joined by another of its kind. */
const sameAs = <Word>(earlier: Word | undefined, option: Word): Word =>
  earlier === undefined || earlier === option ? option : refuse(SYNTAX);

function readOptions(name: 'set' | 'getex', options: Options): StringOptions {
  const found: StringOptions = {};
  const isSet = name === 'set';
  while (options.left > 0) {
    const timed = options.takeAny(EXPIRY_OPTIONS, 1);
    const expiry = timed ?? options.takeAny([isSet ? 'keepttl' : 'persist']);
    const condition = !expiry && isSet && options.takeAny(['nx', 'xx']);
    if (timed) found.time = options.value();
    if (expiry) found.expiry = sameAs(found.expiry, expiry);
    else if (condition) found.condition = sameAs(found.condition, condition);
    else if (isSet && options.take('get')) found.wantsOld = true;
    else refuse(SYNTAX);
  }
  return found;
}

function expiryValues(name: string, { expiry, time }: StringOptions, server: Server): Args {
  if (expiry === undefined) return [];
  if (expiry === 'keepttl' || expiry === 'persist') return [expiry];
  if (toInteger(time) <= 0n) invalidExpiry(name);
  return expiryCall(name, expiry, time, server);
}

function set(args: Args, server: Server): Plan {
  const [, key = '', value = ''] = args;
  const found = readOptions('set', new Options(args, 3));
  const { condition = '', wantsOld, expiry } = found;
  if (wantsOld && !condition && !expiry) return { args: ['GETSET', key, value] };
  const values = [value, condition, wantsOld ? 'get' : '', ...expiryValues('set', found, server)];
  return lua('set', [key], values);
}

function getex(args: Args, server: Server): Plan {
  const [, key = ''] = args;
  const found = readOptions('getex', new Options(args, 2));
  if (!found.expiry) return { args: ['GET', key] };
  return afterProbe(stringProbe(key, NIL), () =>
    lua('getex', [key], expiryValues('getex', found, server)),
  );
}

const setHas = (name: string) => optionSign(name, { from: 3, valued: ['ex', 'px'] });

export const strings: Emulations = {
  getdel: newCommand('6.2', (args) => lua('getdel', args.slice(1), [])),
  getex: newCommand('6.2', getex),
  set: newSyntax(
    [
      ['6.0', 'KEEPTTL', setHas('keepttl')],
      ['6.2', 'GET', setHas('get')],
      ['6.2', 'EXAT', setHas('exat')],
      ['6.2', 'PXAT', setHas('pxat')],
      ['7.0', 'NX GET', setHas('get'), (args) => hasOption(args, 3, 'nx')],
    ],
    set,
  ),
};
