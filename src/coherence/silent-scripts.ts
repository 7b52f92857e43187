// Keyspace notifications miss a few commands, inside scripts too. A script that may call one is
// taken to have changed every key that it declares.
import { LRUCache } from 'lru-cache';
import { type Bytes, detach } from '../resp/encode.js';
import type { UpstreamContext } from '../upstream/context.js';
import type { Operation } from './operation.js';

const ALWAYS_SILENT = [
  'bitfield|pfcount|pfdebug|vadd|vrem|vsetattr',
  'ar(?:del|delrange|insert|mset|ring|seek|set)',
  'xack|xclaim|xautoclaim|xreadgroup|createconsumer|xnack|xcfgset|xidmprecord',
  // Modules' writes are not known to raise events.
  '(?:bf|cf|cms|json|tdigest|topk|ts)[.][a-z]+',
].join('|');
const SILENT_BEFORE_7 = 'sinterstore|persist|move|restore|migrate';
const LONGEST_NAME = 16;
const REMEMBERED_BYTES = 4 * 1024 * 1024;

const named = (names: string) => ({
  inSource: new RegExp(`['"](?:${names})['"]`, 'i'),
  asArgument: new RegExp(`^(?:${names})$`, 'i'),
});
const ON_OLD = named(`${ALWAYS_SILENT}|${SILENT_BEFORE_7}`);
const ON_NEW = named(ALWAYS_SILENT);

export class SilentScripts {
  /** By a script's text or digest: whether it names such a command on an old server, and on any. */
  private readonly verdicts = new LRUCache<Bytes, readonly [onOld: boolean, onNew: boolean]>({
    maxSize: REMEMBERED_BYTES,
    sizeCalculation: (_, script) => script.length + 100,
  });

  constructor(private readonly context: UpstreamContext) {}

  /** A script whose text is not known may do anything, which matters on an old server. */
  mayWriteSilently({ command, request, scope }: Operation, isOld: boolean): boolean {
    const [, script = '', , ...rest] = request.args;
    const { asArgument } = isOld ? ON_OLD : ON_NEW;
    if (rest.some((one) => one.length <= LONGEST_NAME && asArgument.test(one))) return true;
    let verdict = this.verdicts.get(script);
    if (!verdict) {
      const source =
        command.name === 'eval' ? script : this.context.scripts.bodyOf(scope.identity.user, script);
      if (source === undefined) return isOld;
      verdict = [ON_OLD.inSource.test(source), ON_NEW.inSource.test(source)];
      this.verdicts.set(detach(script), verdict);
    }
    return verdict[isOld ? 0 : 1];
  }
}
