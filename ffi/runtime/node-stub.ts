/** Loads the stub of stub.ts into Node, and finds the fastest way into it that works. */

import { ALIAS_SYMBOL, aliasImage, aliasPath } from "./alias.ts";
import type { Bound, Prototype, Route } from "./backend.ts";
import { cString, MFD_CLOEXEC } from "./backend.ts";
import { CELLS, stubCode, throughStub } from "./stub.ts";
import { staging } from "./wide.ts";

/** What this takes from the backend over koffi. */
export interface Plain {
  bind<const P extends Prototype>(address: bigint, prototype: P): Bound<P>;
  /** The address of a function of the C library, or 0n. */
  find(name: string): bigint;
  addressOf(buffer: ArrayBufferLike): bigint;
  bufferAt(address: bigint, length: number): ArrayBuffer;
  setErrno(value: number): void;
}

/** A stub that has passed its check. */
export interface Stub {
  readonly route: Route;
  bind(address: bigint, prototype: Prototype): unknown;
}

/** The part of `node:ffi` that is used here. */
interface NodeFfi {
  DynamicLibrary: new (path: string) => {
    getSymbol(name: string): bigint;
    getFunction(name: string, signature: { arguments: string[]; return: string }): () => number;
  };
}

const [READ_AND_EXECUTE, MAP_PRIVATE, MAP_FAILED] = [5, 2, -1n];
const SNPRINTF = { parameters: ["u64", "u64", "u64", "i32", "u64"], result: "i32" } as const;

/** The libraries of `node:ffi`, which unloads one that is collected. */
const held: unknown[] = [];

/** `node:ffi`, if this Node has it. The program did not ask for it, so it is spared the warning that loading prints. */
function nodeFfi(): NodeFfi | undefined {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return process.getBuiltinModule("node:ffi") as NodeFfi | undefined;
  } finally {
    process.emitWarning = emitWarning;
  }
}

/** Gives undefined where the system forbids the stub, or it does not work. */
export function loadStub({ bind, find, addressOf, bufferAt, setErrno }: Plain): Stub | undefined {
  const call = (name: string, result: Prototype["result"], ...args: bigint[]) =>
    bind(find(name), { parameters: args.map(() => "u64" as const), result })(...args) as bigint;
  const text = new Uint8Array(new ArrayBuffer(1024));
  const lend = (bytes: Uint8Array): bigint => (text.set(bytes), addressOf(text.buffer));

  /** Calls `use` with a file in memory that holds `bytes`. */
  function withFile<T>(bytes: Uint8Array, use: (fd: bigint) => T): T | undefined {
    const fd = BigInt(call("memfd_create", "i32", lend(cString("rdma-ffi")), BigInt(MFD_CLOEXEC)));
    if (fd < 0n) return undefined;
    try {
      const length = BigInt(bytes.length);
      return call("write", "i64", fd, lend(bytes), length) === length ? use(fd) : undefined;
    } finally {
      call("close", "i32", fd);
    }
  }

  if (find("memfd_create") === 0n) return undefined;
  const cells = new BigUint64Array(new ArrayBuffer(8 * CELLS));
  const code = stubCode(addressOf(cells.buffer), process.arch);
  // The code is written to a file, and that is mapped, so its page is never writable.
  const how = [code.length, READ_AND_EXECUTE, MAP_PRIVATE].map(BigInt);
  const stub = withFile(code, (fd) => call("mmap", "i64", 0n, ...how, fd, 0n));
  if (stub === undefined || stub === MAP_FAILED) return undefined;

  /** `node:ffi` compiles a direct call only for a symbol, as Deno does. */
  function throughNodeFfi(): (() => number) | undefined {
    const ffi = nodeFfi();
    const library = ffi &&
      withFile(aliasImage(stub!, process.arch), (fd) => new ffi.DynamicLibrary(aliasPath(stub!, Number(fd))));
    if (!library || library.getSymbol(ALIAS_SYMBOL) !== stub) return undefined;
    held.push(library);
    return library.getFunction(ALIAS_SYMBOL, { arguments: [], return: "int32" });
  }

  /** koffi keeps the errno of its own calls, and must be told that of any other. */
  function keepingErrno(enter: () => number): () => number {
    const errno = new Int32Array(bufferAt(call("__errno_location", "u64"), 4));
    return () => {
      const result = enter();
      if (result < 0) setErrno(errno[0]);
      return result;
    };
  }

  /** Whether all five arguments arrive whole, and the result comes back. */
  function works(enter: () => number): boolean {
    const print = throughStub(cells, enter, find("snprintf"), SNPRINTF) as Bound<typeof SNPRINTF>;
    const format = lend(cString("%d %lx"));
    const expected = "-7 fedcba9876543210";
    const length = print(format + 8n, 32n, format, -7, 0xfedcba9876543210n);
    return length === expected.length && String.fromCharCode(...text.subarray(8, 8 + length)) === expected;
  }

  const ways = [
    ["node:ffi stub", throughNodeFfi],
    ["koffi stub", () => bind(stub, { parameters: [], result: "i32" })],
  ] as const;
  for (const [route, open] of ways) {
    try {
      const enter = open();
      if (!enter || !works(enter)) continue;
      staging.inUse = true;
      const withResult = route === "node:ffi stub" ? keepingErrno(enter) : enter;
      return {
        route,
        bind: (address, type) => throughStub(cells, type.result === "void" ? enter : withResult, address, type),
      };
    } catch {
      // `node:ffi` is experimental: it may have changed, or the permission model may forbid it.
    }
  }
}
