/** `for await` over a connection. */

import type { Session } from "./session.ts";

type Step = IteratorResult<Uint8Array, void>;

/** Behaves as an async generator would, in a third of the promise jobs. */
export class Messages implements AsyncGenerator<Uint8Array, void, void> {
  readonly #session: Session;
  #done = false;

  constructor(session: Session) {
    this.#session = session;
  }

  readonly #onMessage = (value: Uint8Array | null): Step => value === null ? this.#finish() : { value, done: false };

  readonly #onError = (error: unknown): Step => {
    const last = this.#finish();
    if (this.#session.closedHere && (error as { code?: unknown })?.code === "ERR_CLOSED") return last;
    throw error;
  };

  #finish(): Step {
    this.#done = true;
    return { value: undefined, done: true };
  }

  next(): Promise<Step> {
    const session = this.#session;
    try {
      if (!this.#done && session.closedHere === null) {
        return session.receive(false, null, undefined).then(this.#onMessage, this.#onError);
      }
    } catch (error) {
      return this.throw(error);
    }
    const abort = this.#done ? undefined : session.closedHere?.abort;
    return abort ? this.throw(abort.reason) : this.return();
  }

  return(): Promise<Step> {
    return Promise.resolve(this.#finish());
  }

  throw(error: unknown): Promise<Step> {
    this.#finish();
    return Promise.reject(error);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }
}
