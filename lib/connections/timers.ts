/** Timers that never keep the process alive, and turns of the event loop. */

import { offAbort, onAbort } from "./below.ts";

// Only the timers of this module have `unref` on every runtime.
const timers = () => process.getBuiltinModule("node:timers");

const repeating = new Map<number, { timer: NodeJS.Timeout; tasks: Set<() => void> }>();

/**
 * Runs `task` every `period` milliseconds, until the function that is returned is called. Tasks of one period share a
 * timer, so that a thousand connections wake the process no more often than one. The first run may come early.
 */
export function every(period: number, task: () => void): () => void {
  if (!repeating.has(period)) {
    const tasks = new Set<() => void>();
    const timer = timers().setInterval(() => [...tasks].forEach((task) => tasks.has(task) && task()), period).unref();
    repeating.set(period, { timer, tasks });
  }
  const { timer, tasks } = repeating.get(period)!;
  tasks.add(task);
  return () => {
    if (!tasks.delete(task) || tasks.size > 0) return;
    timers().clearInterval(timer);
    repeating.delete(period);
  };
}

/** Runs `task` after `delay` milliseconds, or never if that is 0, unless the function that is returned is called. */
export function after(delay: number, task: () => void): () => void {
  const timer = delay === 0 ? undefined : timers().setTimeout(task, delay).unref();
  return () => timers().clearTimeout(timer);
}

let lastTurn = Promise.resolve();

/**
 * Resolves in a turn of the event loop that no other caller has. Setting up a connection takes blocking calls into the
 * kernel, and this keeps many of those from adding up to one long stall.
 */
export function ownTurn(): Promise<void> {
  return lastTurn = lastTurn.then(() => new Promise((resolve) => setImmediate(resolve)));
}

/** Runs `task` with a signal that fires when `outer` does, or with `expired()` after `timeout` milliseconds. */
export async function withDeadline<T>(
  timeout: number,
  outer: AbortSignal | undefined,
  expired: () => Error,
  task: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const forward = (): void => controller.abort(outer!.reason);
  const cancel = after(timeout, () => controller.abort(expired()));
  if (outer?.aborted) forward();
  else if (outer) onAbort(outer, forward);
  try {
    return await task(controller.signal);
  } finally {
    cancel();
    if (outer) offAbort(outer, forward);
  }
}
