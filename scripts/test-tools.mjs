// Fetches what the tests run, ahead of time, so that no test's time limit covers a download.
// A tool that cannot be had fails only the tests that need it.
import { ensureTool } from './tools.mjs';

const NEEDED = ['redis-server', 'redis-cli', 'prometheus', 'promtool', 'kubectl', 'chromium'];

for (const name of NEEDED) await ensureTool(name).catch((error) => console.error(error.message));
