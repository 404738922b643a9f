/**
 * On Node, most of what a native call costs is its arguments. So the fast path writes a function's address and its
 * arguments into an array, and calls a stub that takes none: a few instructions that load them and jump.
 */

import type { Prototype } from "./backend.ts";
import { bytesOf } from "./code-page.ts";

/** The array has a cell of 64 bits for the function, and one for each of five arguments. */
export const CELLS = 6;

/** The machine code of a stub that reads the array at `cells`. */
export function stubCode(cells: bigint, architecture: string): Uint8Array {
  const address = bytesOf(cells);
  if (architecture === "arm64") {
    const instructions = Uint32Array.of(
      0x580000d0, // ldr x16, the address that follows the code
      0xa9408600, // ldp x0, x1, [x16, 8]
      0xa9418e02, // ldp x2, x3, [x16, 24]
      0xf9401604, // ldr x4, [x16, 40]
      0xf9400210, // ldr x16, [x16]
      0xd61f0200, // br x16
    );
    return Uint8Array.of(...new Uint8Array(instructions.buffer), ...address);
  }
  return Uint8Array.from([
    [0xf3, 0x0f, 0x1e, 0xfa], // endbr64
    [0x49, 0xbb, ...address], // mov r11, the address
    [0x49, 0x8b, 0x7b, 8], // mov rdi, [r11 + 8]
    [0x49, 0x8b, 0x73, 16], // mov rsi, [r11 + 16]
    [0x49, 0x8b, 0x53, 24], // mov rdx, [r11 + 24]
    [0x49, 0x8b, 0x4b, 32], // mov rcx, [r11 + 32]
    [0x4d, 0x8b, 0x43, 40], // mov r8, [r11 + 40]
    [0x41, 0xff, 0x23], // jmp [r11]
  ].flat());
}

/** Whether a stub can call a function of this prototype, and it is one of the fast path, whose queue comes first. */
export function fitsStub({ parameters, result }: Prototype): boolean {
  return parameters[0] === "native" && parameters.length < CELLS && (result === "i32" || result === "void");
}

type Argument = number | bigint;

/**
 * A function that calls `target` through a stub, which `enter` enters. The prototypes of posting and polling have
 * functions of their own, which are small enough for V8 to inline wherever they are called.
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
