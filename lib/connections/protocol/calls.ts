/** The sends and receives that the program is waiting for. */

import { offAbort, onAbort } from "../below.ts";

/** Counts the calls that have been settled on this thread. When it changes, the program has code to run. */
export const settled = { count: 0 };

// One executor for all promises, so that making one allocates no closure.
const captured = { resolve(_value: unknown): void {}, reject(_reason: unknown): void {} };
function capture(resolve: (value: unknown) => void, reject: (reason: unknown) => void): void {
  captured.resolve = resolve;
  captured.reject = reject;
}

/** A pending promise, which can stand in a {@link Line}. */
export class Call<T> {
  readonly promise: Promise<T> = new Promise(capture) as Promise<T>;
  readonly #resolve = captured.resolve;
  readonly #reject = captured.reject;
  previous: this | null = null;
  next: this | null = null;
  #listening: { signal: AbortSignal; task: () => void } | null = null;

  /** Runs `task` if `signal` fires before the call is settled. */
  listen(signal: AbortSignal, task: () => void): void {
    this.#listening = { signal, task };
    onAbort(signal, task);
  }

  resolve(value: T): void {
    this.#settle();
    this.#resolve(value);
  }

  reject(reason: unknown): void {
    this.#settle();
    this.#reject(reason);
  }

  #settle(): void {
    settled.count = settled.count + 1 & 0xfffffff;
    if (this.#listening !== null) offAbort(this.#listening.signal, this.#listening.task);
  }
}

/** Calls in the order of their making. Any of them can leave in constant time, and nothing of it is then kept. */
export class Line<T extends { previous: T | null; next: T | null }> {
  first: T | null = null;
  #last: T | null = null;

  push(call: T): void {
    call.previous = this.#last;
    if (this.#last === null) this.first = call;
    else this.#last.next = call;
    this.#last = call;
  }

  remove(call: T): void {
    const previous = call.previous;
    const next = call.next;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.#last = previous;
    else next.previous = previous;
    call.previous = call.next = null;
  }
}
