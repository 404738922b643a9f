/**
 * Passes 64 bits from memory to C without making a bigint, which every runtime would allocate. The value is copied to a
 * place in `staging`, the call gets that place, and a stub in front of the C function loads the value from there.
 */

import type { Backend, Prototype, Wide } from "./backend.ts";
import { bytesOf, Loader } from "./code-page.ts";

/** The last four values, as pairs of words. A place is the index of the first of a pair. */
export const staging: Int32Array = new Int32Array(new ArrayBuffer(32));
const last = { place: 0 };

/** The 64 bits that start at `words[index]`. Pass it straight to a function from `bindFast`. */
export function wideArgument(words: Int32Array, index: number): Wide {
  const place = last.place = last.place + 2 & 6;
  staging[place] = words[index];
  staging[place + 1] = words[index + 1];
  return place as unknown as Wide;
}

/** For the second to the fifth argument on x86-64: `mov esi, esi` and `mov rsi, [r11 + 4 * rsi]`, and so on. */
const X64_LOADS = [
  [0x89, 0xf6, 0x49, 0x8b, 0x34, 0xb3],
  [0x89, 0xd2, 0x49, 0x8b, 0x14, 0x93],
  [0x89, 0xc9, 0x49, 0x8b, 0x0c, 0x8b],
  [0x45, 0x89, 0xc0, 0x4f, 0x8b, 0x04, 0x83],
];

/** Machine code that swaps the arguments at `positions` for their values, and jumps to `target`. */
function stubCode(positions: number[], values: bigint, target: bigint, architecture: string): Uint8Array {
  if (architecture === "arm64") {
    // add x17, x16, wN, uxtw #2, and then ldr xN, [x17]
    const loads = positions.flatMap((n) => [0x8b204a11 | n << 16, 0xf9400220 | n]);
    const load = (wordsAhead: number): number => 0x58000010 | wordsAhead << 5; // ldr x16, an address after the code
    const [jump, nop] = [0xd61f0200, 0xd503201f];
    const instructions = Uint32Array.of(load(loads.length + 4), ...loads, load(5), jump, nop);
    return Uint8Array.of(...new Uint8Array(instructions.buffer), ...bytesOf(values), ...bytesOf(target));
  }
  return Uint8Array.from([
    [0xf3, 0x0f, 0x1e, 0xfa], // endbr64
    [0x49, 0xbb, ...bytesOf(values)], // mov r11, the address
    ...positions.map((n) => X64_LOADS[n - 1]),
    [0x49, 0xbb, ...bytesOf(target)],
    [0x41, 0xff, 0xe3], // jmp r11
  ].flat());
}

function retyped({ parameters, result }: Prototype, type: "i32" | "u64"): Prototype {
  return { parameters: parameters.map((parameter) => parameter === "wide" ? type : parameter), result };
}

type Foreign = (...args: unknown[]) => unknown;

/** Binds functions that have `"wide"` parameters. */
export class WideBinder {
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

  /** Whether four values arrive whole through a stub. */
  #check(): boolean {
    const loader = this.#loader;
    const prototype = { parameters: ["u64", "wide", "wide", "wide", "wide"], result: "i32" } as const;
    const stub = this.#stub(loader.find("snprintf"), prototype);
    if (stub === undefined) return false;
    const print = this.#backend.bind(stub, retyped(prototype, "i32")) as Foreign;
    return loader.prints("%lx %lx", "fedcba9876543210 80000001", (buffer, format) => {
      const words = new Int32Array(BigUint64Array.of(64n, format, 0xfedcba9876543210n, 0x80000001n).buffer);
      return print(buffer, ...[0, 2, 4, 6].map((index) => wideArgument(words, index))) as number;
    });
  }

  #stub(address: bigint, { parameters }: Prototype): bigint | undefined {
    const positions = parameters.flatMap((type, position) => type === "wide" ? position : []);
    const values = this.#backend.addressOf(staging.buffer);
    return this.#loader.map(stubCode(positions, values, address, this.#architecture));
  }

  /** `bind` makes a function of a prototype with no `"wide"`. Where there can be no stub, it is given bigints. */
  bind(address: bigint, prototype: Prototype, bind: (address: bigint, prototype: Prototype) => unknown): unknown {
    const stub = this.#stubsWork ? this.#stub(address, prototype) : undefined;
    if (stub !== undefined) return bind(stub, retyped(prototype, "i32"));
    const call = bind(address, retyped(prototype, "u64")) as Foreign;
    const values = new BigUint64Array(staging.buffer);
    return (...args: number[]) =>
      call(...args.map((argument, i) => prototype.parameters[i] === "wide" ? values[argument >> 1] : argument));
  }
}
