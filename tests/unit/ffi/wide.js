/** Passes four 64-bit values to C, and prints what arrived and whether a stub carried them. It needs only built files. */
import { readFileSync } from "node:fs";
import { addressOfSymbol } from "../../../build/node/ffi/library.js";
import { addressOfView, backend, bindFast, cString, wideArgument } from "../../../build/node/ffi/runtime/mod.js";

const text = new Uint8Array(new ArrayBuffer(64));
text.set(cString("%lx %lx"), 48);
const words = new Int32Array(BigUint64Array.of(48n, addressOfView(text) + 48n, 2n ** 64n - 2n, 2n ** 31n).buffer);
const prototype = { parameters: ["native", "wide", "wide", "wide", "wide"], result: "i32" };
const print = bindFast(addressOfSymbol("snprintf"), prototype);
const length = print(backend().pointer(addressOfView(text)), ...[0, 2, 4, 6].map((at) => wideArgument(words, at)));

const mappings = readFileSync("/proc/self/maps", "utf8").split("\n").filter((line) => /rdma-ffi \(/.test(line));
console.log(JSON.stringify({
  printed: new TextDecoder().decode(text.subarray(0, length)),
  // Without Node's one stub, the first is only the check's, and a second shows that the check has passed.
  stub: mappings.filter((line) => / r-x. /.test(line)).length >= (backend().route(true).endsWith(" stub") ? 1 : 2),
}));
