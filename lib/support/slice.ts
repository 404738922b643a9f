/** Polling from promise jobs keeps the event loop waiting. A slice is the time for which that may go on. */

/** Reading the clock costs as much as a poll. Once two readings lie within `BRISK` milliseconds, some calls go without. */
const [BRISK, UNTIMED_CALLS] = [0.05, 7];

export class Slice {
  /** Whether one is under way, and whether its time is known to be up. */
  running = false;
  spent = false;
  /** When {@link hasTimeLeft} last read the clock. */
  now = 0.5;
  #end = 0.5;
  #untimed = 0;
  readonly #length: number;
  readonly #finish: () => void;

  /** Each lasts `length` milliseconds, or until the promise jobs run out. `onEnd` is called once the loop has turned. */
  constructor(length: number, onEnd: () => void) {
    this.#length = length;
    this.#finish = () => {
      this.running = this.spent = false;
      this.#untimed = 0;
      onEnd();
    };
  }

  /** Begins one, unless one is under way. */
  begin(): void {
    if (this.running) return;
    this.running = true;
    this.#end = performance.now() + this.#length;
    setImmediate(this.#finish);
  }

  hasTimeLeft(): boolean {
    if (this.spent) return false;
    if (this.#untimed > 0) return this.#untimed--, true;
    const now = performance.now();
    if (now - this.now < BRISK) this.#untimed = UNTIMED_CALLS;
    return this.lastsUntil(this.now = now);
  }

  /** The same, for a caller that has read the clock. */
  lastsUntil(now: number): boolean {
    return !(this.spent = now > this.#end);
  }
}
