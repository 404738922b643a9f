/** Makes a few instructions callable. They are written to a file in memory, which is mapped and so is never writable. */

import { type Backend, cString, MFD_CLOEXEC, type Prototype } from "./backend.ts";

const [READ_AND_EXECUTE, MAP_PRIVATE, MAP_FAILED] = [5, 2, -1n];

/** An address, as it stands in machine code. */
export function bytesOf(address: bigint): Uint8Array {
  return new Uint8Array(BigUint64Array.of(address).buffer);
}

/** What x86-64 code that is called through a pointer starts with. */
export const ENDBR64: readonly number[] = [0xf3, 0x0f, 0x1e, 0xfa];

/** The bytes of arm64 instructions. */
export const instructions = (...words: number[]): Uint8Array => new Uint8Array(Uint32Array.from(words).buffer);

/** The slow calls into the C library that loading a stub takes. */
export class Loader {
  readonly #backend: Pick<Backend, "bind" | "dlsym" | "addressOf">;
  /** What {@link lend} last lent. */
  readonly #text: Uint8Array = new Uint8Array(new ArrayBuffer(1024));

  constructor(backend: Pick<Backend, "bind" | "dlsym" | "addressOf">) {
    this.#backend = backend;
  }

  /** The address of a copy of `bytes`, until the next call. */
  lend(bytes: Uint8Array): bigint {
    this.#text.set(bytes);
    return this.#backend.addressOf(this.#text.buffer);
  }

  /** The address of a function of the process, or of one `library`, or 0n. It leaves what was lent alone. */
  find(name: string, library: bigint = 0n): bigint {
    const at = this.#text.length - 64;
    this.#text.set(cString(name), at);
    return this.#backend.dlsym(library, this.#backend.addressOf(this.#text.buffer) + BigInt(at));
  }

  call(name: string, result: Prototype["result"], ...args: bigint[]): bigint {
    const parameters = args.map(() => "u64" as const);
    return BigInt(this.#backend.bind(this.find(name), { parameters, result })(...args) as bigint);
  }

  /** Tries a way of calling. `print` calls `snprintf` that way, with the buffer and the format that it is given. */
  prints(format: string, expected: string, print: (buffer: bigint, format: bigint) => number): boolean {
    const bytes = cString(format);
    const address = this.lend(bytes);
    const length = print(address + BigInt(bytes.length), address);
    return String.fromCharCode(...this.#text.subarray(bytes.length, bytes.length + length)) === expected;
  }

  /** Calls `use` with a file in memory that holds `bytes`. Gives undefined where the system forbids that. */
  withFile<T>(bytes: Uint8Array, use: (fd: bigint) => T): T | undefined {
    if (this.find("memfd_create") === 0n) return undefined;
    const fd = this.call("memfd_create", "i32", this.lend(cString("rdma-ffi")), BigInt(MFD_CLOEXEC));
    if (fd < 0n) return undefined;
    try {
      const length = BigInt(bytes.length);
      return this.call("write", "i64", fd, this.lend(bytes), length) === length ? use(fd) : undefined;
    } finally {
      this.call("close", "i32", fd);
    }
  }

  /** The address at which `code` can be run, or undefined where the system forbids that. */
  map(code: Uint8Array): bigint | undefined {
    const how = [code.length, READ_AND_EXECUTE, MAP_PRIVATE].map(BigInt);
    const address = this.withFile(code, (fd) => this.call("mmap", "i64", 0n, ...how, fd, 0n));
    return address === MAP_FAILED ? undefined : address;
  }
}
