/** Receive queues that stand alone, and the tables that spread packets among them. */

import { ibv_wq, ibv_wq_init_attr } from "../../structs/offloads.ts";
import { pthread } from "../exp/library.ts";
import { functionAt, type Pointer } from "../library.ts";
import { memberAddress, pointee, readMember } from "../memory.ts";
import { contextOf, CREATE, DESTROY, POST, USE } from "./dispatch.ts";
import { optionalFunction } from "./optional.ts";

/**
 * Makes a work queue from an `ibv_wq_init_attr`, whose `max_wr` and `max_sge` become what was granted, and returns its
 * `ibv_wq *`. Returns 0n and sets errno on failure.
 */
export function ibv_create_wq(context: Pointer, wq_init_attr: Pointer): bigint {
  const wq = optionalFunction(context, "create_wq", CREATE)(context, wq_init_attr);
  if (wq === 0n) return wq;
  // Providers leave these members to their caller.
  const made = pointee(ibv_wq, wq);
  made.wq_context = readMember(ibv_wq_init_attr, wq_init_attr, "wq_context");
  made.events_completed = 0;
  pthread.pthread_mutex_init(memberAddress(ibv_wq, wq, "mutex"), null);
  pthread.pthread_cond_init(memberAddress(ibv_wq, wq, "cond"), null);
  return wq;
}

/** Changes a work queue by an `ibv_wq_attr`. It takes packets only in `IBV_WQS_RDY`. Returns 0, or an errno value. */
export function ibv_modify_wq(wq: Pointer, wq_attr: Pointer): number {
  return optionalFunction(contextOf(wq), "modify_wq", USE)(wq, wq_attr);
}

/** Posts a chain of `ibv_recv_wr`. Returns 0, or an errno value with the refused request in `bad_recv_wr`. */
export function ibv_post_wq_recv(wq: Pointer, recv_wr: Pointer, bad_recv_wr: Pointer): number {
  return functionAt(readMember(ibv_wq, wq, "post_recv"), POST)(wq, recv_wr, bad_recv_wr);
}

/** Destroys a work queue that is in no table. Returns 0, or an errno value. */
export function ibv_destroy_wq(wq: Pointer): number {
  return optionalFunction(contextOf(wq), "destroy_wq", DESTROY)(wq);
}

/**
 * Makes a table of work queues, for `ibv_qp_init_attr_ex.rwq_ind_tbl`, and returns its `ibv_rwq_ind_table *`. Returns
 * 0n and sets errno on failure.
 */
export function ibv_create_rwq_ind_table(context: Pointer, init_attr: Pointer): bigint {
  return optionalFunction(context, "create_rwq_ind_table", CREATE)(context, init_attr);
}

/** Destroys a table that no queue pair uses. Returns 0, or an errno value. */
export function ibv_destroy_rwq_ind_table(rwq_ind_table: Pointer): number {
  return optionalFunction(contextOf(rwq_ind_table), "destroy_rwq_ind_table", DESTROY)(rwq_ind_table);
}
