/** Timers that never keep the process alive. */

// Only the timers of this module have `unref` on every runtime.
const timers = () => process.getBuiltinModule("node:timers");

/** Runs `task` every `period` milliseconds, until the function that is returned is called. */
export function every(period: number, task: () => void): () => void {
  const timer = timers().setInterval(task, period).unref();
  return () => timers().clearInterval(timer);
}

/** Runs `task` after `delay` milliseconds, or never if that is 0, unless the function that is returned is called. */
export function after(delay: number, task: () => void): () => void {
  const timer = delay === 0 ? undefined : timers().setTimeout(task, delay).unref();
  return () => timers().clearTimeout(timer);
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
  outer?.addEventListener("abort", forward);
  try {
    return await task(controller.signal);
  } finally {
    cancel();
    outer?.removeEventListener("abort", forward);
  }
}
