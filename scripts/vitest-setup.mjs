import { ensureTool, pathWithTools } from './tools.mjs';

export async function setup() {
  await ensureTool('redis-server');
  await ensureTool('redis-cli');
  process.env.PATH = pathWithTools();
}
