/** The one place that knows which JavaScript runtime this is. */

import { setHostArchitecture } from "../../structs/layout.ts";
import type { Backend, Bound, Prototype } from "./backend.ts";
import { bunBackend } from "./bun.ts";
import { type DenoApi, denoBackend } from "./deno.ts";
import { platform } from "./host.ts";
import { koffiBackend } from "./koffi.ts";
import type { Member, Walk } from "./member-code.ts";
import { MemberBinder, type MemberCall, type MemberWalk } from "./members.ts";

export type { Backend, Bound, NativePointer, Notifier, Prototype, Scalar } from "./backend.ts";
export { cString, LIBC, RTLD_NOW } from "./backend.ts";
export { onExit } from "./host.ts";
export type { Member } from "./member-code.ts";
export type { MemberCall, MemberWalk } from "./members.ts";
export { fixedBuffer, forbidTransfer, isWasmMemory } from "./pin.ts";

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

const bindings = new WeakMap<object, Map<bigint, unknown>>();
const walks = new Map<string, MemberWalk>();
let fellBack = false;
let memberBinder: MemberBinder | undefined;

function bindOnce<How extends object>(
  address: bigint,
  how: How,
  bind: (address: bigint, how: How) => unknown,
): unknown {
  let known = bindings.get(how);
  if (!known) bindings.set(how, known = new Map());
  if (!known.has(address)) known.set(address, bind(address, how));
  return known.get(address);
}

/**
 * The fastest function that this runtime can make for the code at `address`. It is made once for each address and
 * `prototype` object, so keep the prototype in a constant: call sites then see one callee for each provider.
 */
export function bindFast<const P extends Prototype>(address: bigint, prototype: P): Bound<P> {
  return bindOnce(address, prototype, bindAnew) as Bound<P>;
}

function binder(): MemberBinder {
  return memberBinder ??= new MemberBinder(backend(), architecture, bindAnew);
}

/** The same, for a function that returns nothing, and whose arguments after the first are `members` of a struct. */
export function bindMembers(address: bigint, members: readonly Member[]): MemberCall {
  return bindOnce(address, members, () => binder().call({ address, members })) as MemberCall;
}

/** The same, for such calls with each struct of a linked list. It is made once for walks that are equal. */
export function bindWalk(walk: Walk): MemberWalk {
  const key = JSON.stringify(walk, (_, value) => typeof value === "bigint" ? String(value) : value);
  if (!walks.has(key)) walks.set(key, binder().walk(walk));
  return walks.get(key)!;
}

function bindAnew<const P extends Prototype>(address: bigint, prototype: P): Bound<P> {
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
