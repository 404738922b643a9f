/**
 * Posts to an SRD queue pair. Sends go through `post_send`, a whole run of them in one call. Reads and writes exist only
 * as builders. Those refuse a full queue by themselves, so no slots are counted, and completions may come in any order.
 */

import { bytesAt } from "../../../ffi/memory.ts";
import { backend, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_qp_to_qp_ex } from "../../../ffi/verbs/builders.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_qp_ex } from "../../../structs/verbs.ts";
import { bindRunBuilders, type RunBuilders } from "./builder-calls.ts";
import { badRequestPointer, type Post, type Poster, presumeRefused } from "./posting.ts";
import type { WorkRequest } from "./work-request.ts";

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
  private readonly none: NativePointer = backend().pointer(0n);
  /** Its `wr_flags`. */
  declare private readonly flags: Int32Array;
  /** Bound at the first read or write, when the queue pair is in its working state. */
  private builders: RunBuilders | null = null;

  constructor(qp: bigint, postSend: Post) {
    this.postSend = postSend;
    this.address = ibv_qp_to_qp_ex(qp);
    this.pointer = backend().pointer(this.address);
    this.flags = new Int32Array(bytesAt(this.address + BigInt(ibv_qp_ex.offsetOf("wr_flags")), 4).buffer);
  }

  /** Posts as much of the chain as fits, as `post_send` does. */
  post(first: WorkRequest, opcodes: number): number {
    if ((opcodes & ~SENDS) === 0) return this.postSend(this.pointer, first.pointer, this.bad);
    if (opcodes !== 1 << first.opcode) return this.postRuns(first);
    const builders = this.start();
    this.build(builders, first, this.none);
    return builders.wr_complete(this.pointer) && this.postEach(first, null);
  }

  private postRuns(first: WorkRequest): number {
    for (let start: WorkRequest | null = first; start !== null;) {
      const sends = isSend(start);
      let last: WorkRequest = start;
      while (last.successor !== null && isSend(last.successor) === sends) last = last.successor;
      const rest: WorkRequest | null = last.successor;
      const result = sends ? this.sendRun(start, last, rest) : this.postAll(start, rest) && this.postEach(start, rest);
      if (result !== 0) return result;
      start = rest;
    }
    return 0;
  }

  private sendRun(start: WorkRequest, last: WorkRequest, rest: WorkRequest | null): number {
    last.link(null);
    const result = this.postSend(this.pointer, start.pointer, this.bad);
    last.link(rest);
    return result;
  }

  private start(): RunBuilders {
    const builders = this.builders ??= bindRunBuilders(this.address);
    builders.wr_start(this.pointer);
    // Every request on SRD is signaled. An awaited write may also be marked inline, which only a send can be.
    this.flags[0] = IBV_SEND_SIGNALED;
    return builders;
  }

  /** Adds the requests from `first` up to `end`, which all have one opcode. */
  private build(builders: RunBuilders, { opcode, pointer }: WorkRequest, end: NativePointer): void {
    if (opcode === IBV_WR_RDMA_READ) builders.wr_rdma_read(this.pointer, pointer, end);
    else if (opcode === IBV_WR_RDMA_WRITE) builders.wr_rdma_write(this.pointer, pointer, end);
    else builders.wr_rdma_write_imm(this.pointer, pointer, end);
  }

  /** Posts the reads and writes from `start` up to `end`: all of them, or none. */
  private postAll(start: WorkRequest, end: WorkRequest | null): number {
    const builders = this.start();
    for (let request = start; request !== end; request = request.successor!) {
      this.build(builders, request, request.successor?.pointer ?? this.none);
    }
    return builders.wr_complete(this.pointer);
  }

  /** After a run was refused whole: posts what is not at fault, to find the request that is. */
  private postEach(start: WorkRequest, end: WorkRequest | null): number {
    for (let request = start; request !== end; request = request.successor!) {
      const result = this.postAll(request, request.successor);
      if (result !== 0) return presumeRefused(request), result;
    }
    return 0;
  }
}
