/** The machine code of members.ts, for x86-64 and arm64. */

import { bytesOf, ENDBR64, instructions } from "./code-page.ts";

/** Where an argument lies, less than 4,096 bytes before or after the struct's address, and how wide it is. */
export type Member = readonly [offset: number, bytes: 4 | 8];

/** A C function that returns nothing. It is called with an object, and then with up to four members of a struct. */
export interface Call {
  readonly address: bigint;
  readonly members: readonly Member[];
}

/** What is done for each struct of a linked list. Each number is the offset of 64 bits, and below 4,096. */
export interface Walk {
  /** First the struct's member `from` is copied to the object's member `to`. */
  readonly from: number;
  readonly to: number;
  readonly calls: readonly Call[];
  /** The pointer to the next struct. */
  readonly next: number;
}

export interface Assembler {
  /** `void stub(object, struct)`. */
  call(call: Call): Uint8Array;
  /** `void stub(object, first, end)`, which stops before `end`. That may be NULL, and must not be `first`. */
  walk(walk: Walk): Uint8Array;
}

/** The numbers of rsi, rdx, rcx and r8, which carry the second to the fifth argument. */
const X64_ARGUMENTS = [6, 2, 1, 8];

const int32 = (value: number): number[] => [...new Uint8Array(Int32Array.of(value).buffer)];

/** Loads the members of the struct at r11, and then the function's address into r11. */
function x64Load({ address, members }: Call): number[] {
  const loads = members.flatMap(([offset, bytes], i) => {
    const register = X64_ARGUMENTS[i];
    const prefix = 0x41 | (bytes === 8 ? 8 : 0) | (register >= 8 ? 4 : 0);
    return [prefix, 0x8b, 0x83 | (register & 7) << 3, ...int32(offset)]; // mov the register, [r11 + the offset]
  });
  return [...loads, 0x49, 0xbb, ...bytesOf(address)]; // mov r11, the address
}

const x64: Assembler = {
  call: (call) =>
    Uint8Array.from([
      ENDBR64,
      [0x49, 0x89, 0xf3], // mov r11, rsi
      x64Load(call),
      [0x41, 0xff, 0xe3], // jmp r11
    ].flat()),

  walk({ from, to, calls, next }): Uint8Array {
    const loop = [
      [0x49, 0x8b, 0x86, ...int32(from)], // mov rax, [r14 + from]
      [0x48, 0x89, 0x83, ...int32(to)], // mov [rbx + to], rax
      ...calls.flatMap((call) => [
        [0x48, 0x89, 0xdf, 0x4d, 0x89, 0xf3], // mov rdi, rbx; mov r11, r14
        x64Load(call),
        [0x41, 0xff, 0xd3], // call r11
      ]),
      [0x4d, 0x8b, 0xb6, ...int32(next)], // mov r14, [r14 + next]
      [0x4d, 0x39, 0xfe], // cmp r14, r15
    ].flat();
    return Uint8Array.from([
      ENDBR64,
      [0x53, 0x41, 0x56, 0x41, 0x57], // push rbx; push r14; push r15, which leaves the stack aligned for calls
      [0x48, 0x89, 0xfb, 0x49, 0x89, 0xf6, 0x49, 0x89, 0xd7], // mov rbx, rdi; mov r14, rsi; mov r15, rdx
      loop,
      [0x0f, 0x85, ...int32(-loop.length - 6)], // jne to the loop
      [0x41, 0x5f, 0x41, 0x5e, 0x5b, 0xc3], // pop r15; pop r14; pop rbx; ret
    ].flat());
  },
};

/** Sets x16 to register `base` plus `offset`, with an add or a sub. */
const arm64Point = (base: number, offset: number): number =>
  (offset < 0 ? 0xd1000010 : 0x91000010) | Math.abs(offset) << 10 | base << 5;

/** Loads the members of the struct at register `base`, and then the function's address into x16. */
function arm64Load({ address, members }: Call, base: number): number[] {
  // ldr xN or wN, [x16]
  const loads = members.flatMap(([offset, bytes], i) => [
    arm64Point(base, offset),
    (bytes === 8 ? 0xf9400200 : 0xb9400200) | i + 1,
  ]);
  // movk x16, for each 16 bits
  const quarters = Array.from(new Uint16Array(bytesOf(address).buffer), (bits, i) => 0xf2800010 | i << 21 | bits << 5);
  return [...loads, ...quarters];
}

const arm64: Assembler = {
  call: (call) =>
    instructions(
      0xaa0103f1, // mov x17, x1
      ...arm64Load(call, 17),
      0xd61f0200, // br x16
    ),

  walk({ from, to, calls, next }): Uint8Array {
    const loop = [
      [arm64Point(20, from), 0xf9400211], // ldr x17, [x20 + from]
      [arm64Point(19, to), 0xf9000211], // str x17, [x19 + to]
      ...calls.map((call) => [0xaa1303e0, ...arm64Load(call, 20), 0xd63f0200]), // mov x0, x19; the loads; blr x16
      [arm64Point(20, next), 0xf9400214], // ldr x20, [x20 + next]
      [0xeb15029f], // cmp x20, x21
    ].flat();
    return instructions(
      ...[0xa9be53f3, 0xa9017bf5], // stp x19, x20, [sp, -32]!; stp x21, x30, [sp, 16]
      ...[0xaa0003f3, 0xaa0103f4, 0xaa0203f5], // mov x19, x0; mov x20, x1; mov x21, x2
      ...loop,
      0x54000001 | (-loop.length & 0x7ffff) << 5, // b.ne to the loop
      ...[0xa9417bf5, 0xa8c253f3, 0xd65f03c0], // ldp x21, x30, [sp, 16]; ldp x19, x20, [sp], 32; ret
    );
  },
};

export function assemblerFor(architecture: string): Assembler {
  return architecture === "arm64" ? arm64 : x64;
}
