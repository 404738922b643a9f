/** 64-bit values in arrays of 32-bit words, which the JIT keeps unboxed. */

import { check } from "../../support/mod.ts";

/** Writes `base + offset` into two words, where the base is given as its halves. */
export function putAddress(words: Int32Array, at: number, low: number, high: number, offset: number): void {
  const sum = (low >>> 0) + offset;
  words[at] = sum;
  words[at + 1] = sum > 0xffffffff ? high + Math.floor(sum / 0x100000000) : high;
}

const wide = new BigUint64Array(1);
const wideWords = new Int32Array(wide.buffer);

/** Checks a 64-bit argument without making a bigint of it. */
export function check64(name: string, value: unknown): void {
  if (!(Number.isSafeInteger(value) && (value as number) >= 0)) check.uint64(name, value);
}

export function put64(words: Int32Array, at: number, value: number | bigint): void {
  if (typeof value === "number") return putAddress(words, at, 0, 0, value);
  wide[0] = value;
  words[at] = wideWords[0];
  words[at + 1] = wideWords[1];
}
