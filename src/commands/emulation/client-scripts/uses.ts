// Finds where a client's script can reach redis.call and redis.pcall, and what its text shows of each
// call. Variables are told apart by name alone. That errs toward finding too much, which is harmless:
// lua/client-script.lua looks at each value as the script runs, and leaves any other alone.
import luaparse, {
  type CallExpression,
  type Expression,
  type FunctionDeclaration,
  type Node,
} from 'luaparse';
import type { Bytes } from '../../../resp/encode.js';

/** Where an expression stands in the text, and the line on which it ends. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly line: number;
}

export interface Call extends Span {
  /** The commands that the text names for it, in lower case. */
  readonly names: readonly string[];
  /** Where else the name can come from. */
  readonly otherNames: 'nowhere' | 'arguments' | 'anywhere';
  /** With the name's place. One that the text does not show is undefined. */
  readonly args: readonly (Bytes | undefined)[];
  /** Any number of further arguments may follow. */
  readonly hasMore: boolean;
}

export interface Uses {
  readonly calls: readonly Call[];
  /** `redis` or one of the two functions is passed on, so any call may be made with it. */
  readonly handedOn: readonly Span[];
  /** The functions of `return f(…)`, which may be one that was handed on. */
  readonly tailCalls: readonly Span[];
}

type Names = Pick<Call, 'names' | 'otherNames'>;

const ANY_NAME: Names = { names: [], otherNames: 'anywhere' };
const GIVES_ONE_VALUE =
  /^(tostring|tonumber|type|(cjson|cmsgpack|math|bit|redis)\.(?!unpack|modf|frexp)\w+|table\.(concat|remove)|string\.(format|sub|rep|lower|upper|len))$/;
const ARITHMETIC = new Set(['+', '-', '*', '/', '%', '^', '#']);

function spanOf(node: Node): Span {
  const [start, end] = (node as unknown as { range: [number, number] }).range;
  return { start, end, line: node.loc!.end.line };
}

/** `cjson.encode` for that expression, and for `cjson['encode']`. */
function pathOf(node: Node): string {
  if (node.type === 'Identifier') return node.name;
  if (node.type === 'MemberExpression') return `${pathOf(node.base)}.${node.identifier.name}`;
  if (node.type !== 'IndexExpression') return '?';
  return `${pathOf(node.base)}.${node.index.type === 'StringLiteral' ? node.index.value : '?'}`;
}

/** No number is an option, so zero stands for all of them. */
function literalOf(node: Expression): Bytes | undefined {
  if (node.type === 'StringLiteral') return node.value;
  const isComputed = 'operator' in node && ARITHMETIC.has(node.operator);
  const isConverted =
    node.type === 'CallExpression' && /^(tonumber|math\.\w+)$/.test(pathOf(node.base));
  return node.type === 'NumericLiteral' || isComputed || isConverted ? '0' : undefined;
}

class Reader {
  readonly calls: CallExpression[] = [];
  readonly handedOn: Span[] = [];
  readonly tailCalls: Span[] = [];
  /** The script changes `redis` itself, or has its calls answered in RESP3. */
  isBeyondReach = false;
  private readonly aliases = { table: new Set(['redis', '_G.redis']), call: new Set<string>() };
  /** All that is ever assigned to each variable. Undefined stands for what the text does not show. */
  private readonly values = new Map<string, (Expression | undefined)[]>();
  private readonly functions: FunctionDeclaration[] = [];
  /** By a variable's name, the arguments of each call of it. */
  private readonly callsOf = new Map<string, (readonly Expression[])[]>();
  /** The variables that are read other than to be called. */
  private readonly read = new Set<string>();

  visit(node: Node): void {
    if (this.kindOf(node)) return void this.handedOn.push(spanOf(node));
    switch (node.type) {
      case 'Identifier':
        return void this.read.add(node.name);
      case 'LocalStatement':
        return this.declare(node.variables, node.init);
      case 'AssignmentStatement':
        node.variables.forEach((target, at) => this.assign(target, node.init[at]));
        return this.visitAll(node.init);
      case 'FunctionDeclaration':
        if (node.identifier) this.assign(node.identifier);
        this.functions.push(node);
        return this.visitAll(node.body);
      case 'ForGenericStatement':
        for (const variable of node.variables) this.assign(variable);
        return this.visitAll([...node.iterators, ...node.body]);
      case 'ForNumericStatement':
        return this.visitAll([node.start, node.end, node.step, ...node.body]);
      case 'MemberExpression':
      case 'IndexExpression':
        if (this.kindOf(node.base) !== 'table') this.visit(node.base);
        else this.isBeyondReach ||= pathOf(node).endsWith('.setresp');
        return this.visitAll('index' in node ? [node.index] : []);
      case 'TableKeyString':
        return this.visit(node.value);
      case 'CallExpression':
        return this.visitCall(node);
      case 'ReturnStatement':
        this.noteTailCall(node.arguments);
    }
    this.visitAll(Object.values(node).flat());
  }

  /** Call it after `visit`. The text shows every call of a local function that is never passed on. */
  bindParameters(): void {
    for (const { identifier, isLocal, parameters } of this.functions) {
      const isPlain = isLocal && identifier && !this.kindOf(identifier);
      const name = isPlain ? pathOf(identifier) : undefined;
      const isShown = name !== undefined && !this.read.has(name);
      parameters.forEach((parameter, at) => {
        if (parameter.type !== 'Identifier') return;
        if (!isShown) return this.note(parameter.name, undefined);
        if (!this.values.has(parameter.name)) this.values.set(parameter.name, []);
        for (const given of this.callsOf.get(name) ?? []) {
          if (at < given.length || (given.length > 0 && this.mayGiveSeveral(given.at(-1)!)))
            this.note(parameter.name, given[at]);
        }
      });
    }
  }

  describe({ base, arguments: given }: CallExpression): Call {
    const hasMore = given.length > 0 && this.mayGiveSeveral(given.at(-1)!);
    const args = given.slice(0, hasMore ? -1 : undefined).map(literalOf);
    return { ...spanOf(base), ...this.namesIn(given[0], new Set()), args, hasMore };
  }

  private visitAll(nodes: readonly unknown[]): void {
    for (const node of nodes) if ((node as Node | null)?.type) this.visit(node as Node);
  }

  private kindOf(node: Node): 'table' | 'call' | undefined {
    const path = pathOf(node);
    if (this.aliases.table.has(path)) return 'table';
    const table = /^(.*)\.(p?call|\?)$/.exec(path)?.[1];
    const isMethod = node.type === 'MemberExpression' && node.indexer === ':';
    if (table && !isMethod && this.aliases.table.has(table)) return 'call';
    return this.aliases.call.has(path) ? 'call' : undefined;
  }

  private declare(variables: readonly { name: string }[], init: readonly Expression[]): void {
    variables.forEach(({ name }, at) => {
      // A variable that starts as nil names nothing.
      if (init.length > 0) this.note(name, init[at]);
    });
    init.forEach((value, at) => {
      const kind = this.kindOf(value);
      if (kind && variables[at]) this.aliases[kind].add(variables[at].name);
      else this.visit(value);
    });
  }

  private assign(target: Node, value?: Expression): void {
    if (target.type === 'Identifier') return this.note(target.name, value);
    if (!('base' in target)) return;
    this.note(pathOf(target.base), undefined);
    if (this.kindOf(target.base) === 'table') this.isBeyondReach = true;
    else this.visitAll([target.base, 'index' in target && target.index]);
  }

  private note(name: string, value: Expression | undefined): void {
    if (!this.values.get(name)?.push(value)) this.values.set(name, [value]);
  }

  private visitCall(node: CallExpression): void {
    const [first] = node.arguments;
    if (first && /^(table\.insert|rawset)$/.test(pathOf(node.base)))
      this.note(pathOf(first), undefined);
    const { base } = node;
    const kind = this.kindOf(base);
    if (kind === 'call') this.calls.push(node);
    else if (kind || base.type !== 'Identifier') this.visit(base);
    else if (!this.callsOf.get(base.name)?.push(node.arguments))
      this.callsOf.set(base.name, [node.arguments]);
    this.visitAll(node.arguments);
  }

  private noteTailCall([call, ...more]: readonly Expression[]): void {
    if (call?.type !== 'CallExpression' || more.length > 0 || this.kindOf(call.base)) return;
    if (!('indexer' in call.base && call.base.indexer === ':'))
      this.tailCalls.push(spanOf(call.base));
  }

  private mayGiveSeveral(node: Expression): boolean {
    if (node.type === 'VarargLiteral') return true;
    if (!('base' in node) || !node.type.endsWith('CallExpression')) return false;
    return this.kindOf(node.base) !== 'call' && !GIVES_ONE_VALUE.test(pathOf(node.base));
  }

  private namesIn(node: Expression | undefined, seen: Set<string>): Names {
    const inAll = (nodes: readonly (Expression | undefined)[]): Names => {
      const parts = nodes.map((each) => this.namesIn(each, seen));
      const widest = (['anywhere', 'arguments'] as const).find((source) =>
        parts.some(({ otherNames }) => otherNames === source),
      );
      return { names: parts.flatMap(({ names }) => names), otherNames: widest ?? 'nowhere' };
    };
    const inTable = (table: Node | undefined): Names =>
      table && /^(ARGV|KEYS)$/.test(pathOf(table)) && !this.values.has(pathOf(table))
        ? { names: [], otherNames: 'arguments' }
        : ANY_NAME;
    switch (node?.type) {
      case 'StringLiteral':
        return { names: [node.value.toLowerCase()], otherNames: 'nowhere' };
      case 'LogicalExpression':
        return inAll(node.operator === 'and' ? [node.right] : [node.left, node.right]);
      case 'IndexExpression':
        return inTable(node.base);
      case 'Identifier':
        if (seen.has(node.name)) return inAll([]);
        seen.add(node.name);
        return inAll(this.values.get(node.name) ?? [undefined]);
      case 'CallExpression':
        if (/^(unpack|table\.remove)$/.test(pathOf(node.base))) return inTable(node.arguments[0]);
        if (/^string\.(lower|upper)$/.test(pathOf(node.base))) return inAll([node.arguments[0]]);
    }
    return ANY_NAME;
  }
}

/** Gives nothing for a script that is to go untouched. The server reports one that does not parse. */
export function usesIn(body: Bytes): Uses | undefined {
  // The parser would skip a shebang line, which an old server refuses.
  if (body.startsWith('#!')) return undefined;
  const reader = new Reader();
  try {
    const options = { comments: false, locations: true, ranges: true };
    reader.visit(
      luaparse.parse(body, { ...options, luaVersion: '5.1', encodingMode: 'pseudo-latin1' }),
    );
    if (reader.isBeyondReach) return undefined;
    reader.bindParameters();
    const { calls, handedOn, tailCalls } = reader;
    return { calls: calls.map((call) => reader.describe(call)), handedOn, tailCalls };
  } catch (thrown) {
    if (thrown instanceof SyntaxError || thrown instanceof RangeError) return undefined;
    throw thrown;
  }
}
