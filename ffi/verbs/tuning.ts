/** Regions with their own base address, prefetching, flushing and completion moderation. */

import { ibv_access_optional } from "../../structs/enums/queues.ts";
import { ibv_qp_ex } from "../../structs/verbs.ts";
import { functionAt, type Pointer } from "../library.ts";
import { readMember } from "../memory.ts";
import { contextOf, granted, USE } from "./dispatch.ts";
import { libibverbs } from "./library.ts";
import { optionalFunction, tooOld } from "./optional.ts";

const ADVISE = { parameters: ["pointer", "i32", "u32", "pointer", "u32"], result: "i32" } as const;
const FLUSH = { parameters: ["pointer", "u32", "u64", "u64", "u8", "u8"], result: "void", fast: true } as const;

/**
 * Registers memory that requests address from `iova` on, and returns its `ibv_mr *`. Most devices need `iova` to lie
 * as far into a page as `addr` does. Returns 0n and sets errno on failure.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function ibv_reg_mr_iova(
  pd: Pointer,
  addr: Pointer,
  length: number | bigint,
  iova: number | bigint,
  access: number,
): bigint {
  const required = access & ~ibv_access_optional.IBV_ACCESS_OPTIONAL_RANGE;
  return required !== access && libibverbs.has("ibv_reg_mr_iova2")
    ? ibv_reg_mr_iova2(pd, addr, length, iova, access)
    : libibverbs.symbols.ibv_reg_mr_iova(pd, addr, length, iova, required);
}

/**
 * The function behind `ibv_reg_mr_iova` that takes optional access flags too.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function ibv_reg_mr_iova2(
  pd: Pointer,
  addr: Pointer,
  length: number | bigint,
  iova: number | bigint,
  access: number,
): bigint {
  return libibverbs.symbols.ibv_reg_mr_iova2(pd, addr, length, iova, access);
}

/**
 * Prefetches the parts of on-demand regions that an array of `ibv_sge` names. With `IBV_ADVISE_MR_FLAG_FLUSH` it blocks
 * until they are there. Returns 0, or an errno value.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function ibv_advise_mr(pd: Pointer, advice: number, flags: number, sg_list: Pointer, num_sge: number): number {
  return optionalFunction(contextOf(pd), "advise_mr", ADVISE)(pd, advice, flags, sg_list, num_sge);
}

/**
 * Moderates a queue's completion events by an `ibv_modify_cq_attr`. Returns 0, or an errno value.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it.
 */
export function ibv_modify_cq(cq: Pointer, attr: Pointer): number {
  return optionalFunction(contextOf(cq), "modify_cq", USE)(cq, attr);
}

/**
 * Adds a flush of the peer's memory, by `ibv_placement_type` and `ibv_selectivity_level`. It takes no data.
 * @throws {RdmaError} `ENOSYS` if the library is too old to have it, as rdma-core 44 is.
 */
export function ibv_wr_flush(
  qp: Pointer,
  rkey: number,
  remote_addr: number | bigint,
  len: number | bigint,
  type: number,
  level: number,
): void {
  // An older `ibv_qp_ex` ends before this slot and has no size to say so. The slot came in rdma-core 45, and this
  // symbol only in 49.
  if (!granted.flush && !libibverbs.has("ibv_wr_opcode_str")) throw tooOld("ibv_wr_flush");
  functionAt(readMember(ibv_qp_ex, qp, "wr_flush"), FLUSH)(qp, rkey, remote_addr, len, type, level);
}
