/** Passes four members of a struct to C, and prints what arrived and whether a stub carried them. It needs only built files. */
import { readFileSync } from "node:fs";
import { addressOfSymbol } from "../../../build/node/ffi/library.js";
import { addressOfView, backend, bindMembers, cString } from "../../../build/node/ffi/runtime/mod.js";

const text = new Uint8Array(new ArrayBuffer(64));
text.set(cString("%lx %lx"), 48);
const struct = new BigUint64Array(new ArrayBuffer(8000));
const [first, middle, last] = [0, 500, 999];
struct[first] = 2n ** 64n - 2n;
struct.set([2n ** 63n | 48n, addressOfView(text) + 48n], middle);
struct[last] = 0xffffffff80000000n;
const print = bindMembers(addressOfSymbol("snprintf"), [[0, 4], [8, 8], [-4000, 8], [3992, 4]]);
print(backend().pointer(addressOfView(text)), backend().pointer(addressOfView(struct) + 4000n));

const mappings = readFileSync("/proc/self/maps", "utf8").split("\n").filter((line) => /rdma-ffi \(/.test(line));
console.log(JSON.stringify({
  printed: new TextDecoder().decode(text.subarray(0, text.indexOf(0))),
  // One is the check's, and Node has one for every call. One more shows that the check has passed.
  stub: mappings.filter((line) => / r-x. /.test(line)).length >= (backend().route(true).endsWith(" stub") ? 3 : 2),
}));
