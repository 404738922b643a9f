/**
 * libibverbs and librdmacm under their C names, with C's arguments and results, for porting C line by line. Nothing is
 * checked: a wrong pointer crashes the process, as it does in C.
 *
 * A pointer parameter takes an address, `null`, a typed array or a struct view from `rdma-ffi/structs`. A pointer
 * result is a bigint, and NULL is `0n`. Failures are reported as C reports them; a call throws an `RdmaError` only if
 * its library is not installed (`ELIBACC`) or does not have it (`ENOSYS`).
 *
 * ```ts
 * import { ibv_free_device_list, ibv_get_device_list } from "rdma-ffi/c";
 *
 * const count = new Int32Array(1);
 * const list = ibv_get_device_list(count);
 * console.log(`${count[0]} devices`);
 * if (list !== 0n) ibv_free_device_list(list);
 * ```
 *
 * @module
 */

export type { Pointer } from "./library.ts";
export { addressOf, bytesAt, errno, structAt } from "./memory.ts";
export * from "./verbs/address-handle.ts";
export * from "./verbs/builders.ts";
export * from "./verbs/completion-queue.ts";
export * from "./verbs/device.ts";
export * from "./verbs/extended-completion-queue.ts";
export * from "./verbs/memory.ts";
export * from "./verbs/queue-pair.ts";
export * from "./verbs/shared-receive-queue.ts";
export * from "./verbs/tuning.ts";
export * from "./verbs/xrc.ts";
export * from "./byte-order.ts";
export * from "./verbs/legacy-xrc.ts";
export * from "./cm/connection.ts";
export * from "./cm/events.ts";
export * from "./cm/helpers.ts";
export * from "./cm/identifier.ts";
export * from "./exp/dc.ts";
export * from "./exp/memory.ts";
export * from "./exp/mlx5dv.ts";
export * from "./exp/queues.ts";
export * from "./efa/efadv.ts";
export * from "./verbs/flows.ts";
export * from "./verbs/work-queues.ts";
export * from "./verbs/device-memory.ts";
export * from "./verbs/sharing.ts";
export * from "./verbs/queue-features.ts";
export * from "./verbs/lookups.ts";
export * from "./cm/extensions.ts";
export * from "./verbs/thread-domain.ts";
