import { RdmaError } from "../../ffi/error.ts";
import { offAbort, onAbort } from "./abort.ts";

/** One pending promise, with what its caller asked for. */
export interface Waiter<T, Request> {
  readonly request: Request;
  resolve(value: T): void;
  reject(reason: unknown): void;
}

/** Abortable promises that wait in line. `onWaiting` is called when the first joins it, and when the last leaves. */
export class Waiters<T, Request = void> {
  readonly #line = new Set<Waiter<T, Request>>();
  readonly #onWaiting: (waiting: boolean) => void;

  constructor(onWaiting: (waiting: boolean) => void) {
    this.#onWaiting = onWaiting;
  }

  get size(): number {
    return this.#line.size;
  }

  get first(): Waiter<T, Request> | undefined {
    return this.#line.size === 0 ? undefined : this.#line.values().next().value;
  }

  every(test: (request: Request) => boolean): boolean {
    for (const waiter of this.#line) if (!test(waiter.request)) return false;
    return true;
  }

  add(signal: AbortSignal | undefined, request: Request): Promise<T> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        if (signal) offAbort(signal, abort);
        if (this.#line.delete(waiter) && this.#line.size === 0) this.#onWaiting(false);
      };
      const abort = (): void => waiter.reject(signal!.reason);
      const waiter: Waiter<T, Request> = {
        request,
        resolve: (value) => (leave(), resolve(value)),
        reject: (reason) => (leave(), reject(reason)),
      };
      if (this.#line.size === 0) this.#onWaiting(true);
      this.#line.add(waiter);
      if (signal) onAbort(signal, abort);
    });
  }

  rejectAll(reason: unknown): void {
    for (const waiter of this.#line) waiter.reject(reason);
  }
}

/** Items that wait for takers, or takers that wait for items. */
export class Mailbox<T> {
  items: T[] = [];
  readonly #takers: Waiters<T>;
  readonly #limit: number;
  #failure: Error | undefined;

  /** Past `limit` items, the oldest is dropped. */
  constructor(onWaiting: (waiting: boolean) => void, limit = Infinity) {
    this.#takers = new Waiters(onWaiting);
    this.#limit = limit;
  }

  put(item: T): void {
    const taker = this.#takers.first;
    if (taker) taker.resolve(item);
    else if (this.items.push(item) > this.#limit) this.items.shift();
  }

  take(signal: AbortSignal | undefined): Promise<T> {
    if (this.items.length > 0) return Promise.resolve(this.items.shift()!);
    return this.#failure ? Promise.reject(this.#failure) : this.#takers.add(signal);
  }

  /** Rejects every take, once the items that are left have been taken. */
  fail(error: Error): void {
    this.#failure ??= error;
    this.#takers.rejectAll(error);
  }
}

/** Yields what `next` gives, and ends when the source closes. */
export async function* untilClosed<T>(next: () => Promise<T>, finish?: () => void): AsyncGenerator<T, void, void> {
  try {
    while (true) {
      let item: T;
      try {
        item = await next();
      } catch (error) {
        if (error instanceof RdmaError && error.code === "ERR_CLOSED") return;
        throw error;
      }
      yield item;
    }
  } finally {
    finish?.();
  }
}
