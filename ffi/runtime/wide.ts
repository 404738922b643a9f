/** Passes 64 bits from memory to C without allocating. */

type Reader = (words: Int32Array, wides: BigUint64Array, index: number) => bigint;

/** V8 keeps a bigint in a register on its way from an array to a native call. */
const asBigint: Reader = (_, wides, index) => wides[index];

/** JavaScriptCore allocates every bigint, but Bun takes a number in its place, and nearly every value fits in one. */
const asNumber: Reader = (words, wides, index) => {
  const high = words[2 * index + 1];
  return high >>> 21 === 0 ? high * 0x100000000 + (words[2 * index] >>> 0) as unknown as bigint : wides[index];
};

/** `wides[index]`, fit only to be a `"u64"` argument of a function from `bindFast`. `words` views the same bytes. */
export const wideArgument: Reader = "Bun" in globalThis ? asNumber : asBigint;
