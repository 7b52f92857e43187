import type { Bytes } from '../resp/encode.js';
import type { Request } from '../resp/request.js';
import { word } from './arguments.js';
import type { Args, Command } from './command.js';
import { type Description, descriptionsIn, namesKeys, toRow } from './described.js';
import { unlessCommandMissing, cannotTell } from './effects.js';
import { all } from './keys.js';
import { type Row, type Rows, toCommand, write } from './row.js';
import { hashes, lists, sets } from './rows/collections.js';
import { connection, pubsub } from './rows/connection.js';
import { keyspace, scripting } from './rows/keyspace.js';
import { arrays, vectorSets } from './rows/newer-types.js';
import { server } from './rows/server.js';
import { geo, sortedSets } from './rows/sorted-sets.js';
import { streams } from './rows/streams.js';
import { strings } from './rows/strings.js';

const MAX_LEARNED = 10_000;
const LONGEST_NAME = 256;

const rows: Rows = {
  ...strings,
  ...hashes,
  ...lists,
  ...sets,
  ...sortedSets,
  ...geo,
  ...streams,
  ...arrays,
  ...vectorSets,
  ...keyspace,
  ...scripting,
  ...connection,
  ...pubsub,
  ...server,
};

const names: string[] = [];

function register(name: string, row: Row): Command {
  const id = names.push(name) - 1;
  const subcommands = Object.entries(row.subcommands ?? {}).map(
    ([subcommand, subrow]) => [subcommand, register(`${name}|${subcommand}`, subrow)] as const,
  );
  return toCommand(name, id, row, row.subcommands && new Map(subcommands));
}

const shipped = Object.entries(rows).map(([name, row]) => register(name, row));

const other = register(
  'other',
  write(-1, all, cannotTell, {
    carrier: 'disposable',
    guessed: true,
    unnotified: true,
    onError: unlessCommandMissing,
  }),
);

/** Indexed by `Command.id`. */
export const commandNames: readonly string[] = names;

const shippedNames = new Set(names);

/** Whether the command, or `container|subcommand`, has a row of its own. */
export const isShipped = (name: string): boolean => shippedNames.has(name);

export const isOfArrays = ({ name }: Command): boolean => Object.hasOwn(arrays, name);

export const isOfVectorSets = ({ name }: Command): boolean => Object.hasOwn(vectorSets, name);

function learnedCommand(description: Description): Command {
  const { name, subcommands } = description;
  const below = subcommands.length > 0 ? new Map(subcommands.map(learnedSubcommand)) : undefined;
  return toCommand(name, other.id, toRow(description), below);
}

const learnedSubcommand = (description: Description): [string, Command] => [
  description.name.slice(description.name.indexOf('|') + 1),
  learnedCommand(description),
];

/** What the proxy knows of each command: the shipped rows, and what one upstream has added. */
export class CommandTable {
  /** Holds each name in lower and in upper case, so that what clients send needs no conversion. */
  private readonly bySpelling = new Map<Bytes, Command>();
  private readonly learned = new Set<string>();

  constructor() {
    for (const command of shipped) this.add(command);
  }

  find(name: Bytes): Command {
    return this.bySpelling.get(name) ?? this.findMixedCase(name);
  }

  /** Cuts the arguments out only if there may be a subcommand. */
  commandOf(request: Request): Command {
    const command = this.find(request.name);
    return command.subcommands ? this.resolve(command, request.args) : command;
  }

  /** The container stands in for a subcommand that is missing or unknown. */
  resolve(container: Command, args: Args): Command {
    return container.subcommands?.get(word(args[1])) ?? container;
  }

  /** Adds, or updates, the commands of a decoded COMMAND reply that are not shipped. */
  learn(commandReply: unknown): void {
    for (const description of descriptionsIn(commandReply)) {
      const { name } = description;
      if (isShipped(name)) this.learnSubcommands(this.find(name), description);
      else if (this.learned.has(name) || this.learned.size < MAX_LEARNED) {
        this.learned.add(name);
        this.add(learnedCommand(description));
      }
    }
  }

  /** Has the proxy answer this command itself, with all its subcommands. */
  answerLocally(name: string): void {
    const local = (command: Command): Command => ({
      ...command,
      carrier: 'proxy',
      subcommands:
        command.subcommands &&
        new Map([...command.subcommands].map(([word, each]) => [word, local(each)])),
    });
    this.add(local(this.find(name)));
  }

  /** A container's own row serves new subcommands well enough, unless they have keys. */
  private learnSubcommands(container: Command, { subcommands }: Description): void {
    const added = subcommands.filter((one) => !isShipped(one.name) && namesKeys(one));
    if (added.length === 0 || container.carrier === 'proxy') return;
    const known = container.subcommands ?? [];
    this.add({ ...container, subcommands: new Map([...known, ...added.map(learnedSubcommand)]) });
  }

  private add(command: Command): void {
    this.bySpelling.set(command.name, command).set(command.name.toUpperCase(), command);
  }

  private findMixedCase(name: Bytes): Command {
    if (name.length > LONGEST_NAME) return other;
    return this.bySpelling.get(name.toLowerCase()) ?? other;
  }
}
