/** `for await` over a connection. */

import { Reader } from "./protocol/inbox.ts";
import type { Session } from "./session.ts";

type Step = IteratorResult<Uint8Array, void>;

interface Loop {
  readonly session: Session;
  done: boolean;
}

function finish(loop: Loop): Step {
  loop.done = true;
  return { value: undefined, done: true };
}

/** Gives its message as a step of the loop, which saves a second promise. */
class StepReader extends Reader<Step> {
  declare private readonly loop: Loop;

  constructor(loop: Loop) {
    super(false, null);
    this.loop = loop;
  }

  override give(value: Uint8Array | null): void {
    this.resolve(value === null ? finish(this.loop) : { value, done: false });
  }

  override reject(error: unknown): void {
    const last = finish(this.loop);
    if (this.loop.session.closedHere && (error as { code?: unknown })?.code === "ERR_CLOSED") this.resolve(last);
    else super.reject(error);
  }
}

/** Behaves as an async generator would, with one promise for each message. */
export class Messages implements AsyncGenerator<Uint8Array, void, void> {
  readonly #loop: Loop;

  constructor(session: Session) {
    this.#loop = { session, done: false };
  }

  next(): Promise<Step> {
    const { session, done } = this.#loop;
    try {
      if (!done && session.closedHere === null) return session.receive(new StepReader(this.#loop), undefined);
    } catch (error) {
      return this.throw(error);
    }
    const abort = done ? undefined : session.closedHere?.abort;
    return abort ? this.throw(abort.reason) : this.return();
  }

  return(): Promise<Step> {
    return Promise.resolve(finish(this.#loop));
  }

  throw(error: unknown): Promise<Step> {
    finish(this.#loop);
    return Promise.reject(error);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }
}
