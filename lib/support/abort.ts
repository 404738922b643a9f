/** One listener on each signal, however many waits share it. Runtimes warn of many, and take quadratic time over them. */

const tasks = new WeakMap<AbortSignal, Set<() => void>>();

export function onAbort(signal: AbortSignal, task: () => void): void {
  let all = tasks.get(signal);
  if (!all) {
    tasks.set(signal, all = new Set());
    signal.addEventListener("abort", runTasks);
  }
  all.add(task);
}

export function offAbort(signal: AbortSignal, task: () => void): void {
  const all = tasks.get(signal);
  if (!all?.delete(task) || all.size > 0) return;
  tasks.delete(signal);
  signal.removeEventListener("abort", runTasks);
}

function runTasks({ target }: Event): void {
  for (const task of tasks.get(target as AbortSignal) ?? []) task();
}
