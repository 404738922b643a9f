/** Turns a table of C prototypes into functions. Nothing loads until one of them is called. */

import type { StructView } from "../structs/types.ts";
import { dataOf } from "../structs/view.ts";
import { RdmaError } from "./error.ts";
import { addressOfView, backend, bindFast, cString, type Prototype, RTLD_NOW, type Scalar } from "./runtime/mod.ts";

/** What a pointer parameter takes: an address, `null`, a typed array or DataView, or a struct view. */
export type Pointer = bigint | null | ArrayBufferView | StructView;

/** A C prototype. A `"string"` is a NUL-terminated `const char *`. */
export interface Signature {
  readonly parameters: readonly (Scalar | "pointer" | "string")[];
  readonly result: Scalar | "pointer" | "string" | "void";
  /** For a function on the data path. On Deno it then costs more to set up, and far less to call. */
  readonly fast?: boolean;
}

type Argument<T> = T extends "pointer" ? Pointer
  : T extends "string" ? string | null
  : T extends "i64" | "u64" ? number | bigint
  : number;
type Arguments<T extends readonly unknown[]> = { -readonly [I in keyof T]: Argument<T[I]> };
type Result<T> = T extends "pointer" | "i64" | "u64" ? bigint
  : T extends "string" ? string
  : T extends "void" ? void
  : number;

/** The JavaScript function for a signature. */
export type CFunction<S extends Signature> = (
  ...args: Extract<Arguments<S["parameters"]>, unknown[]>
) => Result<S["result"]>;

/** A shared library and the functions that are used from it. */
export interface Library<T extends Record<string, Signature>> {
  /** Reading a function loads the library. One that the library lacks throws `ENOSYS` when it is called. */
  readonly symbols: { readonly [K in keyof T]: CFunction<T[K]> };
  /** Whether the library can be loaded. */
  available(): boolean;
  /** Whether the library exports `symbol`, which need not be in the table. Throws if the library is missing. */
  has(symbol: string): boolean;
}

/** The address that a {@link Pointer} stands for. */
export function toAddress(pointer: Pointer): bigint {
  if (typeof pointer === "bigint") return pointer;
  if (pointer === null) return 0n;
  const view = ArrayBuffer.isView(pointer) ? pointer : typeof pointer === "object" ? dataOf(pointer) : undefined;
  if (view) return addressOfView(view);
  throw new TypeError(`a pointer must be a bigint, null, a typed array or a struct view, not ${typeof pointer}`);
}

/** The text at `address`, up to its NUL. NULL reads as the empty string. */
export function stringAt(address: bigint): string {
  const length = address === 0n ? 0 : Number(strlen(address));
  return length === 0 ? "" : new TextDecoder().decode(backend().bufferAt(address, length));
}

// C sees only addresses, so until a call returns, this is what keeps its arguments from being collected.
const inUse: unknown[] = [];

const scalar = <T>(type: T): T | "u64" => type === "pointer" || type === "string" ? "u64" : type;
const prototypes = new WeakMap<Signature, Prototype>();

function prototypeOf(signature: Signature): Prototype {
  let prototype = prototypes.get(signature);
  if (!prototype) {
    prototype = { parameters: signature.parameters.map(scalar), result: scalar(signature.result) } as Prototype;
    prototypes.set(signature, prototype);
  }
  return prototype;
}

function converting<S extends Signature>(call: unknown, { parameters, result }: S): CFunction<S> {
  return ((...args: unknown[]) => {
    const depth = inUse.push(args) - 1;
    try {
      const value = (call as (...args: unknown[]) => unknown)(...parameters.map((type, index) => {
        if (type === "string" && typeof args[index] === "string") args[index] = cString(args[index]);
        if (type === "pointer" || type === "string") return toAddress(args[index] as Pointer);
        return type === "u64" || type === "i64" ? BigInt(args[index] as number) : args[index];
      }));
      return result === "string" ? stringAt(value as bigint) : value;
    } finally {
      inUse.length = depth;
    }
  }) as unknown as CFunction<S>;
}

const functions = new WeakMap<Signature, Map<bigint, unknown>>();

/** The C function at `address`, made once for each address and `signature` object. */
export function functionAt<const S extends Signature>(address: bigint, signature: S): CFunction<S> {
  let known = functions.get(signature);
  if (!known) functions.set(signature, known = new Map());
  let call = known.get(address) as CFunction<S> | undefined;
  if (!call) {
    const prototype = prototypeOf(signature);
    call = converting(signature.fast ? bindFast(address, prototype) : backend().bind(address, prototype), signature);
    known.set(address, call);
  }
  return call;
}

function withName<T>(name: string, use: (address: bigint) => T): T {
  const bytes = cString(name);
  inUse.push(bytes);
  try {
    return use(addressOfView(bytes));
  } finally {
    inUse.pop();
  }
}

const RTLD_DEFAULT = 0n;
const STRLEN = { parameters: ["pointer"], result: "u64" } as const;
const DLERROR = { parameters: [], result: "string" } as const;
const lookUp = (library: bigint, symbol: string): bigint => withName(symbol, (name) => backend().dlsym(library, name));

/** The address of a function that the process has loaded already, as it has the C library's. */
export function addressOfSymbol(symbol: string): bigint {
  return lookUp(RTLD_DEFAULT, symbol);
}

let strlen: CFunction<typeof STRLEN> = (text) => (strlen = functionAt(addressOfSymbol("strlen"), STRLEN))(text);

/** Declares a library. `remedy` says how to install it, and ends the error that its absence causes. */
export function library<const T extends Record<string, Signature>>(file: string, remedy: string, table: T): Library<T> {
  let handle = 0n;
  const load = (): bigint => handle ||= withName(file, (name) => backend().dlopen(name, RTLD_NOW));

  function find(symbol: string): bigint {
    if (load() !== 0n) return lookUp(handle, symbol);
    // Any look-up frees what dlerror has to report, so fail once more with it and strlen in hand.
    const dlerror = functionAt(addressOfSymbol("dlerror"), DLERROR);
    strlen(cString(""));
    const reason = (load(), dlerror());
    if (reason.endsWith("Too many open files")) {
      const detail = `cannot load ${file}: the process is out of file descriptors. Close some, or raise \`ulimit -n\``;
      throw new RdmaError(detail, { code: "EMFILE", call: "dlopen" });
    }
    throw new RdmaError(`cannot load ${file}${reason && ` [${reason}]`}. ${remedy}`, {
      code: "ELIBACC",
      call: "dlopen",
    });
  }

  function resolve(symbol: string): unknown {
    const address = find(symbol);
    if (address !== 0n) return functionAt(address, table[symbol]);
    return () => {
      throw new RdmaError(`this system's ${file} does not have this function`, { code: "ENOSYS", call: symbol });
    };
  }

  // A function is found on its first use, which stores it on `symbols` itself, in front of this proxy.
  const symbols = Object.create(
    new Proxy({}, {
      get(_, symbol): unknown {
        if (typeof symbol !== "string" || !Object.hasOwn(table, symbol)) return undefined;
        const value = resolve(symbol);
        Object.defineProperty(symbols, symbol, { value });
        return value;
      },
    }),
  );
  const exported = new Map<string, boolean>();

  return {
    symbols,
    available: () => load() !== 0n,
    has(symbol): boolean {
      if (!exported.has(symbol)) exported.set(symbol, find(symbol) !== 0n);
      return exported.get(symbol)!;
    },
  };
}
