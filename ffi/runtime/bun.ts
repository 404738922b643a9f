import type { Backend, Bound, NativePointer, Notifier, Prototype } from "./backend.ts";
import { LIBC, LIBDL, pollRequest } from "./backend.ts";

// deno-lint-ignore no-explicit-any
type Foreign = (...args: any[]) => any;

/** The part of `bun:ffi` that is used here, so that the source needs no runtime's type library. */
interface BunFfi {
  dlopen<K extends string>(
    path: string,
    symbols: Record<K, { args: string[]; returns: string }>,
  ): { symbols: Record<K, Foreign> };
  CFunction(definition: { ptr: number; args: string[]; returns: string }): Foreign;
  ptr(view: Uint8Array): number;
  toArrayBuffer(address: number, offset: number, length: number): ArrayBuffer;
  read: { u64(address: number, offset: number): bigint };
}

const [WATCHING, REPORTED, STOPPED] = [0, 1, 2];

// Bun has no asynchronous FFI, so a thread waits. After each report it sleeps until the report has been handled.
// The source is inline so that it survives bundling and `bun build --compile`.
const WAITER = `
const { parentPort, workerData: { request, state } } = require("node:worker_threads");
const { poll } = require("bun:ffi").dlopen("${LIBC}", { poll: { args: ["ptr", "u64", "i32"], returns: "i32" } }).symbols;
while (Atomics.load(state, 0) !== ${STOPPED}) {
  if (poll(request, 1, -1) < 1 || Atomics.compareExchange(state, 0, ${WATCHING}, ${REPORTED}) !== ${WATCHING}) continue;
  parentPort.postMessage(0);
  Atomics.wait(state, 0, ${REPORTED});
}`;

/** While no Worker can start, as for want of descriptors: milliseconds between reports, and reports between tries. */
const [STARVED, REPORTS] = [10, 100];

function notifier(fd: number, onReadable: () => void): Notifier {
  const { Worker } = process.getBuiltinModule("node:worker_threads");
  const state = new Int32Array(new SharedArrayBuffer(4));
  let waiter: InstanceType<typeof Worker> | NodeJS.Timeout;
  let alive = false;
  let onClosed: (() => void) | undefined;

  function report(): void {
    if (Atomics.load(state, 0) === STOPPED) return;
    try {
      onReadable();
    } finally {
      Atomics.compareExchange(state, 0, REPORTED, WATCHING);
      Atomics.notify(state, 0);
    }
  }
  function waitByClock(reports: number): void {
    if (onClosed) return onClosed();
    waiter = setTimeout(() => {
      if (reports > 0 || onClosed) waitByClock(reports - 1);
      else waitByThread();
      report();
    }, STARVED);
    if (!alive) waiter.unref();
  }
  function waitByThread(): void {
    waiter = new Worker(WAITER, { eval: true, workerData: { request: pollRequest(fd), state } })
      .on("message", report).on("error", () => {}).on("exit", () => waitByClock(REPORTS));
    if (!alive) waiter.unref();
  }
  waitByThread();
  return {
    keepAlive(on): void {
      alive = on;
      if (on) waiter.ref();
      else waiter.unref();
    },
    close(done): void {
      onClosed = done;
      Atomics.store(state, 0, STOPPED);
      Atomics.notify(state, 0);
    },
  };
}

/** The backend over `bun:ffi`. */
export function bunBackend(): Backend {
  const ffi = process.getBuiltinModule("bun:ffi") as unknown as BunFfi;
  const { dlopen, dlsym } = ffi.dlopen(LIBDL, {
    dlopen: { args: ["u64", "i32"], returns: "u64" },
    dlsym: { args: ["u64", "u64"], returns: "u64" },
  }).symbols;
  const libc = ffi.dlopen(LIBC, { __errno_location: { args: [], returns: "ptr" } }).symbols;
  const errno = new Int32Array(ffi.toArrayBuffer(libc.__errno_location(), 0, 4));

  const bind = <const P extends Prototype>(address: bigint, { parameters, result }: P): Bound<P> =>
    ffi.CFunction({
      ptr: Number(address),
      args: parameters.map((type) => type === "native" ? "ptr" : type),
      returns: result,
    });

  return {
    dlopen,
    dlsym,
    bind,
    bindFast: bind,
    route: () => "bun:ffi",
    pointer: (address) => Number(address) as unknown as NativePointer,
    addressIn: (pointer) => BigInt(pointer as unknown as number),
    addressOf: (buffer) => BigInt(ffi.ptr(new Uint8Array(buffer))),
    bufferAt: (address, length) => ffi.toArrayBuffer(Number(address), 0, length),
    readU64: (address) => ffi.read.u64(Number(address), 0),
    errno: () => errno[0],
    setErrno: (value) => void (errno[0] = value),
    notifier,
  };
}
