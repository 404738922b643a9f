/**
 * Posts to an SRD queue pair. Sends go through `post_send`, a whole run of them in one call. Reads and writes exist only
 * as builders. Those refuse a full queue by themselves, so no slots are counted, and completions may come in any order.
 */

import { bytesAt } from "../../../ffi/memory.ts";
import { backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_qp_to_qp_ex } from "../../../ffi/verbs/builders.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_qp_ex, ibv_send_wr } from "../../../structs/verbs.ts";
import { bindBuilders, type BuilderCalls } from "./builder-calls.ts";
import { badRequestPointer, type Post, type Poster, presumeRefused } from "./posting.ts";
import type { WorkRequest } from "./work-request.ts";

// Indexes of 32-bit words.
const ID = ibv_send_wr.offsetOf("wr_id") >> 2;
const WR_ID = ibv_qp_ex.offsetOf("wr_id") >> 2;
const WR_FLAGS = ibv_qp_ex.offsetOf("wr_flags") >> 2;

const { IBV_WR_SEND, IBV_WR_SEND_WITH_IMM, IBV_WR_RDMA_READ, IBV_WR_RDMA_WRITE } = ibv_wr_opcode;
const { IBV_SEND_SIGNALED } = ibv_send_flags;
const SENDS = 1 << IBV_WR_SEND | 1 << IBV_WR_SEND_WITH_IMM;

function isSend({ opcode }: WorkRequest): boolean {
  return (SENDS >> opcode & 1) !== 0;
}

export class SrdPoster implements Poster {
  declare private readonly postSend: Post;
  /** The `ibv_qp_ex`, which begins with its `ibv_qp`. */
  private readonly address: bigint;
  private readonly pointer: NativePointer;
  private readonly bad: NativePointer = badRequestPointer();
  declare private readonly header: Int32Array;
  /** Bound at the first read or write, when the queue pair is in its working state. */
  private calls: BuilderCalls | null = null;

  constructor(qp: bigint, postSend: Post) {
    this.postSend = postSend;
    this.address = ibv_qp_to_qp_ex(qp);
    this.pointer = backend().pointer(this.address);
    this.header = new Int32Array(bytesAt(this.address, 4 * WR_FLAGS + 4).buffer);
  }

  /** Posts as much of the chain as fits, as `post_send` does. */
  post(first: WorkRequest, opcodes: number): number {
    if ((opcodes & ~SENDS) === 0) return this.postSend(this.pointer, first.pointer, this.bad);
    if (first.successor !== null) return this.postRuns(first);
    // The caller has presumed that the first is at fault, if any is.
    return isSend(first) ? this.postSend(this.pointer, first.pointer, this.bad) : this.build(first, null);
  }

  private postRuns(first: WorkRequest): number {
    for (let start: WorkRequest | null = first; start !== null;) {
      const sends = isSend(start);
      let last: WorkRequest = start;
      while (last.successor !== null && isSend(last.successor) === sends) last = last.successor;
      const rest: WorkRequest | null = last.successor;
      const result = sends ? this.sendRun(start, last, rest) : this.build(start, rest) && this.buildEach(start, rest);
      if (result !== 0) return result;
      start = rest;
    }
    return 0;
  }

  private sendRun(start: WorkRequest, last: WorkRequest, rest: WorkRequest | null): number {
    if (rest === null) return this.postSend(this.pointer, start.pointer, this.bad);
    last.link(null);
    const result = this.postSend(this.pointer, start.pointer, this.bad);
    last.link(rest);
    return result;
  }

  /** Posts the reads and writes from `start` up to `end`: all of them, or none. */
  private build(start: WorkRequest, end: WorkRequest | null): number {
    const calls = this.calls ??= bindBuilders(this.address, true);
    const { header, pointer: qp } = this;
    calls.wr_start(qp);
    for (let request = start; request !== end; request = request.successor!) {
      const { words, opcode, pointer } = request;
      const single = request.segmentCount === 1 && request.firstLength > 0;
      header[WR_ID] = words[ID];
      header[WR_ID + 1] = words[ID + 1];
      // An awaited write may have been marked inline, which only a send can be.
      header[WR_FLAGS] = request.flags & IBV_SEND_SIGNALED;
      if (opcode === IBV_WR_RDMA_READ) calls.wr_rdma_read(qp, pointer);
      else if (opcode === IBV_WR_RDMA_WRITE) calls.wr_rdma_write(qp, pointer);
      else calls.wr_rdma_write_imm(qp, pointer);
      calls.wr_set_ud_addr(qp, pointer);
      if (single) calls.wr_set_sge(qp, pointer);
      else calls.wr_set_sge_list(qp, pointer);
    }
    return calls.wr_complete(qp);
  }

  /** After a run was refused whole: posts what is not at fault, to find the request that is. */
  private buildEach(start: WorkRequest, end: WorkRequest | null): number {
    for (let request = start; request !== end; request = request.successor!) {
      const result = this.build(request, request.successor);
      if (result !== 0) return presumeRefused(request), result;
    }
    return 0;
  }
}
