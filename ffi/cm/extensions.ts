/** Agreeing on a vendor's options while connecting, and extended shared receive queues. */

import type { Pointer } from "../library.ts";
import { rareCm } from "../rare-libraries.ts";

/**
 * Sets the `ibv_ece` that connecting or accepting offers. The identifier must have no queue pair of its own. Returns 0,
 * or -1 and sets errno.
 */
export function rdma_set_local_ece(id: Pointer, ece: Pointer): number {
  return rareCm.rdma_set_local_ece(id, ece);
}

/**
 * Fills an `ibv_ece` with what the peer offered. The identifier must have no queue pair of its own. Returns 0, or -1
 * and sets errno.
 */
export function rdma_get_remote_ece(id: Pointer, ece: Pointer): number {
  return rareCm.rdma_get_remote_ece(id, ece);
}

/** Rejects a request because its vendor options are not supported. Returns 0, or -1 and sets errno. */
export function rdma_reject_ece(id: Pointer, private_data: Pointer, private_data_len: number): number {
  return rareCm.rdma_reject_ece(id, private_data, private_data_len);
}

/**
 * Gives an identifier a shared receive queue, from an `ibv_srq_init_attr_ex` whose mask has `IBV_SRQ_INIT_ATTR_TYPE`.
 * `rdma_destroy_srq` destroys it. Returns 0, or -1 and sets errno.
 */
export function rdma_create_srq_ex(id: Pointer, attr: Pointer): number {
  return rareCm.rdma_create_srq_ex(id, attr);
}
