/** The one place that knows which JavaScript runtime this is. */

import { setHostArchitecture } from "../../structs/layout.ts";
import type { Backend, Bound, Prototype } from "./backend.ts";
import { bunBackend } from "./bun.ts";
import { type DenoApi, denoBackend } from "./deno.ts";
import { platform } from "./host.ts";
import { koffiBackend } from "./koffi.ts";

export type { Backend, Bound, NativePointer, Notifier, Prototype, Scalar } from "./backend.ts";
export { cString, LIBC } from "./backend.ts";
export { onExit } from "./host.ts";
export { fixedBuffer, forbidTransfer, isWasmMemory } from "./pin.ts";
export { wideArgument } from "./wide.ts";

let chosen: Backend | undefined;

/** This runtime's backend, made on first use. */
export function backend(): Backend {
  return chosen ??= choose();
}

function choose(): Backend {
  const [os, architecture] = platform();
  if (os !== "linux" || (architecture !== "x64" && architecture !== "arm64")) {
    throw new Error(`rdma-ffi runs on Linux x86-64 and arm64, and this is ${os} ${architecture}`);
  }
  setHostArchitecture(architecture);
  const { Deno, Bun } = globalThis as { Deno?: unknown; Bun?: unknown };
  return Deno ? denoBackend(Deno as DenoApi, architecture) : Bun ? bunBackend() : koffiBackend();
}

const bindings = new WeakMap<Prototype, Map<bigint, unknown>>();
let fellBack = false;

/**
 * The fastest function that this runtime can make for the code at `address`. It is made once for each address and
 * `prototype` object, so keep the prototype in a constant: call sites then see one callee for each provider.
 */
export function bindFast<const P extends Prototype>(address: bigint, prototype: P): Bound<P> {
  let known = bindings.get(prototype);
  if (!known) bindings.set(prototype, known = new Map());
  let bound = known.get(address) as Bound<P> | undefined;
  if (!bound) {
    bound = backend().bindFast(address, prototype);
    fellBack ||= !bound;
    known.set(address, bound ??= backend().bind(address, prototype));
  }
  return bound;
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
