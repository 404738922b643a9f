/** Passes 64 bits from memory to C in the cheapest way that the runtime has. */

type Reader = (words: Int32Array, wides: BigUint64Array, index: number) => bigint;

/** Deno takes nothing else as fast, although it still allocates this one. */
const asBigint: Reader = (_, wides, index) => wides[index];

/** JavaScriptCore allocates every bigint, but Bun takes a number in its place, and nearly every value fits in one. */
const asNumber: Reader = (words, wides, index) => {
  const high = words[2 * index + 1];
  return high >>> 21 === 0 ? high * 0x100000000 + (words[2 * index] >>> 0) as unknown as bigint : wides[index];
};

/** Where the last four values wait for Node's stub, as pairs of words. It is `inUse` once the stub has loaded. */
export const staging: { words: Int32Array; at: number; inUse: boolean } = {
  words: new Int32Array(8),
  at: 0,
  inUse: false,
};

/** Node's stub is behind a JavaScript function, and a bigint that is passed to one is allocated. So it is given a place. */
const asPlace: Reader = (words, wides, index) => {
  if (!staging.inUse) return wides[index];
  const at = staging.at = staging.at + 2 & 6;
  staging.words[at] = words[2 * index];
  staging.words[at + 1] = words[2 * index + 1];
  return at as unknown as bigint;
};

/**
 * `wides[index]`, where `words` views the same bytes. Call it only in the argument list of a function from `bindFast`,
 * for a `"u64"`. That function must take a `"native"` first, have at most five parameters, and give an `"i32"` or nothing.
 */
export const wideArgument: Reader = "Bun" in globalThis ? asNumber : "Deno" in globalThis ? asBigint : asPlace;
