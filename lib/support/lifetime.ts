import { onExit } from "../../ffi/runtime/mod.ts";
import { wrongType } from "./check.ts";
import { closedError } from "./errors.ts";

/** The key under which a public object keeps its hidden half, such as a `QueuePair`'s `QueuePairCore`. */
export const inner: unique symbol = Symbol("inner");

/** The key of a public object's {@link Lifetime}. */
export const life: unique symbol = Symbol("lifetime");

/** Roots of the ownership tree. Holding them holds all registered memory, whatever the program drops. */
const roots = new Set<Lifetime>();
let forgetExit: () => void;
let exiting = false;

/** What runs when the thread ends, while the devices are still open. */
export const lastSteps: Set<() => void> = new Set();

/** Whether the thread is ending, when a rejection would only be reported as unhandled. */
export function isExiting(): boolean {
  return exiting;
}

// A thread's buffers are freed when it ends, so close everything first, or a device could write to freed memory.
function closeRoots(): void {
  exiting = true;
  for (const step of [...lastSteps, ...[...roots].map((root) => () => root.close())]) {
    try {
      step();
    } catch {
      // No program is left to tell, and the kernel reclaims what remains.
    }
  }
}

/** When a C object may be used, and what must close before it does. */
export class Lifetime {
  open = true;
  /** Queue pairs close before their siblings, so that the device has stopped by the time that memory goes. */
  closesFirst = false;
  readonly label: string;
  readonly handle: bigint;
  readonly #release: (handle: bigint) => void;
  readonly #parents = new Set<Lifetime>();
  readonly #dependents = new Set<Lifetime>();

  /** `label` is a noun such as "queue pair". With no parents, it stays until it is closed or the thread ends. */
  constructor(
    label: string,
    handle: bigint,
    parents: readonly (Lifetime | undefined)[],
    release: (handle: bigint) => void,
  ) {
    this.label = label;
    this.handle = handle;
    this.#release = release;
    for (const parent of parents) if (parent) this.dependOn(parent);
    if (parents.length > 0) return;
    if (roots.size === 0) forgetExit = onExit(closeRoots);
    roots.add(this);
  }

  dependOn(parent: Lifetime): void {
    this.#parents.add(parent);
    parent.#dependents.add(this);
  }

  leave(parent: Lifetime): void {
    this.#parents.delete(parent);
    parent.#dependents.delete(this);
  }

  /** The C pointer, or the error for `call` on a closed object. */
  use(call: string): bigint {
    if (!this.open) throw closedError(call, `the ${this.label}`);
    return this.handle;
  }

  /** Closes the dependents and then this, all of them even if one fails. Throws the first failure. */
  close(): void {
    if (!this.open) return;
    this.open = false;
    const errors: unknown[] = [];
    const attempt = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        errors.push(error);
      }
    };
    const newestFirst = [...this.#dependents].reverse();
    for (const dependent of newestFirst) if (dependent.closesFirst) attempt(() => dependent.close());
    for (const dependent of newestFirst) attempt(() => dependent.close());
    attempt(() => this.#release(this.handle));
    for (const parent of this.#parents) this.leave(parent);
    if (roots.delete(this) && roots.size === 0) forgetExit();
    if (errors.length > 0) throw errors[0];
  }
}

/** Checks that the argument `name` is an open object of the kind that `label` names. */
export function resourceArgument<T extends { [life]: Lifetime }>(
  call: string,
  name: string,
  value: T | undefined,
  label: string,
): T {
  const lifetime = value?.[life];
  if (lifetime?.label !== label) throw wrongType(name, `${/^[aeioX]/.test(label) ? "an" : "a"} ${label}`, value);
  if (!lifetime.open) throw closedError(call, `the ${label} given as ${name}`);
  return value!;
}

/** Refuses an argument whose owner, a device or a protection domain, is not the one expected. */
export function sameOwner(name: string, actual: unknown, expected: unknown, owner: string): void {
  if (actual !== expected) throw new TypeError(`${name} belongs to another ${owner}`);
}
