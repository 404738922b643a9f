/** Messages that wait to be copied into frames. A send that rejects has delivered nothing. */

import { Queue } from "./queue.ts";

export class Outgoing {
  bytes: Uint8Array;
  readonly length: number;
  /** Whether the peer has been told of it, after which it cannot be withdrawn. */
  begun = false;
  /** How many bytes have gone into frames. */
  copied = 0;
  /** Whether it has left the line: written, failed or withdrawn. */
  done = false;
  failure: { reason: unknown } | undefined;
  settle: ((failure?: { reason: unknown }) => void) | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.length = bytes.length;
  }
}

const NOTHING = new Uint8Array(0);
const WRITTEN = Promise.resolve();

export class Outbox {
  /** Called when a sender gives up. */
  onAbort: () => void = () => {};
  readonly #line = new Queue<Outgoing>();

  /** The message to write next. Throws if one that has begun can no longer be finished. */
  get first(): Outgoing | undefined {
    for (let message = this.#line.first; message !== undefined; message = this.#line.first) {
      if (message.done) this.#line.shift();
      else if (message.bytes.length >= message.length) return message;
      else {
        const reason = new TypeError("a message's buffer was transferred or shrunk before its send had resolved");
        if (message.begun) throw reason;
        this.#finish(message, { reason });
      }
    }
    return undefined;
  }

  /** Whether no message is left, as of the last look at `first`. */
  get empty(): boolean {
    return this.#line.size === 0;
  }

  add(bytes: Uint8Array): Outgoing {
    const message = new Outgoing(bytes);
    this.#line.push(message);
    return message;
  }

  /** Records that all of the first message is in frames. */
  written(): void {
    this.#finish(this.#line.shift()!);
  }

  /** Rejects the first message, of which nothing has gone. */
  refuse(reason: unknown): void {
    this.#finish(this.#line.shift()!, { reason });
  }

  #finish(message: Outgoing, failure?: { reason: unknown }): void {
    message.done = true;
    message.failure = failure;
    message.bytes = NOTHING; // One that was withdrawn stays in the line until those before it have gone.
    message.settle?.(failure);
  }

  /** Resolves when the caller may reuse the bytes of `message`. Most are written at once, and need no new promise. */
  wait(message: Outgoing, signal: AbortSignal | undefined): Promise<void> {
    if (message.done) return message.failure ? Promise.reject(message.failure.reason) : WRITTEN;
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        if (!message.begun) this.#finish(message, { reason: signal!.reason });
        else if (message.bytes.length >= message.length) {
          // The peer has a part of it, so the rest has to follow, from a copy.
          message.bytes = new Uint8Array(message.bytes);
          message.settle!();
        }
        this.onAbort();
      };
      message.settle = (failure) => {
        signal?.removeEventListener("abort", abort);
        if (failure) reject(failure.reason);
        else resolve();
      };
      signal?.addEventListener("abort", abort);
    });
  }

  /** Rejects every message that is left. */
  fail(reason: unknown): void {
    for (let message = this.#line.shift(); message; message = this.#line.shift()) {
      if (!message.done) this.#finish(message, { reason });
    }
  }
}
