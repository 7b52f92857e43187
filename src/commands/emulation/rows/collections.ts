import { type Emulations, newCommand, newSyntax } from '../emulation.js';
import { argumentsAtLeast } from '../sign.js';

export const hashesAndSets: Emulations = {
  hrandfield: newCommand('6.2', { script: 'hrandfield', cost: 'Reads the name of every field.' }),
  hset: newSyntax([['4.0', 'several fields', argumentsAtLeast(5)]], { script: 'hset' }),
  sintercard: newCommand('7.0', {
    script: 'intercard',
    cost: 'Reads the whole of the smallest set, even with `LIMIT`.',
  }),
  smismember: newCommand('6.2', { script: 'each-member' }),
};
