/** What only some devices' queues have: rate limits, ordered data, vendor options and tag matching. */

import { Errno } from "../libc.ts";
import { type Pointer, toAddress } from "../library.ts";
import { output } from "../memory.ts";
import { rareVerbs } from "../rare-libraries.ts";
import { contextOf, extendedFunction, POST, USE } from "./dispatch.ts";
import { optionalFunction, requireSlot } from "./optional.ts";

/** Paces a queue pair's sends by an `ibv_qp_rate_limit_attr`. Returns 0, or an errno value. */
export function ibv_modify_qp_rate_limit(qp: Pointer, attr: Pointer): number {
  return optionalFunction(contextOf(qp), "modify_qp_rate_limit", USE)(qp, attr);
}

/**
 * Returns 1 if the bytes of each `ibv_wr_opcode` of this kind reach memory in order, so that watching the last is safe,
 * and otherwise 0. `flags` may ask for `ibv_query_qp_data_in_order_caps` instead.
 */
export function ibv_query_qp_data_in_order(qp: Pointer, op: number, flags: number): number {
  return rareVerbs.ibv_query_qp_data_in_order(qp, op, flags);
}

/** Fills an `ibv_ece` with the options that a queue pair offers, or has accepted. Returns 0, or an errno value. */
export function ibv_query_ece(qp: Pointer, ece: Pointer): number {
  return rareVerbs.ibv_query_ece(qp, ece);
}

/** Asks for the options in an `ibv_ece`, from the next `ibv_modify_qp` on. Returns 0, or an errno value. */
export function ibv_set_ece(qp: Pointer, ece: Pointer): number {
  return rareVerbs.ibv_set_ece(qp, ece);
}

/**
 * Adds and deletes the tags of a tag-matching queue, by a chain of `ibv_ops_wr`. Returns 0, or an errno value with the
 * refused request in `bad_op`.
 */
export function ibv_post_srq_ops(srq: Pointer, op: Pointer, bad_op: Pointer): number {
  const context = contextOf(srq);
  const post = extendedFunction(context, "post_srq_ops", POST);
  if (post) return post(srq, op, bad_op);
  requireSlot(context, "post_srq_ops", "ibv_post_srq_ops");
  output(bad_op, 8).setBigUint64(0, toAddress(op), true);
  return Errno.EOPNOTSUPP;
}
