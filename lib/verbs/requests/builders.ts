/** Posts requests through the `ibv_wr_*` builders of a queue pair that was made with `send_ops_flags`. */

import { Errno } from "../../../ffi/libc.ts";
import { addressOf, bytesAt, readMember } from "../../../ffi/memory.ts";
import { backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_qp_to_qp_ex, ibv_wr_atomic_write } from "../../../ffi/verbs/builders.ts";
import { ibv_wr_flush } from "../../../ffi/verbs/tuning.ts";
import { ibv_send_flags, ibv_wr_opcode as opcodes } from "../../../structs/enums/requests.ts";
import { ibv_placement_type, ibv_selectivity_level } from "../../../structs/enums/tuning.ts";
import { ibv_data_buf, ibv_qp_ex, ibv_send_wr, ibv_sge } from "../../../structs/verbs.ts";
import { bindBuilders, type BuilderCalls, PIECE_ARRAY, PIECE_COUNT, PIECES } from "./builder-calls.ts";
import type { SendSlots } from "./send-slots.ts";
import { put64 } from "./words.ts";
import { AWAITED, type WorkRequest } from "./work-request.ts";

// Indexes of 32-bit words.
const ID = ibv_send_wr.offsetOf("wr_id") >> 2;
const IMMEDIATE = ibv_send_wr.offsetOf("imm_data") >> 2;
const BIND_INFO = BigInt(ibv_send_wr.offsetOf("bind_mw.bind_info"));
const OPERAND = BigInt(ibv_send_wr.offsetOf("wr.atomic.compare_add"));
const WR_ID = ibv_qp_ex.offsetOf("wr_id") >> 2;
const WR_FLAGS = ibv_qp_ex.offsetOf("wr_flags") >> 2;
const WR_COMPLETE = ibv_qp_ex.offsetOf("wr_complete") >> 2;
const PIECE_WORDS = ibv_data_buf.size >> 2;
const PIECE_ADDRESS = ibv_data_buf.offsetOf("addr") >> 2;
const PIECE_LENGTH = ibv_data_buf.offsetOf("length") >> 2;
const [COUNT, ARRAY, HEAD_WORDS] = [PIECE_COUNT >> 2, PIECE_ARRAY >> 2, PIECES >> 2];
const SGE_WORDS = ibv_sge.size >> 2;
const SGE_ADDRESS = ibv_sge.offsetOf("addr") >> 2;
const SGE_LENGTH = ibv_sge.offsetOf("length") >> 2;
const { IBV_WR_RDMA_WRITE } = opcodes;
const { IBV_SEND_INLINE } = ibv_send_flags;

const SLOT_OF: Record<number, keyof BuilderCalls> = {
  [opcodes.IBV_WR_RDMA_WRITE]: "wr_rdma_write",
  [opcodes.IBV_WR_RDMA_WRITE_WITH_IMM]: "wr_rdma_write_imm",
  [opcodes.IBV_WR_SEND]: "wr_send",
  [opcodes.IBV_WR_SEND_WITH_IMM]: "wr_send_imm",
  [opcodes.IBV_WR_RDMA_READ]: "wr_rdma_read",
  [opcodes.IBV_WR_ATOMIC_CMP_AND_SWP]: "wr_atomic_cmp_swp",
  [opcodes.IBV_WR_ATOMIC_FETCH_AND_ADD]: "wr_atomic_fetch_add",
  [opcodes.IBV_WR_LOCAL_INV]: "wr_local_inv",
  [opcodes.IBV_WR_BIND_MW]: "wr_bind_mw",
  [opcodes.IBV_WR_SEND_WITH_INV]: "wr_send_inv",
};

/** The builders of one queue pair. A batch is `start`, then each request, then `complete`. */
export class Builders {
  /** The address of the `ibv_qp_ex`. */
  readonly address: bigint;
  declare readonly slots: SendSlots;
  private readonly pointer: NativePointer;
  /** The `ibv_qp_ex`, which has the builders' addresses and takes each request's id and flags. */
  declare private readonly header: Int32Array;
  declare private calls: BuilderCalls;
  /** The `wr_complete` that the `ibv_qp_ex` held when `calls` was made. */
  private boundLow = 0;
  private boundHigh = 0;
  private freeAtStart = 0;
  /** What the calls for inline data read, and its address. */
  private pieces = new Int32Array(0);
  private piecesPointer: NativePointer | null = null;

  constructor(qp: bigint, slots: SendSlots) {
    this.address = ibv_qp_to_qp_ex(qp);
    this.slots = slots;
    this.pointer = backend().pointer(this.address);
    this.header = new Int32Array(bytesAt(this.address, 4 * WR_COMPLETE + 8).buffer);
  }

  /** A bit for each `ibv_wr_opcode` that has no builder. A provider may accept an operation and leave its slot empty. */
  emptySlots(): number {
    const empty = Object.entries(SLOT_OF).filter(([, slot]) => readMember(ibv_qp_ex, this.address, slot) === 0n);
    return empty.reduce((bits, [opcode]) => bits | 1 << Number(opcode), 0);
  }

  /** Reads the whole table afresh. */
  protected bind(): void {
    this.calls = bindBuilders(this.address);
    this.boundLow = this.header[WR_COMPLETE];
    this.boundHigh = this.header[WR_COMPLETE + 1];
  }

  /** Has the table read again before the next batch, since a provider may change it with the queue pair's state. */
  forget(): void {
    this.boundLow = this.boundHigh = 0;
  }

  /** Posts the chain that starts at `first`: all of it, or none. Returns an errno value. */
  post(first: WorkRequest): number {
    let count = 0;
    for (let request: WorkRequest | null = first; request !== null; request = request.successor) count++;
    if (!this.start(count)) return Errno.ENOMEM;
    for (let request: WorkRequest | null = first; request !== null; request = request.successor) {
      if (!this.begin(request)) continue;
      if (request.addressHandle !== null) this.calls.wr_set_ud_addr(this.pointer, request.pointer);
      else if (request.hasSrqNumber) this.calls.wr_set_xrc_srqn(this.pointer, request.pointer);
      this.setData(request);
    }
    return this.complete();
  }

  /** Starts a batch that takes `count` slots, unless that many are not free. */
  protected start(count: number): boolean {
    if (count > this.slots.free) return false;
    // The state can also be changed behind our back, through the queue pair's handle, and libmlx5 then swaps this slot.
    const { header } = this;
    if (header[WR_COMPLETE] !== this.boundLow || header[WR_COMPLETE + 1] !== this.boundHigh) this.bind();
    this.freeAtStart = this.slots.free;
    this.calls.wr_start(this.pointer);
    return true;
  }

  protected complete(): number {
    const result = this.calls.wr_complete(this.pointer);
    if (result !== 0) this.slots.giveBack(this.freeAtStart - this.slots.free);
    return result;
  }

  /** Takes a slot for the next builder, and gives that its id and flags. */
  protected label(idLow: number, idHigh: number, flags: number): void {
    const { header } = this;
    header[WR_ID] = this.slots.take(idLow, idHigh);
    header[WR_ID + 1] = AWAITED;
    header[WR_FLAGS] = flags;
  }

  protected invalidate(key: number): void {
    this.calls.wr_local_inv(this.pointer, key);
  }

  /** Adds a request. Returns whether it goes to a peer, and so needs its address and then its data. */
  protected begin(request: WorkRequest): boolean {
    const { words } = request;
    this.label(words[ID], words[ID + 1], request.flags);
    if (request.opcode !== IBV_WR_RDMA_WRITE) return this.beginOther(request);
    return this.calls.wr_rdma_write(this.pointer, request.pointer), true;
  }

  /** Apart from `begin`, which is thereby small enough for the JIT to inline. */
  private beginOther(request: WorkRequest): boolean {
    const { calls, pointer: qp } = this;
    const { words, pointer } = request;
    switch (request.opcode) {
      case opcodes.IBV_WR_RDMA_WRITE_WITH_IMM:
        return calls.wr_rdma_write_imm(qp, pointer), true;
      case opcodes.IBV_WR_SEND:
        return calls.wr_send(qp), true;
      case opcodes.IBV_WR_SEND_WITH_IMM:
        return calls.wr_send_imm(qp, pointer), true;
      case opcodes.IBV_WR_SEND_WITH_INV:
        return calls.wr_send_inv(qp, pointer), true;
      case opcodes.IBV_WR_RDMA_READ:
        return calls.wr_rdma_read(qp, pointer), true;
      case opcodes.IBV_WR_ATOMIC_CMP_AND_SWP:
        return calls.wr_atomic_cmp_swp(qp, pointer), true;
      case opcodes.IBV_WR_ATOMIC_FETCH_AND_ADD:
        return calls.wr_atomic_fetch_add(qp, pointer), true;
      case opcodes.IBV_WR_BIND_MW: {
        const { mw, rkey } = ibv_send_wr.view(words).bind_mw;
        return calls.wr_bind_mw(qp, mw, rkey | 0, request.address + BIND_INFO), false;
      }
      case opcodes.IBV_WR_ATOMIC_WRITE:
      case opcodes.IBV_WR_FLUSH:
        return this.place(request), false;
      default:
        return this.invalidate(words[IMMEDIATE]), false;
    }
  }

  /** An atomic write or a flush. An older table ends before their slots, so those are not among `calls`. */
  private place(request: WorkRequest): void {
    const { remote_addr, rkey, compare_add: length, swap: persistent } = ibv_send_wr.view(request.words).wr.atomic;
    if (request.opcode === opcodes.IBV_WR_ATOMIC_WRITE) {
      return ibv_wr_atomic_write(this.address, rkey, remote_addr, request.address + OPERAND);
    }
    const type = persistent ? ibv_placement_type.IBV_FLUSH_PERSISTENT : ibv_placement_type.IBV_FLUSH_GLOBAL;
    // A packet has no room for a longer range, and the whole region includes it.
    const level = length > 0x7fffffffn ? ibv_selectivity_level.IBV_FLUSH_MR : ibv_selectivity_level.IBV_FLUSH_RANGE;
    ibv_wr_flush(
      this.address,
      rkey,
      remote_addr,
      level === ibv_selectivity_level.IBV_FLUSH_MR ? 0 : length,
      type,
      level,
    );
  }

  protected setData(request: WorkRequest): void {
    const count = request.segmentCount;
    if (request.flags & IBV_SEND_INLINE && count > 0) this.setInline(request, count);
    else if (count === 1 && request.firstLength > 0) this.calls.wr_set_sge(this.pointer, request.pointer);
    else this.calls.wr_set_sge_list(this.pointer, request.pointer);
  }

  private setInline(request: WorkRequest, count: number): void {
    if (HEAD_WORDS + count * PIECE_WORDS > this.pieces.length) {
      this.pieces = new Int32Array(new ArrayBuffer(PIECES + count * ibv_data_buf.size));
      this.piecesPointer = backend().pointer(addressOf(this.pieces));
      put64(this.pieces, ARRAY, addressOf(this.pieces) + BigInt(PIECES));
    }
    const { pieces } = this;
    pieces[COUNT] = count;
    const segments = request.segments;
    // An empty first segment is not among the `count`.
    for (let i = 0, from = request.firstLength === 0 ? SGE_WORDS : 0; i < count; i++, from += SGE_WORDS) {
      const to = HEAD_WORDS + i * PIECE_WORDS;
      pieces[to + PIECE_ADDRESS] = segments[from + SGE_ADDRESS];
      pieces[to + PIECE_ADDRESS + 1] = segments[from + SGE_ADDRESS + 1];
      pieces[to + PIECE_LENGTH] = segments[from + SGE_LENGTH];
    }
    // See `Provider.maxBuilderSegments`: the call for a list may be wrong even for a list of one.
    if (count === 1) this.calls.wr_set_inline_data(this.pointer, this.piecesPointer!);
    else this.calls.wr_set_inline_data_list(this.pointer, this.piecesPointer!);
  }
}
