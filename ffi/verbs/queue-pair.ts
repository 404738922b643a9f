/** Queue pairs. */

import { ibv_qp_init_attr_mask } from "../../structs/enums/queues.ts";
import { ibv_qp_init_attr_ex } from "../../structs/verbs.ts";
import { Errno } from "../libc.ts";
import { type Pointer, toAddress } from "../library.ts";
import { failWith, pointee } from "../memory.ts";
import { CREATE, extendedFunction, noteGranted, openedQueuePairs, POST, providerFunction } from "./dispatch.ts";
import { libibverbs } from "./library.ts";

/**
 * Makes a queue pair from an `ibv_qp_init_attr`, whose `cap` becomes what was granted, and returns its `ibv_qp *`.
 * Returns 0n and sets errno on failure.
 */
export function ibv_create_qp(pd: Pointer, qp_init_attr: Pointer): bigint {
  return libibverbs.symbols.ibv_create_qp(pd, qp_init_attr);
}

/**
 * Makes a queue pair from an `ibv_qp_init_attr_ex`, and returns its `ibv_qp *`. Returns 0n and sets errno on failure.
 */
export function ibv_create_qp_ex(context: Pointer, qp_init_attr_ex: Pointer): bigint {
  const { comp_mask, pd } = pointee(ibv_qp_init_attr_ex, qp_init_attr_ex);
  if (comp_mask === ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_PD) return ibv_create_qp(pd, qp_init_attr_ex);
  const qp = extendedFunction(context, "create_qp_ex", CREATE)?.(context, qp_init_attr_ex) ??
    failWith(Errno.EOPNOTSUPP, 0n);
  if (qp !== 0n) noteGranted(qp_init_attr_ex);
  return qp;
}

/**
 * Destroys a queue pair that is in no multicast group. Blocks until its events are acknowledged. Returns 0, or an errno
 * value.
 */
export function ibv_destroy_qp(qp: Pointer): number {
  const opened = openedQueuePairs.has(toAddress(qp));
  // libmlx5 crashes on an opened handle, freeing a doorbell record that it never made. Such a handle has only the
  // kernel's part to destroy, so that is asked for directly, and the provider's small struct is never freed.
  const direct = opened && libibverbs.has("ibv_cmd_destroy_qp");
  const result = direct ? libibverbs.symbols.ibv_cmd_destroy_qp(qp) : libibverbs.symbols.ibv_destroy_qp(qp);
  if (opened && result === 0) openedQueuePairs.delete(toAddress(qp));
  return result;
}

/** Applies the members of an `ibv_qp_attr` that `ibv_qp_attr_mask` bits name. Returns 0, or an errno value. */
export function ibv_modify_qp(qp: Pointer, attr: Pointer, attr_mask: number): number {
  return libibverbs.symbols.ibv_modify_qp(qp, attr, attr_mask);
}

/**
 * Fills an `ibv_qp_attr`, with at least the members in `attr_mask`, and an `ibv_qp_init_attr`. Returns 0, or an errno
 * value.
 */
export function ibv_query_qp(qp: Pointer, attr: Pointer, attr_mask: number, init_attr: Pointer): number {
  return libibverbs.symbols.ibv_query_qp(qp, attr, attr_mask, init_attr);
}

/**
 * Posts a chain of `ibv_send_wr`. Returns 0, or an errno value with the address of the first request that was not
 * posted in `bad_wr`, which must not be null. The chain is free again at once. Its address handles, and its buffers
 * unless they were inline, are the device's until the completion has been polled.
 */
export function ibv_post_send(qp: Pointer, wr: Pointer, bad_wr: Pointer): number {
  return providerFunction(qp, "post_send", POST)(qp, wr, bad_wr);
}

/**
 * Posts a chain of `ibv_recv_wr`. Returns 0, or an errno value with the address of the first request that was not
 * posted in `bad_wr`, which must not be null. Its buffers are the device's until the completion has been polled.
 */
export function ibv_post_recv(qp: Pointer, wr: Pointer, bad_wr: Pointer): number {
  return providerFunction(qp, "post_recv", POST)(qp, wr, bad_wr);
}

/** Attaches a UD queue pair to the multicast group with an `ibv_gid` and a LID. Returns 0, or an errno value. */
export function ibv_attach_mcast(qp: Pointer, gid: Pointer, lid: number): number {
  return libibverbs.symbols.ibv_attach_mcast(qp, gid, lid);
}

/** Detaches a queue pair from a multicast group. Returns 0, or an errno value. */
export function ibv_detach_mcast(qp: Pointer, gid: Pointer, lid: number): number {
  return libibverbs.symbols.ibv_detach_mcast(qp, gid, lid);
}
