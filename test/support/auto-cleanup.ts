// Import this file from a test file, for its side effect. What a test or a beforeEach opens is
// closed after that test; what the top level or a beforeAll opens is closed after the file.
// It is the only part of the harness that needs vitest.
import { afterAll, beforeEach } from 'vitest';
import { mark, releaseAll } from './resources.js';

beforeEach(({ onTestFinished }) => {
  const start = mark();
  onTestFinished(() => releaseAll(start));
});

afterAll(() => releaseAll());
