/** Passes the members of structs to C, and prints what arrived and whether stubs carried it. It needs only built files. */
import { readFileSync } from "node:fs";
import { addressOfSymbol } from "../../../build/node/ffi/library.js";
import { addressOfView, backend, bindMembers, bindWalk, cString } from "../../../build/node/ffi/runtime/mod.js";

const { pointer } = backend();
const held = [];
const constant = (text) => addressOfView(held[held.push(cString(text)) - 1]);
const read = (bytes) => new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0)));

/** One call, with members of both widths that lie as far from the struct's address as they may. */
function call() {
  const text = new Uint8Array(new ArrayBuffer(64));
  const struct = new BigUint64Array(new ArrayBuffer(8184));
  struct[0] = 2n ** 64n - 2n;
  struct.set([2n ** 63n | 64n, constant("%lx %lx")], 511);
  struct[1022] = 0xffffffff80000000n;
  const print = bindMembers(addressOfSymbol("snprintf"), [[0, 4], [8, 8], [-4088, 8], [4088, 4]]);
  print(pointer(addressOfView(text)), pointer(addressOfView(struct) + 4088n));
  return read(text);
}

/** Appends two strings for each of four structs, which are linked last to first, from `first` up to `end`. */
function walk(first, end) {
  const text = new Uint8Array(new ArrayBuffer(64));
  const structs = new BigUint64Array(new ArrayBuffer(4 * 40));
  const at = (i) => i < 0 ? 0n : addressOfView(structs) + BigInt(40 * i);
  for (let i = 0; i < 4; i++) {
    structs.set([constant("abcd"[i]), at(i - 1), 2n ** 63n + BigInt(i), constant("1234"), BigInt(i)], 5 * i);
  }
  const calls = [
    { address: addressOfSymbol("strcat"), members: [[0, 8]] },
    { address: addressOfSymbol("strncat"), members: [[24, 8], [32, 4]] },
  ];
  bindWalk({ from: 16, to: 56, calls, next: 8 })(pointer(addressOfView(text)), pointer(at(first)), pointer(at(end)));
  return `${read(text)} ${new BigUint64Array(text.buffer)[7].toString(16)}`;
}

const mappings = () => readFileSync("/proc/self/maps", "utf8").match(/ r-x. .*rdma-ffi \(/g)?.length ?? 0;

const ofBackend = mappings();
const printed = [call(), walk(3, -1), walk(2, 0), walk(1, 0)];
// One stub is the check's.
console.log(JSON.stringify({ printed, stubs: Math.max(0, mappings() - ofBackend - 1) }));
