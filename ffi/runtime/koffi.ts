/**
 * koffi can abort the process if its thread is terminated while it makes a function or a view. So once it has loaded two
 * stubs, it is asked for neither again.
 */

import type { Backend, Bound, NativePointer, Notifier, Prototype } from "./backend.ts";
import { LIBDL } from "./backend.ts";
import { Loader } from "./code-page.ts";
import { findKoffi } from "./find-koffi.ts";
import { type Descriptors, type Poll, pollNotifier, socketNotifier } from "./node-notifiers.ts";
import { loadStub } from "./node-stub.ts";
import { loadViews } from "./node-views.ts";
import { onFastPath } from "./stub.ts";

// deno-lint-ignore no-explicit-any
type Foreign = (...args: any[]) => any;

/** The part of koffi that is used here, so that only Node has to resolve the package. */
interface Koffi {
  load(path: string): { func(name: string, result: string, parameters: string[]): Foreign };
  proto(result: string, parameters: string[]): unknown;
  decode: { (address: bigint, prototype: unknown): Foreign; uint64(address: bigint): number | bigint };
  address(view: Uint8Array): bigint;
  view(address: bigint, length: number): ArrayBuffer;
  errno(value?: number): number;
  node: { poll: Poll };
}

const TYPES = {
  void: "void",
  u8: "uint8_t",
  u16: "uint16_t",
  i32: "int32_t",
  u32: "uint32_t",
  i64: "int64_t",
  u64: "uint64_t",
  native: "uintptr_t",
} as const;

const OF_THREE_INTEGERS = { parameters: ["i32", "i32", "i32"], result: "i32" } as const;

/** The backend over koffi, for Node. */
export function koffiBackend(): Backend {
  const koffi = findKoffi() as Koffi;
  const libdl = koffi.load(LIBDL);
  const dlopen = libdl.func("dlopen", TYPES.u64, [TYPES.u64, TYPES.i32]);
  const dlsym = libdl.func("dlsym", TYPES.u64, [TYPES.u64, TYPES.u64]);

  function bind<const P extends Prototype>(address: bigint, { parameters, result }: P): Bound<P> {
    const call = koffi.decode(address, koffi.proto(TYPES[result], parameters.map((type) => TYPES[type])));
    // koffi returns a 64-bit value as a number when it fits in one.
    return result === "u64" || result === "i64" ? ((...args: unknown[]) => BigInt(call(...args))) as Foreign : call;
  }

  const ofThreeIntegers = (name: string) => backend.bind(new Loader(backend).find(name), OF_THREE_INTEGERS);
  let descriptors: Descriptors | undefined;

  function notifier(fd: number, onReadable: () => void): Notifier {
    if (process.getBuiltinModule("node:worker_threads").isMainThread) {
      return pollNotifier(koffi.node.poll, fd, onReadable);
    }
    descriptors ??= { socket: ofThreeIntegers("socket"), dup3: ofThreeIntegers("dup3") };
    return socketNotifier(descriptors, fd, onReadable);
  }

  const backend: Backend = {
    dlopen: (name, flags) => BigInt(dlopen(name, flags)),
    dlsym: (library, name) => BigInt(dlsym(library, name)),
    bind,
    bindFast: (address, prototype) => onFastPath(prototype) ? undefined : bind(address, prototype),
    route: () => "koffi",
    // koffi takes an address fastest as a number, and one of this process fits in 53 bits.
    pointer: (address) => Number(address) as unknown as NativePointer,
    addressIn: (pointer) => BigInt(pointer as unknown as number),
    addressOf: (buffer) => koffi.address(new Uint8Array(buffer)),
    bufferAt: (address, length) => koffi.view(address, length),
    readU64: (address) => BigInt(koffi.decode.uint64(address)),
    errno: () => koffi.errno(),
    setErrno: (value) => void koffi.errno(value),
    notifier,
  };
  Object.assign(backend, loadStub(backend));
  return Object.assign(backend, loadViews(backend));
}
