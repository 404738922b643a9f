/**
 * The structs and enums of libibverbs, librdmacm, mlx5dv, efadv and the experimental verbs, by their C names. A struct is
 * a view over bytes that C can read and write; nothing here calls C.
 *
 * ```ts
 * import { ibv_qp_attr, ibv_qp_state } from "rdma-ffi/structs";
 *
 * const attr = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_INIT, port_num: 1 });
 * attr.ah_attr.grh.hop_limit = 64;
 * ```
 *
 * @module
 */

export type { Architecture, BigIntKind, BytesKind, Fields, Kind, NumberKind, StringKind } from "./layout.ts";
export type { Init, InitValue, Path, Struct, StructView, Value, View } from "./types.ts";
export { bytesOf } from "./view.ts";
export * from "./verbs.ts";
export * from "./enums/device.ts";
export * from "./enums/queues.ts";
export * from "./enums/requests.ts";
export * from "./cm.ts";
export * from "./enums/cm.ts";
export * from "./mlx5dv.ts";
export * from "./enums/mlx5dv.ts";
export * from "./exp.ts";
export * from "./enums/exp-device.ts";
export * from "./enums/exp-queues.ts";
export * from "./enums/exp-requests.ts";
export * from "./efadv.ts";
export * from "./enums/efadv.ts";
export * from "./moderation.ts";
export * from "./enums/tuning.ts";
export * from "./flows.ts";
export * from "./enums/flows.ts";
export * from "./offloads.ts";
export * from "./enums/offloads.ts";
export * from "./thread-domain.ts";
