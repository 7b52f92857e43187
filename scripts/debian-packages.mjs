// Unpacks Debian or Ubuntu packages into a folder. Apt works on private lists and a private cache,
// so this needs no root, installs nothing and starts no service.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';

/**
 * Unpacks the first set of packages that apt can get, with the libraries that this machine lacks.
 * @param {string[][]} alternatives
 * @param {string} scratch an empty folder to work in
 * @returns {Promise<string>} the folder, inside `scratch`, that holds the files
 */
export async function unpackDebianPackages(alternatives, scratch) {
  const [lists, cache, debs, root] = ['lists', 'cache', 'debs', 'root'].map((folder) =>
    path.join(scratch, folder),
  );
  for (const folder of [`${lists}/partial`, `${cache}/archives/partial`, debs, root]) {
    fs.mkdirSync(folder, { recursive: true });
  }
  const config = path.join(scratch, 'apt.conf');
  fs.writeFileSync(
    config,
    `Dir::State::Lists "${lists}";
     Dir::Cache "${cache}";
     Debug::NoLocking "true";
     Acquire::Languages "none";
     Acquire::Retries "3";
     // These hooks maintain the system's own caches, which this run does not change.
     #clear APT::Update::Post-Invoke;
     #clear APT::Update::Post-Invoke-Success;
    `.replace(/^ +/gm, ''),
  );
  const run = (program, args) =>
    promisify(execFile)(program, args, {
      cwd: debs,
      env: { ...process.env, LC_ALL: 'C' },
      maxBuffer: 16 * 1024 * 1024,
      timeout: 600_000,
    });
  const apt = (...args) => run('apt-get', ['-c', config, '-q', ...args]);

  // One unreachable third-party source fails the update, yet the lists we need may have come.
  const updateErrors = await apt('update').then(
    ({ stderr }) => stderr,
    (error) => error.stderr || error.message,
  );
  let failure;
  for (const wanted of alternatives) {
    try {
      const plan = await apt('install', '--simulate', '--no-install-recommends', ...wanted);
      await apt('download', ...new Set([...wanted, ...missingPackages(plan.stdout)]));
    } catch (error) {
      failure = error;
      continue;
    }
    for (const deb of fs.readdirSync(debs)) await run('dpkg', ['-x', deb, root]);
    return root;
  }
  throw new Error(`${updateErrors}${failure.stderr || failure.message}`);
}

// An upgrade reads "Inst name [old] (new)" and is left out: a second libc on the library path
// would not match the system's loader.
function missingPackages(plan) {
  return [...plan.matchAll(/^Inst (\S+) \(/gm)].map((match) => match[1]);
}
