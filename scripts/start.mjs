// `npm start`: the trackside command, except that with no upstream it brings a throwaway server.
import './prepare.mjs';
import { ensureTool } from './tools.mjs';

const { main } = await import('../dist/cli/main.js');

await main(process.argv.slice(2), () =>
  ensureTool('redis-server').catch((error) => {
    console.error(error.message);
    process.exit(1);
  }),
);
