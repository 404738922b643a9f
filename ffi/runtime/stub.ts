/**
 * On Node, most of what a native call costs is its arguments. So the fast path writes a function's address and its
 * arguments into an array, and calls a stub that takes none: a few instructions that load them and jump. Every other
 * call goes that way too, so that koffi has no function to make for it.
 */

import type { Prototype, Scalar } from "./backend.ts";
import { bytesOf, ENDBR64, instructions } from "./code-page.ts";

/** The array has a cell of 64 bits for the function, and one for each of six arguments. No verb takes more. */
export const CELLS = 7;

/** The machine code of a stub that reads the array at `cells`. */
export function stubCode(cells: bigint, architecture: string): Uint8Array {
  const address = bytesOf(cells);
  if (architecture === "arm64") {
    const code = instructions(
      0x580000d0, // ldr x16, the address that follows the code
      0xa9408600, // ldp x0, x1, [x16, 8]
      0xa9418e02, // ldp x2, x3, [x16, 24]
      0xa9429604, // ldp x4, x5, [x16, 40]
      0xf9400210, // ldr x16, [x16]
      0xd61f0200, // br x16
    );
    return Uint8Array.of(...code, ...address);
  }
  return Uint8Array.from([
    ENDBR64,
    [0x49, 0xbb, ...address], // mov r11, the address
    [0x49, 0x8b, 0x7b, 8], // mov rdi, [r11 + 8]
    [0x49, 0x8b, 0x73, 16], // mov rsi, [r11 + 16]
    [0x49, 0x8b, 0x53, 24], // mov rdx, [r11 + 24]
    [0x49, 0x8b, 0x4b, 32], // mov rcx, [r11 + 32]
    [0x4d, 0x8b, 0x43, 40], // mov r8, [r11 + 40]
    [0x4d, 0x8b, 0x4b, 48], // mov r9, [r11 + 48]
    [0x41, 0xff, 0x23], // jmp [r11]
  ].flat());
}

/** Whether a function of this prototype is one of the fast path: it takes a queue, and at most four things more. */
export function onFastPath({ parameters, result }: Prototype): boolean {
  return parameters[0] === "native" && parameters.length <= 5 && (result === "i32" || result === "void");
}

type Argument = number | bigint;

/** The same stub, declared with two results. */
export interface Entries {
  i32(): number;
  u64(): bigint;
}

/** The bits of an argument or result that count, for each type of 32 bits or fewer. */
const MASKS: Partial<Record<Scalar | "native", number>> = { u8: 0xff, u16: 0xffff, i32: -1, u32: -1 };

function returning(result: Prototype["result"], { i32, u64 }: Entries): () => unknown {
  if (result === "void") return () => void i32();
  if (result === "i32") return i32;
  if (result === "u64") return u64;
  if (result === "i64") return () => BigInt.asIntN(64, u64());
  const mask = MASKS[result]!;
  return () => (i32() & mask) >>> 0;
}

/** A function of any prototype that calls `target` through a stub. Its arguments may come from a user. */
export function checkedThroughStub(
  cells: BigUint64Array,
  entries: Entries,
  target: bigint,
  { parameters, result }: Prototype,
): (...args: unknown[]) => unknown {
  if (parameters.length >= CELLS) throw new RangeError(`a C function can have at most ${CELLS - 1} parameters`);
  const halves = new Int32Array(cells.buffer);
  const masks = parameters.map((type) => MASKS[type] ?? 0);
  const enter = returning(result, entries);
  return (...args) => {
    for (let i = 0; i < masks.length; i++) {
      const value = args[i];
      if (typeof value === "bigint") cells[i + 1] = value;
      else if (typeof value !== "number") throw new TypeError(`a C integer must be a number, not ${typeof value}`);
      else if (masks[i] === 0) cells[i + 1] = BigInt(value);
      else halves[2 * i + 2] = value, halves[2 * i + 3] = 0;
      if (masks[i] > 0) halves[2 * i + 2] &= masks[i];
    }
    cells[0] = target;
    return enter();
  };
}

/**
 * A function of the fast path that calls `target` through a stub, which `enter` enters. The prototypes of posting and
 * polling have functions of their own, which are small enough for V8 to inline wherever they are called.
 */
export function throughStub(
  cells: BigUint64Array,
  enter: () => number,
  target: bigint,
  { parameters }: Prototype,
): (...args: never[]) => number {
  // C reads only the low half of a 32-bit argument.
  const halves = new Int32Array(cells.buffer);
  switch (parameters.join()) {
    case "native":
      return (a: bigint) => (cells[0] = target, cells[1] = a, enter());
    case "native,native":
      return (a: bigint, b: bigint) => (cells[0] = target, cells[1] = a, cells[2] = b, enter());
    case "native,native,native":
      return (
        a: bigint,
        b: bigint,
        c: bigint,
      ) => (cells[0] = target, cells[1] = a, cells[2] = b, cells[3] = c, enter());
    case "native,i32,native":
      return (a: bigint, b: number, c: bigint) => {
        return cells[0] = target, cells[1] = a, halves[4] = b, cells[3] = c, enter();
      };
  }
  const put = (cell: number, value: Argument | undefined): void => {
    if (typeof value === "bigint") cells[cell] = value;
    else if (value !== undefined) halves[2 * cell] = value;
  };
  return (a: bigint, b?: Argument, c?: Argument, d?: Argument, e?: Argument) => {
    return cells[0] = target, cells[1] = a, put(2, b), put(3, c), put(4, d), put(5, e), enter();
  };
}
