import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onRelease } from '../support/resources.js';

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes'];

export function temporaryFolder(): string {
  const dir = mkdtempSync(join(tmpdir(), 'trackside-'));
  onRelease(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** A throwaway certificate authority, made with the `openssl` command. */
export function createAuthority(name: string) {
  const dir = temporaryFolder();
  const openssl = (...args: string[]) => execFileSync('openssl', args, { cwd: dir, stdio: 'pipe' });
  openssl(
    'req',
    '-x509',
    ...NEW_KEY,
    '-subj',
    `/CN=${name}`,
    '-keyout',
    'ca.key',
    '-out',
    'ca.crt',
  );
  let serial = 0;
  return {
    caFile: join(dir, 'ca.crt'),
    ca: readFileSync(join(dir, 'ca.crt')),
    issue(subject: string, altNames = 'IP:127.0.0.1') {
      const [certFile, keyFile] = [join(dir, `${subject}.crt`), join(dir, `${subject}.key`)];
      writeFileSync(join(dir, 'extensions'), `subjectAltName=${altNames}\n`);
      openssl('req', ...NEW_KEY, '-subj', `/CN=${subject}`, '-keyout', keyFile, '-out', 'request');
      openssl(
        ...['x509', '-req', '-in', 'request', '-CA', 'ca.crt', '-CAkey', 'ca.key', '-days', '2'],
        ...['-set_serial', String(++serial), '-extfile', 'extensions', '-out', certFile],
      );
      return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
    },
  };
}
