import { hasOption } from '../../arguments.js';
import { type Emulations, newCommand, newSyntax } from '../emulation.js';
import { option } from '../sign.js';

const setHas = (name: string) => option(name, { from: 3, valued: ['ex', 'px'] });

export const strings: Emulations = {
  getdel: newCommand('6.2', { script: 'getdel' }),
  getex: newCommand('6.2', {
    script: 'getex',
    plan: (args) => (args.length === 2 ? { args: args.with(0, 'GET') } : undefined),
  }),
  set: newSyntax(
    [
      ['6.0', 'KEEPTTL', setHas('keepttl')],
      ['6.2', 'GET', setHas('get')],
      ['6.2', 'EXAT', setHas('exat')],
      ['6.2', 'PXAT', setHas('pxat')],
      ['7.0', 'NX GET', setHas('get'), (args) => hasOption(args, 3, 'nx')],
    ],
    {
      script: 'set',
      plan: (args) =>
        args.length === 4 && hasOption(args, 3, 'get')
          ? { args: ['GETSET', ...args.slice(1, 3)] }
          : undefined,
    },
  ),
};
