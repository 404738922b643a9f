/** The one place that knows which JavaScript runtime this is. */

import { setHostArchitecture } from "../../structs/layout.ts";
import type { Backend, Bound, Prototype } from "./backend.ts";
import { bunBackend } from "./bun.ts";
import { type DenoApi, denoBackend } from "./deno.ts";
import { platform } from "./host.ts";
import { koffiBackend } from "./koffi.ts";
import { WideBinder } from "./wide.ts";

export type { Backend, Bound, NativePointer, Notifier, Prototype, Scalar } from "./backend.ts";
export { cString, LIBC } from "./backend.ts";
export { onExit } from "./host.ts";
export { fixedBuffer, forbidTransfer, isWasmMemory } from "./pin.ts";
export { wideArgument } from "./wide.ts";

// The fast path lays out structs while it is being imported, which is before any backend is made.
const [os, architecture] = platform();
if (architecture === "x64" || architecture === "arm64") setHostArchitecture(architecture);

let chosen: Backend | undefined;

/** This runtime's backend, made on first use. */
export function backend(): Backend {
  return chosen ??= choose();
}

function choose(): Backend {
  if (os !== "linux" || (architecture !== "x64" && architecture !== "arm64")) {
    throw new Error(`rdma-ffi runs on Linux x86-64 and arm64, and this is ${os} ${architecture}`);
  }
  const { Deno, Bun } = globalThis as { Deno?: unknown; Bun?: unknown };
  return Deno ? denoBackend(Deno as DenoApi, architecture) : Bun ? bunBackend() : koffiBackend();
}

const bindings = new WeakMap<Prototype, Map<bigint, unknown>>();
let fellBack = false;
let wideBinder: WideBinder | undefined;

/**
 * The fastest function that this runtime can make for the code at `address`. It is made once for each address and
 * `prototype` object, so keep the prototype in a constant: call sites then see one callee for each provider.
 */
export function bindFast<const P extends Prototype>(address: bigint, prototype: P): Bound<P> {
  let known = bindings.get(prototype);
  if (!known) bindings.set(prototype, known = new Map());
  let bound = known.get(address) as Bound<P> | undefined;
  if (!bound) known.set(address, bound = bindAnew(address, prototype) as Bound<P>);
  return bound;
}

function bindAnew(address: bigint, prototype: Prototype): unknown {
  // Node's stub loads every argument from memory as it is.
  if (prototype.parameters.includes("wide") && !backend().route(true).endsWith(" stub")) {
    return (wideBinder ??= new WideBinder(backend(), architecture)).bind(address, prototype, bindAnew);
  }
  const bound = backend().bindFast(address, prototype);
  fellBack ||= !bound;
  return bound ?? backend().bind(address, prototype);
}

/** Whether every function from {@link bindFast} so far got the fast route. */
export function fastCallsActive(): boolean {
  return !fellBack;
}

/** The address of a view's first byte. An empty or detached buffer has none, and gives 0n. */
export function addressOfView(view: ArrayBufferView): bigint {
  // Reading `buffer` moves a small array out of the JavaScript heap, to where it then stays.
  const { buffer } = view;
  return buffer.byteLength === 0 ? 0n : backend().addressOf(buffer) + BigInt(view.byteOffset);
}
