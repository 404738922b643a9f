/**
 * Drives every awaited operation and wait of this thread. A turn is a promise job: it posts what the last turn's
 * continuations queued, and polls each queue that something waits on. Turns follow one another for at most a slice,
 * and then the event loop gets to run its timers and I/O.
 */

import { Slice } from "../../support/mod.ts";

/** Milliseconds for which turns may keep the event loop waiting. */
const SLICE = 1;

/** A queue with operations to post. */
export interface Flushable {
  dirty: boolean;
  flush(): void;
}

/** A completion queue that is being polled. */
export interface Pollable {
  active: boolean;
  /** Polls once. Returns false when it needs no more turns, as nothing waits or it has gone to sleep. */
  service(now: number): boolean;
}

const dirty: Flushable[] = [];
const active: Pollable[] = [];
const deferred: (() => void)[] = [];
const state = { running: false, parked: false };
const slice = new Slice(SLICE, endSlice);
const resolved = Promise.resolve();

function schedule(): void {
  if (!state.running) run();
}

/** One function for all the turns in a row, since an `await` costs less than a `then`. */
async function run(): Promise<void> {
  state.running = true;
  do await resolved; while (turn());
}

function endSlice(): void {
  if (!state.parked) return;
  state.parked = false;
  if (turn()) run();
}

/** Returns whether another turn should follow at once. */
function turn(): boolean {
  flushAll();
  slice.begin();
  if (!slice.hasTimeLeft()) return state.parked = true, false;

  let kept = 0;
  for (let i = 0; i < active.length; i++) {
    const queue = active[i];
    if (queue.service(slice.now)) active[kept++] = queue;
    else queue.active = false;
  }
  while (active.length > kept) active.pop();
  runDeferred();
  return state.running = active.length > 0 || dirty.length > 0;
}

export function flushAll(): void {
  for (let queue = dirty.pop(); queue !== undefined; queue = dirty.pop()) {
    queue.dirty = false;
    queue.flush();
  }
}

/** Has `queue` flushed in the next turn, so that the operations of one tick share one native call. */
export function flushSoon(queue: Flushable): void {
  if (queue.dirty) return;
  queue.dirty = true;
  dirty.push(queue);
  schedule();
}

export function activate(queue: Pollable): void {
  queue.active = true;
  active.push(queue);
  schedule();
}

/** Runs `task` after the polling that is under way, when all that it found is known. */
export function defer(task: () => void): void {
  deferred.push(task);
}

export function runDeferred(): void {
  while (deferred.length > 0) for (const task of deferred.splice(0)) task();
}
