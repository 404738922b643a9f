/** The operands of masked atomics and of calc requests. */

/** A multi-field fetch-and-add. Bit 0 of each value is the lowest bit of the first 8 bytes in memory. */
export interface MaskedAdd {
  /** The operand's size in bytes, one of the device's `maskedAtomics.sizes`. 8 by default. */
  size?: number;
  /** What to add, to all the fields at once. */
  addend: number | bigint;
  /** A 1 at the top bit of each field, whose carry is dropped. Every 64th bit ends a field anyway. 0 by default. */
  boundaries?: number | bigint;
}

/** A masked compare-and-swap. Bit 0 of each value is the lowest bit of the first 8 bytes in memory. */
export interface MaskedSwap {
  /** The operand's size in bytes, one of the device's `maskedAtomics.sizes`. 8 by default. */
  size?: number;
  /** The value that the compared bits must have. */
  expected: number | bigint;
  /** The bits to compare: all by default. With 0 the swap always happens. */
  compareMask?: number | bigint;
  /** The value that the swapped bits get. */
  replacement: number | bigint;
  /** The bits to swap: all by default. */
  swapMask?: number | bigint;
}

/** What a calc request computes. `"maxloc"` gives the largest value with its tag. */
export type CalcOperation = "add" | "maxloc" | "and" | "xor" | "or";

/** How a calc request reads its 64-bit values. */
export type CalcType = "int" | "uint" | "float";

/** Each at its value in `enum ibv_exp_calc_op`. */
export const CALC_OPERATIONS: readonly CalcOperation[] = ["add", "maxloc", "and", "xor", "or"];

/** Each at its value in `enum ibv_exp_calc_data_type`. */
export const CALC_TYPES: readonly CalcType[] = ["int", "uint", "float"];

/** The bytes of one operand of a calc request: a big-endian value, and a tag. */
export const CALC_RECORD = 16;

export const MAX_OPERAND_SIZE = 256;

/** The sizes that a masked atomic can have on any device. */
export const OPERAND_SIZES: readonly number[] = [4, 8, 16, 32, 64, 128, MAX_OPERAND_SIZE];

/** The value of an atomic's reply. A big-endian reply has each 8 bytes swapped, and those in their usual order. */
export function decodeReply(bytes: Uint8Array, bigEndian: boolean): bigint {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.length === 4) return BigInt(view.getUint32(0, !bigEndian));
  let value = 0n;
  for (let at = bytes.length - 8; at >= 0; at -= 8) value = value << 64n | view.getBigUint64(at, !bigEndian);
  return value;
}
