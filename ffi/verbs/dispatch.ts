/** Finds the functions that are not symbols, in the tables where the header's inline functions look for them. */

import { ibv_qp_create_send_ops_flags, ibv_qp_init_attr_mask } from "../../structs/enums/queues.ts";
import { ibv_context, ibv_context_ops, ibv_pd, ibv_qp_init_attr_ex, verbs_context } from "../../structs/verbs.ts";
import { type CFunction, functionAt, type Pointer, type Signature, toAddress } from "../library.ts";
import { pointee, readMember } from "../memory.ts";

/** A slot of a context's ops table. */
export type ContextOp = keyof ibv_context_ops & string;

/** A slot of the table of extended verbs. */
export type ExtendedOp = Exclude<keyof verbs_context & string, "sz" | "context">;

const ABI_IS_EXTENDED = 0xffff_ffff_ffff_ffffn;

/** The context of a verbs object. Every one of them begins with it, as a protection domain does. */
export function contextOf(object: Pointer): bigint {
  return readMember(ibv_pd, object, "context");
}

let opsOffset: bigint | undefined;

/** The address of the function in a slot of a context's ops table, or 0n if the provider has none. */
export function contextOp(context: Pointer, slot: ContextOp): bigint {
  opsOffset ??= BigInt(ibv_context.offsetOf("ops"));
  return readMember(ibv_context_ops, toAddress(context) + opsOffset, slot);
}

/** Where a context's `verbs_context` would begin if it were as large as ours, or 0n if the context has none. */
export function extendedTable(context: Pointer): bigint {
  if (readMember(ibv_context, context, "abi_compat") !== ABI_IS_EXTENDED) return 0n;
  return toAddress(context) - BigInt(verbs_context.offsetOf("context"));
}

/** The address of the function in a slot of the extended table, or 0n if the table is too short or the slot empty. */
export function extendedOp(context: Pointer, slot: ExtendedOp): bigint {
  const table = extendedTable(context);
  if (table === 0n) return 0n;
  const needed = verbs_context.size - verbs_context.offsetOf(slot);
  return readMember(verbs_context, table, "sz") < needed ? 0n : readMember(verbs_context, table, slot);
}

/** The function in a slot of the ops table of `object`'s context. */
export function providerFunction<const S extends Signature>(
  object: Pointer,
  slot: ContextOp,
  signature: S,
): CFunction<S> {
  return functionAt(contextOp(contextOf(object), slot), signature);
}

/** The function in a slot of the extended table, if there is one. */
export function extendedFunction<const S extends Signature>(
  context: Pointer,
  slot: ExtendedOp,
  signature: S,
): CFunction<S> | undefined {
  const address = extendedOp(context, slot);
  return address === 0n ? undefined : functionAt(address, signature);
}

/** `object *create(context, attributes)`, the shape of every extended constructor. */
export const CREATE = { parameters: ["pointer", "pointer"], result: "pointer" } as const;

/** `int destroy(object)`. */
export const DESTROY = { parameters: ["pointer"], result: "i32" } as const;

/** `int use(object, argument)`. */
export const USE = { parameters: ["pointer", "pointer"], result: "i32" } as const;

/** `int post(queue, requests, bad_request)`. */
export const POST = { parameters: ["pointer", "pointer", "pointer"], result: "i32", fast: true } as const;

/** The handles that `ibv_open_qp` gave out in this thread. */
export const openedQueuePairs: Set<bigint> = new Set();

/** Whether the library has made a queue pair with `IBV_QP_EX_WITH_FLUSH` in this thread, and so has `wr_flush`. */
export const granted = { flush: false };

/** Records that a queue pair has been made from this `ibv_qp_init_attr_ex`. */
export function noteGranted(attributes: Pointer): void {
  const { comp_mask, send_ops_flags } = pointee(ibv_qp_init_attr_ex, attributes);
  if ((comp_mask & ibv_qp_init_attr_mask.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS) === 0) return;
  granted.flush ||= (send_ops_flags & ibv_qp_create_send_ops_flags.IBV_QP_EX_WITH_FLUSH) !== 0n;
}
