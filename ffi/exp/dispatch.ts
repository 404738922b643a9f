/** Finds the experimental verbs, in the table that MLNX_OFED puts in front of a context's `verbs_context`. */

import { verbs_context_mask } from "../../structs/enums/exp-device.ts";
import { verbs_context_exp } from "../../structs/exp.ts";
import { verbs_context } from "../../structs/verbs.ts";
import type { Pointer } from "../library.ts";
import { readMember } from "../memory.ts";
import { extendedTable } from "../verbs/dispatch.ts";
import { isMlnxOfed } from "./mlnx-ofed.ts";

/** The slot that each call's inline goes through. */
const slots = {
  ibv_exp_query_device: "lib_exp_query_device",
  ibv_exp_create_qp: "lib_exp_create_qp",
  ibv_exp_modify_qp: "lib_exp_modify_qp",
  ibv_exp_post_send: "drv_exp_post_send",
  ibv_exp_poll_cq: "drv_exp_ibv_poll_cq",
  ibv_exp_create_cq: "exp_create_cq",
  ibv_exp_modify_cq: "lib_exp_modify_cq",
  ibv_exp_post_task: "lib_exp_post_task",
  ibv_exp_create_dct: "create_dct",
  ibv_exp_destroy_dct: "destroy_dct",
  ibv_exp_query_dct: "query_dct",
  ibv_exp_arm_dct: "lib_exp_arm_dct",
  ibv_exp_create_mr: "lib_exp_create_mr",
  ibv_exp_query_mkey: "lib_exp_query_mkey",
  ibv_exp_alloc_mkey_list_memory: "lib_exp_alloc_mkey_list_memory",
  ibv_exp_dealloc_mkey_list_memory: "lib_exp_dealloc_mkey_list_memory",
  ibv_exp_reg_mr: "lib_exp_reg_mr",
} as const;

/** An experimental verb that has a slot. */
export type ExpCall = keyof typeof slots;

/**
 * Whether a context's experimental verbs can be used, and if not, why: the library is `"rdma-core"`, MLNX_OFED's
 * provider for this device has `"no-table"`, or the release is `"too-old"`.
 */
export type ExpSupport = "available" | "rdma-core" | "no-table" | "too-old";

// Release 3.1 numbers some opcodes differently, so a request built for 4.9 would do something else there. It is known
// by the size of its table, and by a verbs_context that ends before query_device_ex.
const RELEASE_3_1_TABLE_SIZE = 496n;

/** Where the table would begin if it were as large as ours, or why it must not be used. */
function findTable(context: Pointer): bigint | Exclude<ExpSupport, "available"> {
  // On rdma-core the bytes in front of a verbs_context are not ours to read.
  if (!isMlnxOfed()) return "rdma-core";
  const extended = extendedTable(context);
  if (extended === 0n) return "no-table";
  // What rdma-core now keeps as a placeholder is MLNX_OFED's has_comp_mask.
  const features = readMember(verbs_context, extended, "_ABI_placeholder3");
  if ((features & verbs_context_mask.VERBS_CONTEXT_EXP) === 0n) return "no-table";
  const size = readMember(verbs_context, extended, "sz");
  const table = extended + BigInt(verbs_context.size - verbs_context_exp.size) - size;
  const old = size < verbs_context.size - verbs_context.offsetOf("query_device_ex") ||
    readMember(verbs_context_exp, table, "sz") === RELEASE_3_1_TABLE_SIZE;
  return old ? "too-old" : table;
}

/** Whether a context has experimental verbs that this package can use. */
export function expSupport(context: Pointer): ExpSupport {
  const table = findTable(context);
  return typeof table === "bigint" ? "available" : table;
}

/** The address of the function behind `call`, or 0n if there is no usable table, it is too short, or the slot empty. */
export function expOp(context: Pointer, call: ExpCall): bigint {
  const table = findTable(context);
  if (typeof table !== "bigint") return 0n;
  const needed = verbs_context_exp.size - verbs_context_exp.offsetOf(slots[call]);
  return readMember(verbs_context_exp, table, "sz") < needed ? 0n : readMember(verbs_context_exp, table, slots[call]);
}
