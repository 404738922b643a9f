/** Loads the stub of stub.ts into Node, and finds the fastest way into it that works. */

import { ALIAS_SYMBOL, aliasImage, aliasPath } from "./alias.ts";
import type { Backend, Bound, NativePointer, Prototype } from "./backend.ts";
import { Loader } from "./code-page.ts";
import { CELLS, checkedThroughStub, onFastPath, stubCode, throughStub } from "./stub.ts";

/** What a stub that has passed its check does in place of plain koffi. */
export type Stub = Pick<Backend, "bind" | "bindFast" | "route" | "pointer">;

/** The part of `node:ffi` that is used here. */
interface NodeFfi {
  DynamicLibrary: new (path: string) => {
    getSymbol(name: string): bigint;
    getFunction(name: string, signature: { arguments: string[]; return: string }): () => number;
  };
}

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
export function loadStub(backend: Backend): Stub | undefined {
  const { bind, addressOf, bufferAt, setErrno } = backend;
  const loader = new Loader(backend);
  const cells = new BigUint64Array(new ArrayBuffer(8 * CELLS));
  const stub = loader.map(stubCode(addressOf(cells.buffer), process.arch));
  if (stub === undefined) return undefined;
  const entries = {
    i32: bind(stub, { parameters: [], result: "i32" }),
    u64: bind(stub, { parameters: [], result: "u64" }),
  };
  const bindAny = <const P extends Prototype>(address: bigint, prototype: P): Bound<P> =>
    checkedThroughStub(cells, entries, address, prototype) as Bound<P>;

  /** `node:ffi` compiles a direct call only for a symbol, as Deno does. */
  function throughNodeFfi(): (() => number) | undefined {
    const ffi = nodeFfi();
    const library = ffi &&
      loader.withFile(aliasImage(stub!, process.arch), (fd) => new ffi.DynamicLibrary(aliasPath(stub!, Number(fd))));
    if (!library || library.getSymbol(ALIAS_SYMBOL) !== stub) return undefined;
    held.push(library);
    return library.getFunction(ALIAS_SYMBOL, { arguments: [], return: "int32" });
  }

  /** koffi promises only the errno of its own calls, so it is told that of any other. */
  function keepingErrno(enter: () => number): () => number {
    const errno = new Int32Array(bufferAt(loader.call("__errno_location", "u64"), 4));
    return () => {
      const result = enter();
      if (result < 0) setErrno(errno[0]);
      return result;
    };
  }

  /** Whether all five arguments arrive whole, and the result comes back. */
  function works(enter: () => number): boolean {
    const print = throughStub(cells, enter, loader.find("snprintf"), SNPRINTF) as Bound<typeof SNPRINTF>;
    const value = 0xfedcba9876543210n;
    return loader.prints("%d %lx", "-7 fedcba9876543210", (buffer, format) => print(buffer, 32n, format, -7, value));
  }

  const ways = [
    ["node:ffi stub", throughNodeFfi],
    ["koffi stub", () => entries.i32],
  ] as const;
  for (const [route, open] of ways) {
    try {
      const enter = open();
      if (!enter || !works(enter)) continue;
      const withResult = route === "node:ffi stub" ? keepingErrno(enter) : enter;
      return {
        bind: bindAny,
        bindFast: <const P extends Prototype>(address: bigint, type: P): Bound<P> =>
          onFastPath(type)
            ? throughStub(cells, type.result === "void" ? enter : withResult, address, type) as unknown as Bound<P>
            : bindAny(address, type),
        route: () => route,
        pointer: (address) => address as unknown as NativePointer,
      };
    } catch {
      // `node:ffi` is experimental: it may have changed, or the permission model may forbid it.
    }
  }
}
