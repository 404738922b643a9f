/** The sends and receives that the program is waiting for. */

import { offAbort, onAbort } from "../below.ts";

/** Counts the calls that have been settled on this thread. When it changes, the program has code to run. */
export const settled = { count: 0 };

/**
 * A call's outcome to come, which can stand in a {@link Line}. One is made for nearly every message, so its fields are
 * set in the constructor, which V8 runs much faster than the initializers of fields.
 */
export class Call<T> {
  declare previous: this | null;
  declare next: this | null;
  declare private made: Promise<T> | null;
  declare private fulfil: ((value: never) => void) | null;
  declare private fail: ((reason: unknown) => void) | null;
  declare private listening: { signal: AbortSignal; task: () => void } | null;

  constructor() {
    this.previous =
      this.next =
      this.made =
      this.fulfil =
      this.fail =
      this.listening =
        null;
  }

  /** Read this last. The call is often settled by then, and a settled promise costs half as much as a pending one. */
  get promise(): Promise<T> {
    return this.made ??= new Promise<T>((resolve, reject) => {
      this.fulfil = resolve;
      this.fail = reject;
    });
  }

  /** Runs `task` if `signal` fires before the call is settled. */
  listen(signal: AbortSignal, task: () => void): void {
    this.listening = { signal, task };
    onAbort(signal, task);
  }

  resolve(value: T): void {
    this.settle();
    if (this.fulfil !== null) this.fulfil(value as never);
    else this.made ??= Promise.resolve(value);
  }

  reject(reason: unknown): void {
    this.settle();
    if (this.fail !== null) this.fail(reason);
    else this.made ??= Promise.reject(reason);
  }

  private settle(): void {
    settled.count = settled.count + 1 & 0xfffffff;
    if (this.listening !== null) offAbort(this.listening.signal, this.listening.task);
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
