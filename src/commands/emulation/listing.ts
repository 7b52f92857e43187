// COMMAND and its subcommands, edited so that they show the emulated commands too.
import { elements, isNil, stringOf } from '../../resp/decode.js';
import { array, bulk, bulks, type Bytes, integer } from '../../resp/encode.js';
import { word } from '../arguments.js';
import type { Args } from '../command.js';
import { published } from '../described.js';
import { CommandTable } from '../table.js';
import {
  type Emulation,
  type Emulations,
  newCommand,
  type Plan,
  type Server,
} from './emulation.js';
import { refuse } from './parse.js';

const table = new CommandTable();
const FIELDS_BEFORE_ACLS = 6;

const nameOf = (entry: Bytes): Bytes => stringOf(elements(entry)?.[0] ?? '') ?? '';

function describe(name: string, server: Server): Bytes | undefined {
  const description = server.gaps.has(name) ? published[name] : undefined;
  if (!description) return undefined;
  const { flags, keyStart, keyStop, step } = description;
  const fields = [
    bulk(name),
    integer(table.find(name).arity),
    array(flags.map((flag) => `+${String(flag)}\r\n`)),
    ...[keyStart, keyStop, step].map(integer),
    array([]),
  ];
  // A RESP2 client may expect every entry to be as long as the server's own.
  return array(server.version < 6_00_00 ? fields.slice(0, FIELDS_BEFORE_ACLS) : fields);
}

/** New options can change the arity of a command that the server has. */
function update(entry: Bytes, server: Server): Bytes {
  const [name = '', , ...rest] = elements(entry) ?? [];
  if (!server.gaps.has(nameOf(entry))) return entry;
  return array([name, integer(table.find(nameOf(entry)).arity), ...rest]);
}

function everyCommand(server: Server, finish: (entries: Bytes[]) => Bytes): Plan {
  return {
    args: ['COMMAND'],
    finish(reply) {
      const entries = (elements(reply) ?? []).map((entry) => update(entry, server));
      const listed = new Set(entries.map(nameOf));
      const missing = [...server.gaps.keys()].filter((name) => !listed.has(name));
      return finish(entries.concat(missing.flatMap((name) => describe(name, server) ?? [])));
    },
  };
}

function info(args: Args, server: Server): Plan {
  if (args.length === 2) return everyCommand(server, array);
  const complete = (entry: Bytes, index: number): Bytes =>
    isNil(entry) ? (describe(word(args[index + 2]), server) ?? entry) : update(entry, server);
  return { args, finish: (reply) => array((elements(reply) ?? []).map(complete)) };
}

function getKeys(args: Args, server: Server): Plan {
  const request = args.slice(2);
  const command = table.resolve(table.find(word(request[0])), request);
  if (!server.gaps.get(command.name)?.additions.some(({ isUsed }) => isUsed(request))) {
    return { args };
  }
  const keys = command.keys(request);
  if (keys.length === 0) refuse('The command has no key arguments');
  return { args: ['COMMAND', 'COUNT'], finish: () => bulks(keys) };
}

/** Syntax that is not edited goes to the server as it is. */
const edit = (count: number, finish: (entries: Bytes[]) => Bytes): Emulation =>
  newCommand('7.0', {
    plan: (args, server) => (args.length === count ? everyCommand(server, finish) : { args }),
  });

export const listing: Emulations = {
  command: edit(1, array),
  'command|count': edit(2, (entries) => integer(entries.length)),
  'command|getkeys': newCommand('7.0', { plan: getKeys }),
  'command|info': newCommand('7.0', { plan: info }),
  'command|list': edit(2, (entries) => bulks(entries.map(nameOf))),
};
