/**
 * Objects for the experimental verbs of Mellanox devices: the dynamically connected transport (DC), user-mode memory
 * registration (UMR), masked atomics and cross-channel. DC and UMR work on rdma-core and on MLNX_OFED, and the rest on
 * MLNX_OFED only. None of it has run on hardware.
 *
 * ```ts
 * import { openDevice } from "rdma-ffi";
 * import { queryCapabilities } from "rdma-ffi/exp";
 *
 * using device = openDevice();
 * const { dc } = queryCapabilities(device);
 * console.log(dc.supported ? "this device has DC" : dc.reason);
 * ```
 *
 * @module
 */

export { type ExpCapabilities, type ExpSupport, queryCapabilities } from "./devices/capabilities.ts";
export { ExpCompletionQueue, type ExpCompletionQueueOptions } from "./completion-queue.ts";
export type { DcDestination, DcEndpoint } from "./dc/dc-endpoint.ts";
export { DcInitiator, type DcInitiatorOptions, type DcOptions } from "./dc/dc-initiator.ts";
export { DcTarget, type DcTargetAttributes, type DcTargetOptions } from "./dc/dc-target.ts";
export {
  IndirectKey,
  type IndirectKeyOptions,
  type KeyAccess,
  type KeyEntry,
  type KeyLayout,
} from "./keys/indirect-key.ts";
export type { CalcOperation, CalcType, MaskedAdd, MaskedSwap } from "./requests/operands.ts";
export {
  type BindKeyOptions,
  type CalcOptions,
  ExpQueuePair,
  type ExpRequestOptions,
  type MaskedAtomicOptions,
} from "./queue-pairs/queue-pair.ts";
export type { ExpQueuePairOptions } from "./queue-pairs/options.ts";
export { ExpSendList } from "./requests/send-list.ts";
export { TaskList } from "./cross-channel/task-list.ts";
