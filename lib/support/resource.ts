import { inner, life, Lifetime } from "./lifetime.ts";

/** Refuses a program's `new`. The library passes `inner`, which programs do not have, and `how` says what they call. */
export function madeByLibrary(key: typeof inner, how: string): void {
  if (key !== inner) throw new TypeError(`this class is not made with new; call ${how}`);
}

/** An object that owns something in C. It lives until it, or what it was made from, is closed. */
export abstract class Resource {
  /** @internal */
  declare readonly [life]: Lifetime;

  /** @internal */
  constructor(lifetime: Lifetime) {
    if (!(lifetime instanceof Lifetime)) throw new TypeError("this class is not made with new; call openDevice()");
    Object.defineProperty(this, life, { value: lifetime });
  }

  /**
   * The address of the C object, for use with `rdma-ffi/c`. This object still owns it.
   * @throws {RdmaError} `ERR_CLOSED` once closed.
   */
  get handle(): bigint {
    return this[life].use("handle");
  }

  /** Whether it has been closed, by itself or with what it depends on. */
  get closed(): boolean {
    return !this[life].open;
  }

  /**
   * Closes everything that depends on this object, and then destroys it. Pending work rejects with `ERR_CLOSED`.
   * Closing again does nothing.
   * @throws {RdmaError} if C refuses, as when an object made through `rdma-ffi/c` still uses it.
   */
  close(): void {
    this[life].close();
  }

  /** Closes it at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.close();
  }
}

/** The options of every wait. */
export interface WaitOptions {
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}
