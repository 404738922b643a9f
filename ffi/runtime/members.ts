/**
 * Calls C with arguments that lie in a struct. Every runtime would allocate a bigint for one of 64 bits, and each costs
 * time to pass. So the call gets the struct's address, and a stub in front of the C function loads them from there.
 */

import type { Backend, Bound, NativePointer, Prototype } from "./backend.ts";
import { bytesOf, Loader } from "./code-page.ts";

/** Where an argument lies, less than 4,096 bytes before or after the struct's address, and how wide it is. */
export type Member = readonly [offset: number, bytes: 4 | 8];

const THROUGH_STUB = { parameters: ["native", "native"], result: "void" } as const;

/** Calls a C function with `first`, and then with up to four members of `struct`. */
export type MemberCall = Bound<typeof THROUGH_STUB>;

/** The numbers of rsi, rdx, rcx and r8, which carry the second to the fifth argument on x86-64. */
const X64_REGISTERS = [6, 2, 1, 8];

/** Machine code that swaps its second argument for those `members` of it, and jumps to `target`. */
function stubCode(members: readonly Member[], target: bigint, architecture: string): Uint8Array {
  if (architecture === "arm64") {
    const instructions = Uint32Array.of(
      0xaa0103f1, // mov x17, x1
      ...members.flatMap(([offset, bytes], i) => [
        (offset < 0 ? 0xd1000230 : 0x91000230) | Math.abs(offset) << 10, // sub or add x16, x17, the offset
        (bytes === 8 ? 0xf9400200 : 0xb9400200) | i + 1, // ldr xN or wN, [x16]
      ]),
      0x58000070, // ldr x16, the address that follows the code
      0xd61f0200, // br x16
      0xd503201f, // nop
    );
    return Uint8Array.of(...new Uint8Array(instructions.buffer), ...bytesOf(target));
  }
  return Uint8Array.from([
    [0xf3, 0x0f, 0x1e, 0xfa], // endbr64
    [0x49, 0x89, 0xf3], // mov r11, rsi
    ...members.map(([offset, bytes], i) => {
      const register = X64_REGISTERS[i];
      const prefix = 0x41 | (bytes === 8 ? 8 : 0) | (register >= 8 ? 4 : 0);
      // mov the register, [r11 + the offset]
      return [prefix, 0x8b, 0x83 | (register & 7) << 3, ...new Uint8Array(Int32Array.of(offset).buffer)];
    }),
    [0x49, 0xbb, ...bytesOf(target)], // mov r11, the address
    [0x41, 0xff, 0xe3], // jmp r11
  ].flat());
}

export class MemberBinder {
  readonly #backend: Backend;
  readonly #architecture: string;
  readonly #loader: Loader;
  readonly #stubsWork: boolean;

  constructor(backend: Backend, architecture: string) {
    this.#backend = backend;
    this.#architecture = architecture;
    this.#loader = new Loader(backend);
    this.#stubsWork = this.#check();
  }

  /** Whether four members arrive whole through a stub. */
  #check(): boolean {
    const loader = this.#loader;
    const stub = this.#stub(loader.find("snprintf"), [[-8, 4], [0, 8], [8, 8], [-4, 4]]);
    if (stub === undefined) return false;
    const print = this.#backend.bind(stub, { parameters: ["u64", "u64"], result: "i32" });
    const struct = new BigUint64Array(new ArrayBuffer(24));
    return loader.prints("%lx %lx", "fedcba9876543210 80000001", (buffer, format) => {
      struct.set([0x80000001n << 32n | 64n, format, 0xfedcba9876543210n]);
      return print(buffer, this.#backend.addressOf(struct.buffer) + 8n);
    });
  }

  #stub(address: bigint, members: readonly Member[]): bigint | undefined {
    return this.#loader.map(stubCode(members, address, this.#architecture));
  }

  /** `bind` makes a function of a prototype. Where there can be no stub, the members are read here, as bigints. */
  bind(
    address: bigint,
    members: readonly Member[],
    bind: (address: bigint, prototype: Prototype) => unknown,
  ): MemberCall {
    const stub = this.#stubsWork ? this.#stub(address, members) : undefined;
    if (stub !== undefined) return bind(stub, THROUGH_STUB) as MemberCall;
    const call = bind(address, { parameters: ["native", ...members.map(() => "u64" as const)], result: "void" }) as (
      first: NativePointer,
      ...values: bigint[]
    ) => void;
    const { readU64, addressIn } = this.#backend;
    return (first, struct) => {
      const base = addressIn(struct);
      call(first, ...members.map(([offset, bytes]) => BigInt.asUintN(8 * bytes, readU64(base + BigInt(offset)))));
    };
  }
}
