import { expect } from 'vitest';
import type { Child } from '../support/child.js';
import { connect } from '../support/client.js';
import { until } from '../support/wait.js';

/** Waits for the text that greets a newcomer, and takes the ports from the commands it suggests. */
export async function readWelcome(child: Child, timeout = 20_000) {
  const suggested = () => /-cli -3 -p (\d+).*-cli -p (\d+) CLIENT/s.exec(child.output());
  await until(() => suggested() ?? !child.running(), { timeout, interval: 20 });
  const ports = suggested();
  if (!ports) throw new Error(`No welcome came:\n${child.output()}`);
  return { port: Number(ports[1]), serverPort: Number(ports[2]) };
}

export async function expectFirstInvalidation(port: number) {
  const client = await connect(port);
  await client.must('HELLO', 3);
  await client.must('CLIENT', 'TRACKING', 'ON');
  await client.must('GET', 'greeting');
  await client.must('SET', 'greeting', 'hello');
  expect(await client.invalidations()).toEqual(['greeting']);
  await client.close();
}
