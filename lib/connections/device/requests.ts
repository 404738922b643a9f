/**
 * The work requests of frames. All connections of a thread fill the same two chains, which therefore stay in the CPU's
 * cache. Nothing here is checked as a `SendList` is, since every address and length is the library's own.
 */

import { addressOfView, backend, ibv_send_wr, ibv_sge, type NativePointer } from "../below.ts";
import type { Memory } from "../protocol/memory.ts";

// Indexes of 32-bit words. An ibv_recv_wr is the first four members of an ibv_send_wr, so one layout serves both.
const ID = ibv_send_wr.offsetOf("wr_id") >> 2;
const NEXT = ibv_send_wr.offsetOf("next") >> 2;
const SG_LIST = ibv_send_wr.offsetOf("sg_list") >> 2;
const NUM_SGE = ibv_send_wr.offsetOf("num_sge") >> 2;
const OPCODE = ibv_send_wr.offsetOf("opcode") >> 2;
const FLAGS = ibv_send_wr.offsetOf("send_flags") >> 2;
const REMOTE_ADDRESS = ibv_send_wr.offsetOf("wr.rdma.remote_addr") >> 2;
const REMOTE_KEY = ibv_send_wr.offsetOf("wr.rdma.rkey") >> 2;
const SGE = ibv_send_wr.size >> 2;
const ADDRESS = SGE + (ibv_sge.offsetOf("addr") >> 2);
const LENGTH = SGE + (ibv_sge.offsetOf("length") >> 2);
const KEY = SGE + (ibv_sge.offsetOf("lkey") >> 2);
const STRIDE = SGE + (ibv_sge.size >> 2);

type Place = Pick<Memory, "address" | "key">;

/** An address in this process fits in 53 bits. */
function putAddress(words: Int32Array, at: number, address: number): void {
  words[at] = address;
  words[at + 1] = address / 0x100000000;
}

export class Requests {
  /** The first request. */
  readonly pointer: NativePointer;
  /** Where C stores the address of a request that it refuses. */
  readonly refused: NativePointer;
  declare protected readonly words: Int32Array;
  private readonly address: number;

  constructor(capacity: number) {
    const words = this.words = new Int32Array(new ArrayBuffer(4 * STRIDE * (capacity + 1)));
    const address = addressOfView(words);
    this.address = Number(address);
    this.pointer = backend().pointer(address);
    this.refused = backend().pointer(address + BigInt(4 * STRIDE * capacity));
    for (let at = 0; at < capacity * STRIDE; at += STRIDE) {
      putAddress(words, at + SG_LIST, this.address + 4 * (at + SGE));
    }
  }

  /** Fills request `index`, and ends the chain there. Some devices read a segment of 0 bytes as one of 2 GiB. */
  fill(index: number, id: number, memory: Place, offset: number, length: number, hasSegment: boolean): void {
    const { words } = this;
    const at = index * STRIDE;
    if (index > 0) putAddress(words, at - STRIDE + NEXT, this.address + 4 * at);
    words[at + NEXT] = words[at + NEXT + 1] = 0;
    words[at + ID] = id;
    words[at + NUM_SGE] = hasSegment ? 1 : 0;
    putAddress(words, at + ADDRESS, memory.address + offset);
    words[at + LENGTH] = length;
    words[at + KEY] = memory.key;
  }

  setOperation(index: number, opcode: number, flags: number): void {
    this.words[index * STRIDE + OPCODE] = opcode;
    this.words[index * STRIDE + FLAGS] = flags;
  }

  /** Says where the first request, a read or a write, is aimed. */
  setRemote(address: bigint, key: number): void {
    this.words[REMOTE_ADDRESS] = Number(BigInt.asIntN(32, address));
    this.words[REMOTE_ADDRESS + 1] = Number(address >> 32n);
    this.words[REMOTE_KEY] = key;
  }

  amend(index: number, id: number, moreFlags: number): void {
    this.words[index * STRIDE + ID] = id;
    this.words[index * STRIDE + FLAGS] |= moreFlags;
  }
}

/** The most bytes of a {@link ShortSend}, which is what queue pairs ask to send inline. */
export const SHORT_SIZE = 128;

/** A send whose bytes the provider copies as it is posted. Their memory therefore needs no registration. */
export class ShortSend extends Requests {
  readonly bytes: Uint8Array = new Uint8Array(new ArrayBuffer(SHORT_SIZE));
  readonly view: DataView = new DataView(this.bytes.buffer);

  constructor(opcode: number, flags: number) {
    super(1);
    this.fill(0, 0, { address: Number(addressOfView(this.bytes)), key: 0 }, 0, 0, true);
    this.setOperation(0, opcode, flags);
  }

  set(id: number, length: number): void {
    this.words[ID] = id;
    this.words[LENGTH] = length;
  }
}
