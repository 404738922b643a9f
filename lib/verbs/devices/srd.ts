/** What a device that has SRD queue pairs can do with them. */

import { efadv_query_device } from "../../../ffi/efa/efadv.ts";
import { efadv_device_attr } from "../../../structs/efadv.ts";
import { efadv_device_caps } from "../../../structs/enums/efadv.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { succeeded } from "../../support/mod.ts";

/** What SRD queue pairs can do beside sending. That depends on the device, the kernel and the library. */
export interface SrdAttributes {
  /** Bytes in one read, or 0 if they cannot read. */
  readonly maxReadLength: number;
  /** Bytes in one write, or 0 if they cannot write. */
  readonly maxWriteLength: number;
  /** Whether `activate` takes an `rnrRetryCount`. */
  readonly rnrRetries: boolean;
}

/** The most that a queue pair may ask for. */
export type QueueLimits = Readonly<
  Record<"sendDepth" | "receiveDepth" | "maxSendSegments" | "maxReceiveSegments", number>
>;

/** The standard query gives only the lesser of its limits for sends and for receives, so these are asked for too. */
export function querySrd(context: bigint): { srd: SrdAttributes; queueLimits: QueueLimits } {
  const raw = efadv_device_attr.create();
  succeeded("efadv_query_device", efadv_query_device(context, raw, efadv_device_attr.size));
  const has = (name: keyof typeof efadv_device_caps): boolean => (raw.device_caps & efadv_device_caps[name]) !== 0;
  return {
    srd: Object.freeze({
      maxReadLength: has("EFADV_DEVICE_ATTR_CAPS_RDMA_READ") ? raw.max_rdma_size : 0,
      maxWriteLength: has("EFADV_DEVICE_ATTR_CAPS_RDMA_WRITE") ? raw.max_rdma_size : 0,
      rnrRetries: has("EFADV_DEVICE_ATTR_CAPS_RNR_RETRY"),
    }),
    queueLimits: {
      sendDepth: raw.max_sq_wr,
      receiveDepth: raw.max_rq_wr,
      maxSendSegments: raw.max_sq_sge,
      maxReceiveSegments: raw.max_rq_sge,
    },
  };
}

/** A bit for each `ibv_wr_opcode` that SRD could have carried, and here cannot. */
export function srdLacks(srd: SrdAttributes | undefined): number {
  const { IBV_WR_RDMA_READ, IBV_WR_RDMA_WRITE, IBV_WR_RDMA_WRITE_WITH_IMM } = ibv_wr_opcode;
  return (srd?.maxReadLength === 0 ? 1 << IBV_WR_RDMA_READ : 0) |
    (srd?.maxWriteLength === 0 ? 1 << IBV_WR_RDMA_WRITE | 1 << IBV_WR_RDMA_WRITE_WITH_IMM : 0);
}
