import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['scripts/vitest-setup.mjs'],
    testTimeout: 30_000,
    hookTimeout: 120_000,
    // Each file runs real servers beside it, and more workers than this starve their heartbeats.
    maxWorkers: 2,
  },
});
