import { ALIAS_SYMBOL, aliasImage, aliasPath } from "./alias.ts";
import type { Backend, Bound, NativePointer, Notifier, Prototype } from "./backend.ts";
import { cString, LIBC, LIBDL, MFD_CLOEXEC, pollRequest, RTLD_NOW } from "./backend.ts";

interface Definition {
  parameters: readonly string[];
  result: string;
  nonblocking?: boolean;
  optional?: boolean;
}

// deno-lint-ignore no-explicit-any
type Foreign = (...args: any[]) => any;

/** The part of the `Deno` global that is used here, so that the source needs no runtime's type library. */
export interface DenoApi {
  build: { os: string; arch: string };
  internal: symbol;
  dlopen<K extends string>(path: string, symbols: Record<K, Definition>): { symbols: Record<K, Foreign> };
  UnsafePointer: {
    create(address: bigint): NativePointer;
    of(view: Uint8Array): NativePointer;
    value(pointer: NativePointer): bigint;
  };
  UnsafePointerView: {
    new (pointer: NativePointer): { getBigUint64(): bigint };
    getArrayBuffer(pointer: NativePointer, length: number): ArrayBuffer;
  };
  UnsafeFnPointer: new (pointer: NativePointer, definition: Definition) => { call: Foreign };
}

interface OpPromises {
  refOpPromise?(promise: Promise<unknown>): void;
  unrefOpPromise?(promise: Promise<unknown>): void;
}

function define({ parameters, result }: Prototype): Definition {
  return { parameters: parameters.map((type) => type === "native" ? "pointer" : type), result };
}

/** The backend over `Deno.dlopen`. It needs `--allow-ffi` and no other permission. */
export function denoBackend(deno: DenoApi, architecture: string): Backend {
  const { UnsafePointer, UnsafePointerView } = deno;
  const { dlopen, dlsym } = deno.dlopen(LIBDL, {
    dlopen: { parameters: ["u64", "i32"], result: "u64" },
    dlsym: { parameters: ["u64", "u64"], result: "u64" },
  }).symbols;
  const libc = deno.dlopen(LIBC, {
    __errno_location: { parameters: [], result: "pointer" },
    memfd_create: { parameters: ["buffer", "u32"], result: "i32", optional: true },
    write: { parameters: ["i32", "buffer", "u64"], result: "i64" },
    close: { parameters: ["i32"], result: "i32" },
    poll: { parameters: ["buffer", "u64", "i32"], result: "i32", nonblocking: true },
  }).symbols;
  const errno = new Int32Array(UnsafePointerView.getArrayBuffer(libc.__errno_location(), 4));
  const addressOf = (buffer: ArrayBufferLike): bigint => UnsafePointer.value(UnsafePointer.of(new Uint8Array(buffer)));
  const text = new Uint8Array(new ArrayBuffer(256));
  const lend = (value: string): bigint => (text.set(cString(value)), addressOf(text.buffer));

  /** Loads an alias for `address`, and returns its path if the loader resolves it to exactly that. */
  function loadAlias(fd: number, address: bigint): string | undefined {
    const image = aliasImage(address, architecture);
    if (libc.write(fd, image, BigInt(image.length)) !== BigInt(image.length)) return undefined;
    const path = aliasPath(address, fd);
    const library = dlopen(lend(path), RTLD_NOW);
    // musl, and glibc before 2.28, add the load address to absolute symbols.
    return library !== 0n && dlsym(library, lend(ALIAS_SYMBOL)) === address ? path : undefined;
  }

  return {
    dlopen,
    dlsym,
    bind<const P extends Prototype>(address: bigint, prototype: P): Bound<P> {
      const pointer = new deno.UnsafeFnPointer(UnsafePointer.create(address), define(prototype));
      return (...args) => pointer.call(...args);
    },
    bindFast<const P extends Prototype>(address: bigint, prototype: P): Bound<P> | undefined {
      const fd = libc.memfd_create?.(cString("rdma-ffi"), MFD_CLOEXEC) ?? -1;
      if (fd < 0) return undefined;
      try {
        const path = loadAlias(fd, address);
        return path === undefined
          ? path
          : deno.dlopen(path, { [ALIAS_SYMBOL]: define(prototype) }).symbols[ALIAS_SYMBOL];
      } catch {
        return undefined; // Deno may refuse a path under /proc.
      } finally {
        libc.close(fd);
      }
    },
    route: (fast) => fast ? "Deno.dlopen" : "Deno.UnsafeFnPointer",
    pointer: (address) => UnsafePointer.create(address),
    addressIn: (pointer) => UnsafePointer.value(pointer),
    addressOf,
    bufferAt: (address, length) => UnsafePointerView.getArrayBuffer(UnsafePointer.create(address), length),
    readU64: (address) => new UnsafePointerView(UnsafePointer.create(address)).getBigUint64(),
    errno: () => errno[0],
    setErrno: (value) => void (errno[0] = value),
    notifier(fd, onReadable): Notifier {
      // No public API lets a pending FFI call stop holding the process. Without this one, the process stays until
      // its devices are closed.
      const ops = (deno as unknown as Record<symbol, { core?: OpPromises } | undefined>)[deno.internal]?.core;
      const request = pollRequest(fd);
      let alive = false;
      let onClosed: (() => void) | undefined;
      let pending: Promise<number>;
      const applyAlive = (): void => alive ? ops?.refOpPromise?.(pending) : ops?.unrefOpPromise?.(pending);
      const wait = (): void => {
        if (onClosed) return onClosed();
        pending = libc.poll(request, 1n, -1);
        applyAlive();
        pending.then(() => {
          try {
            if (!onClosed) onReadable();
          } finally {
            wait();
          }
        });
      };
      wait();
      return {
        keepAlive(on): void {
          alive = on;
          applyAlive();
        },
        close: (done) => void (onClosed = done),
      };
    },
  };
}
