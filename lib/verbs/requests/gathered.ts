import { addressOfView } from "../../../ffi/runtime/mod.ts";
import { ibv_sge } from "../../../structs/verbs.ts";
import type { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import { halves } from "../memory/remote-region.ts";
import { putAddress } from "./words.ts";

const SGE_SIZE = ibv_sge.size;
const SGE_WORDS = SGE_SIZE >> 2;
const SGE_ADDRESS = ibv_sge.offsetOf("addr") >> 2;
const SGE_LENGTH = ibv_sge.offsetOf("length") >> 2;
const SGE_KEY = ibv_sge.offsetOf("lkey") >> 2;

/** A request's segments after the first. C needs them all in one array, so the first is copied to its head. */
export class Gathered {
  count = 0;
  length = 0;
  readonly memories: RegisteredMemoryCore[] = [];
  words: Int32Array = new Int32Array(0);
  low = 0;
  high = 0;

  add(memory: RegisteredMemoryCore, offset: number, length: number): void {
    const at = (this.count + 1) * SGE_WORDS;
    if (at >= this.words.length) {
      const larger = new Int32Array(new ArrayBuffer(4 * (this.count + 1) * SGE_SIZE));
      larger.set(this.words);
      this.words = larger;
      ({ low: this.low, high: this.high } = halves(addressOfView(larger)));
    }
    putAddress(this.words, at + SGE_ADDRESS, memory.low, memory.high, offset);
    this.words[at + SGE_LENGTH] = length;
    this.words[at + SGE_KEY] = memory.localKey;
    this.memories[this.count++] = memory;
    this.length += length;
  }
}
