import { clock } from './clock.js';

/** Work that is batched until every readable socket has been read. */
export interface TurnTask {
  endTurn(): void;
}

let tasks: TurnTask[] = [];

function runTasks(): void {
  clock.tick();
  // A task may add others, such as a fence that writes its PING, and they run in this turn too.
  for (let next = 0; next < tasks.length; next++) tasks[next]!.endTurn();
  tasks = [];
}

/** The caller sees to it that a task is not added twice. */
export function atTurnEnd(task: TurnTask): void {
  if (tasks.push(task) === 1) setImmediate(runTasks);
}
