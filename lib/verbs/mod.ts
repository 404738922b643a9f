export { RdmaError, type RdmaErrorCode, type RdmaErrorOptions } from "../../ffi/error.ts";
export type { Access, RemoteAccess } from "./memory/access.ts";
export { AddressHandle, type Destination } from "./addressing/address-handle.ts";
export { CompletionChannel } from "./completions/completion-channel.ts";
export { type Completion, CompletionList, type CompletionOpcode } from "./completions/completion-list.ts";
export {
  CompletionQueue,
  type CompletionQueueOptions,
  type CompletionWaitOptions,
} from "./completions/completion-queue.ts";
export type { CompletionStatus } from "./completions/completion-status.ts";
export type { QueuePairConnectOptions } from "./queue-pairs/connect.ts";
export type { Datagram } from "./addressing/datagram.ts";
export type { DatagramSender } from "./addressing/senders.ts";
export { Device } from "./devices/device.ts";
export type { DeviceAttributes, DeviceLimits } from "./devices/device-attributes.ts";
export { type DeviceInfo, listDevices, openDevice } from "./devices/device-list.ts";
export type { Endpoint, EndpointOptions } from "./addressing/endpoint.ts";
export type { DeviceEvent, DeviceEventType } from "./devices/events.ts";
export { callRoute, fastCallsActive } from "./devices/fast-calls.ts";
export { enableForkSupport } from "./memory/fork.ts";
export type { GidEntry, GidType } from "./devices/gid-table.ts";
export { MemoryRegion, type ReregisterOptions } from "./memory/memory-region.ts";
export { RegisteredMemory } from "./memory/registered-memory.ts";
export { MemoryWindow, type MemoryWindowOptions } from "./memory/memory-window.ts";
export type * from "./waiting/operation-options.ts";
export type { NetworkPath } from "./addressing/path.ts";
export type { PrefetchOptions } from "./memory/prefetch.ts";
export type { SrdAttributes } from "./devices/srd.ts";
export type { PortAttributes, PortState } from "./devices/port.ts";
export { type AllocateOptions, type DmaBufferOptions, ProtectionDomain } from "./memory/protection-domain.ts";
export { QueuePair } from "./queue-pairs/queue-pair.ts";
export type {
  AlternatePath,
  QueriedQueuePairAttributes,
  QueuePairAttributes,
  QueuePairCapacity,
  QueuePairState,
} from "./queue-pairs/attributes.ts";
export type { MulticastGroup } from "./queue-pairs/multicast.ts";
export type { QueuePairOptions } from "./queue-pairs/options.ts";
export type { QueuePairType } from "./queue-pairs/types.ts";
export { ReceiveList } from "./requests/receive-list.ts";
export { RemoteRegion, type RemoteRegionInit } from "./memory/remote-region.ts";
export { Resource, type WaitOptions } from "../support/mod.ts";
export { SendFlags, SendList } from "./requests/send-list.ts";
export {
  SharedReceiveQueue,
  type SharedReceiveQueueAttributes,
  type SharedReceiveQueueOptions,
} from "./queue-pairs/shared-receive-queue.ts";
export type { Mtu } from "../support/mod.ts";
export { XrcDomain, type XrcDomainOptions } from "./queue-pairs/xrc-domain.ts";
