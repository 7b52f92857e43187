import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, it } from 'vitest';

const ROOT = resolve(import.meta.dirname, '../..');
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const withoutCode = (page: string) => page.replace(/^```.*?^```/gms, '');

const filesIn = (...folders: string[]) =>
  folders.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
      .map((name) => join(folder, name))
      .filter((path) => statSync(join(ROOT, path)).isFile()),
  );

/** As GitHub makes them from headings. */
const anchorsOf = (path: string) =>
  [...withoutCode(read(path)).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function isBroken(target: string): boolean {
  const [path, anchor] = target.split('#');
  return !existsSync(join(ROOT, path)) || (!!anchor && !anchorsOf(path).includes(anchor));
}

function expectAllToResolve(links: { from: string; to: string }[]) {
  expect(links.length).toBeGreaterThan(20);
  expect(links.filter(({ to }) => isBroken(to)).map(({ from, to }) => `${from}: ${to}`)).toEqual(
    [],
  );
}

it('every link in the manual leads to a file, and to a heading in it', () => {
  const pages = ['README.md', ...filesIn('docs').filter((path) => path.endsWith('.md'))];
  expectAllToResolve(
    pages.flatMap((from) =>
      [...withoutCode(read(from)).matchAll(/\]\((?!https?:)([^)\s]+)\)/g)].map(([, link]) => ({
        from,
        to: link.startsWith('#') ? from + link : join(dirname(from), link),
      })),
    ),
  );
});

it('so does every page that the source, the manifests and the examples name', () => {
  expectAllToResolve(
    filesIn('src', 'deploy', 'config').flatMap((from) =>
      [...read(from).matchAll(/docs\/[\w-]+\.md(#[\w-]+)?/g)].map(([to]) => ({ from, to })),
    ),
  );
});

it('the README lists every page', () => {
  const pages = filesIn('docs').filter((path) => path.endsWith('.md'));
  const table = read('README.md').split('## Manual')[1];
  expect(pages.filter((page) => !table.includes(`(${page})`))).toEqual([]);
});
