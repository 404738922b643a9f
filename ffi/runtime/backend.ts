/** The C types that cross the boundary. 64-bit values are bigints, and an address is a `"u64"`. */
export type Scalar = "u8" | "u16" | "i32" | "u32" | "i64" | "u64";

declare const nativePointer: unique symbol;

/** An address in the form that this runtime passes fastest. Convert once with {@link Backend.pointer}. */
export type NativePointer = { readonly [nativePointer]: true };

/** A C prototype. A `"native"` parameter takes a {@link NativePointer}. */
export interface Prototype {
  readonly parameters: readonly (Scalar | "native")[];
  readonly result: Scalar | "void";
}

type Value<T> = T extends "native" ? NativePointer
  : T extends "i64" | "u64" ? bigint
  : T extends "void" ? void
  : number;
type Values<T extends readonly unknown[]> = { -readonly [I in keyof T]: Value<T[I]> };

/** The JavaScript function for a C prototype. */
export type Bound<P extends Prototype> = (...args: Values<P["parameters"]>) => Value<P["result"]>;

/** Reports that one descriptor is readable, again and again for as long as it is. */
export interface Notifier {
  /** Whether the notifier keeps the process alive. It notifies either way, and starts out not doing so. */
  keepAlive(on: boolean): void;
  /** Stops notifying, and calls `done` once no thread uses the descriptor. The descriptor must be readable. */
  close(done: () => void): void;
}

/** How posts and polls get into C. `"koffi"` and `"Deno.UnsafeFnPointer"` are the slower ones that always work. */
export type Route = "bun:ffi" | "Deno.dlopen" | "Deno.UnsafeFnPointer" | "node:ffi stub" | "koffi stub" | "koffi";

/** What the library needs from a JavaScript runtime. */
export interface Backend {
  /** `dlopen` and `dlsym`, from which every other function is found. */
  dlopen(name: bigint, flags: number): bigint;
  dlsym(library: bigint, name: bigint): bigint;
  /** A function for the code at `address` that is cheap to make. */
  bind<const P extends Prototype>(address: bigint, prototype: P): Bound<P>;
  /** A function for the code at `address` that is cheap to call, or undefined if the system forbids that. */
  bindFast<const P extends Prototype>(address: bigint, prototype: P): Bound<P> | undefined;
  /** The route of {@link bindFast}, or else that of {@link bind}. */
  route(fast: boolean): Route;
  pointer(address: bigint): NativePointer;
  /** Undoes {@link pointer}. */
  addressIn(pointer: NativePointer): bigint;
  /** The address of a buffer that is not empty. */
  addressOf(buffer: ArrayBufferLike): bigint;
  /** A buffer over memory that C owns. `length` is not zero. */
  bufferAt(address: bigint, length: number): ArrayBuffer;
  readU64(address: bigint): bigint;
  /** This thread's errno, as the last C call left it. */
  errno(): number;
  setErrno(value: number): void;
  notifier(fd: number, onReadable: () => void): Notifier;
}

/** `poll`'s argument for waiting until `fd` is readable: a `struct pollfd` with `POLLIN`. */
export function pollRequest(fd: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(8)).fill(fd, 0, 1).fill(1, 1);
}

/** A NUL-terminated copy of `text`. */
export function cString(text: string): Uint8Array {
  return new TextEncoder().encode(text + "\0");
}

export const MFD_CLOEXEC = 1;
export const RTLD_NOW = 2;

/** The C library: musl's loader answers to glibc's name too. */
export const LIBC = "libc.so.6";

/** Where glibc kept `dlopen` before 2.34. Later releases keep the name working. */
export const LIBDL = "libdl.so.2";
