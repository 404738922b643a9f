import { be64toh } from "../../../ffi/byte-order.ts";
import { ibv_query_device_ex } from "../../../ffi/verbs/device.ts";
import { ibv_device_cap_flags, ibv_odp_general_caps } from "../../../structs/enums/device.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { type ibv_device_attr, ibv_device_attr_ex } from "../../../structs/verbs.ts";
import { flagNames, succeeded } from "../../support/mod.ts";
import type { DeviceCore } from "./device-core.ts";
import type { SrdAttributes } from "./srd.ts";

/** The most that a device allows of each thing. */
export interface DeviceLimits {
  /** How many ports it has. They are numbered from 1. */
  readonly portCount: number;
  /** Bytes in one memory region. */
  readonly maxRegionLength: bigint;
  /** Memory regions. */
  readonly maxMemoryRegions: number;
  /** Memory windows. */
  readonly maxMemoryWindows: number;
  /** Protection domains. */
  readonly maxProtectionDomains: number;
  /** Queue pairs. */
  readonly maxQueuePairs: number;
  /** Requests in one send or receive queue. */
  readonly maxQueueDepth: number;
  /** Segments in one request. */
  readonly maxSegments: number;
  /** Segments in one read. */
  readonly maxReadSegments: number;
  /** Reads and atomics that one queue pair may have outstanding. */
  readonly maxInitiatorDepth: number;
  /** Reads and atomics that one queue pair can serve at once. */
  readonly maxResponderResources: number;
  /** Reads and atomics that the whole device can serve at once. */
  readonly maxTotalResponderResources: number;
  /** Completion queues. */
  readonly maxCompletionQueues: number;
  /** Completions in one completion queue. */
  readonly maxCqDepth: number;
  /** Shared receive queues. */
  readonly maxSharedReceiveQueues: number;
  /** Requests in one shared receive queue. */
  readonly maxSrqDepth: number;
  /** Segments in one request of a shared receive queue. */
  readonly maxSrqSegments: number;
  /** Address handles. */
  readonly maxAddressHandles: number;
  /** Multicast groups. */
  readonly maxMulticastGroups: number;
  /** Queue pairs in one multicast group. */
  readonly maxMulticastAttachments: number;
  /** Attachments to multicast groups, in all. */
  readonly maxTotalMulticastAttachments: number;
  /** Entries in a port's P_Key table. */
  readonly maxPartitionKeys: number;
}

/** What a device is and can do: its `ibv_device_attr_ex`. */
export interface DeviceAttributes extends DeviceLimits {
  /** Its node GUID, in host order. */
  readonly guid: bigint;
  /** The GUID that the devices of one system share, in host order. */
  readonly systemImageGuid: bigint;
  /** The vendor's IEEE number. */
  readonly vendorId: number;
  /** The vendor's number for the model. */
  readonly vendorPartId: number;
  /** The hardware's revision. */
  readonly hardwareVersion: number;
  /** The firmware's version. */
  readonly firmwareVersion: string;
  /** The C names of its `ibv_device_cap_flags`, such as `"IBV_DEVICE_XRC"`. */
  readonly capabilities: readonly string[];
  /** What its atomics are atomic against: other atomics of this device, or every access to the memory. */
  readonly atomics: "none" | "device" | "global";
  /** The page sizes that it can map, each as its own bit. */
  readonly pageSizes: bigint;
  /** It acknowledges a packet within 4.096 µs × 2^code. */
  readonly ackDelayCode: number;
  /** How many interrupt vectors its completion queues can choose from. */
  readonly completionVectors: number;
  /** Whether memory can be registered with `onDemand`. */
  readonly onDemandPaging: boolean;
  /** Whether it has `atomicWrite`. */
  readonly atomicWrite: boolean;
  /** Whether it has `flush`, and memory can be registered with `remoteFlush`. */
  readonly flush: boolean;
  /** The highest `count` of `cq.moderate`, or 0 if it does not say. */
  readonly maxModerationCount: number;
  /** The highest `microseconds` of `cq.moderate`, or 0 if it does not say. */
  readonly maxModerationMicroseconds: number;
  /** The bits of a completion's timestamp that count, or 0n if it has no timestamps. */
  readonly timestampMask: bigint;
  /** The rate of the clock behind timestamps, in kHz, or 0 if it is not known. */
  readonly clockKilohertz: number;
  /** What its SRD queue pairs can do. Only EFA has them. */
  readonly srd: SrdAttributes | undefined;
}

export function readLimits(device: ibv_device_attr): DeviceLimits {
  return {
    portCount: device.phys_port_cnt,
    maxRegionLength: device.max_mr_size,
    maxMemoryRegions: device.max_mr,
    maxMemoryWindows: device.max_mw,
    maxProtectionDomains: device.max_pd,
    maxQueuePairs: device.max_qp,
    maxQueueDepth: device.max_qp_wr,
    maxSegments: device.max_sge,
    maxReadSegments: device.max_sge_rd,
    maxInitiatorDepth: device.max_qp_init_rd_atom,
    maxResponderResources: device.max_qp_rd_atom,
    maxTotalResponderResources: device.max_res_rd_atom,
    maxCompletionQueues: device.max_cq,
    maxCqDepth: device.max_cqe,
    maxSharedReceiveQueues: device.max_srq,
    maxSrqDepth: device.max_srq_wr,
    maxSrqSegments: device.max_srq_sge,
    maxAddressHandles: device.max_ah,
    maxMulticastGroups: device.max_mcast_grp,
    maxMulticastAttachments: device.max_mcast_qp_attach,
    maxTotalMulticastAttachments: device.max_total_mcast_qp_attach,
    maxPartitionKeys: device.max_pkeys,
  };
}

/** What a device has of atomic writes and flushes, which say when and how written data is put in place. */
export interface PlacementSupport {
  /** A bit for each of the two `ibv_wr_opcode` that it has. */
  readonly opcodes: number;
  /** The `ibv_access_flags` of the flushes that it serves. */
  readonly flushAccess: number;
}

/** Bits of `device_cap_flags_ex` that the kernel defines, and that libibverbs passes on without naming. */
const [FLUSH_GLOBAL, FLUSH_PERSISTENT, ATOMIC_WRITE] = [38n, 39n, 40n];

export function queryPlacement(context: bigint): PlacementSupport {
  const extended = ibv_device_attr_ex.create();
  const flags = ibv_query_device_ex(context, null, extended) === 0 ? extended.device_cap_flags_ex : 0n;
  const given = (bit: bigint, value: number): number => flags >> bit & 1n ? value : 0;
  const flushAccess = given(FLUSH_GLOBAL, ibv_access_flags.IBV_ACCESS_FLUSH_GLOBAL) |
    given(FLUSH_PERSISTENT, ibv_access_flags.IBV_ACCESS_FLUSH_PERSISTENT);
  const opcodes = given(ATOMIC_WRITE, 1 << ibv_wr_opcode.IBV_WR_ATOMIC_WRITE) |
    (flushAccess && 1 << ibv_wr_opcode.IBV_WR_FLUSH);
  return { opcodes, flushAccess };
}

export function queryDevice(context: DeviceCore): DeviceAttributes {
  const call = "ibv_query_device_ex";
  const extended = ibv_device_attr_ex.create();
  succeeded(call, ibv_query_device_ex(context.lifetime.use(call), null, extended));
  const device = extended.orig_attr;
  return {
    guid: be64toh(device.node_guid),
    systemImageGuid: be64toh(device.sys_image_guid),
    vendorId: device.vendor_id,
    vendorPartId: device.vendor_part_id,
    hardwareVersion: device.hw_ver,
    firmwareVersion: device.fw_ver,
    capabilities: flagNames(ibv_device_cap_flags, device.device_cap_flags),
    atomics: (["none", "device", "global"] as const)[device.atomic_cap] ?? "none",
    pageSizes: device.page_size_cap,
    ackDelayCode: device.local_ca_ack_delay,
    completionVectors: context.completionVectors,
    onDemandPaging: (extended.odp_caps.general_caps & ibv_odp_general_caps.IBV_ODP_SUPPORT) !== 0n,
    atomicWrite: (context.placement.opcodes >> ibv_wr_opcode.IBV_WR_ATOMIC_WRITE & 1) !== 0,
    flush: (context.placement.flushAccess & ibv_access_flags.IBV_ACCESS_FLUSH_GLOBAL) !== 0,
    maxModerationCount: extended.cq_mod_caps.max_cq_count,
    maxModerationMicroseconds: extended.cq_mod_caps.max_cq_period,
    timestampMask: extended.completion_timestamp_mask,
    clockKilohertz: Number(extended.hca_core_clock),
    srd: context.srd,
    ...readLimits(device),
  };
}
