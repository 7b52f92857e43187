import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PAGE, regenerate } from '../../scripts/commands-doc.js';

const page = readFileSync(PAGE, 'utf8');

test('docs/commands.md is current; `npm run docs` makes it so', async () => {
  expect(page).toBe(await regenerate(page));
});

test('a command missing from the page is put back', async () => {
  const stale = page.replace('`HSTRLEN`, ', '');
  expect(stale).not.toBe(page);
  expect(await regenerate(stale)).toBe(page);
});
