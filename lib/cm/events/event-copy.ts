import { bytesAt, structAt } from "../../../ffi/memory.ts";
import { rdma_cm_event } from "../../../structs/cm.ts";
import { rdma_cm_event_type } from "../../../structs/enums/cm.ts";
import { nameOf } from "../../support/mod.ts";
import type { CmEventType } from "./event-types.ts";

/** A copy of an `rdma_cm_event`, which stays valid after the event has been acknowledged. */
export interface EventCopy {
  /** Undefined for an event that is newer than this library. */
  readonly type: CmEventType | undefined;
  /** Its pointers are stale, but for `id` and `listen_id`. */
  readonly event: rdma_cm_event;
  readonly privateData: Uint8Array;
}

export function copyEvent(address: bigint): EventCopy {
  const event = rdma_cm_event.create(structAt(rdma_cm_event, address));
  const type = nameOf(rdma_cm_event_type, event.event);
  // Both members of the union start alike. In a multicast event, the pointer is the context that the join gave.
  const { private_data, private_data_len } = event.param.conn;
  const length = private_data === 0n || type?.includes("MULTICAST") ? 0 : private_data_len;
  return { type, event, privateData: bytesAt(private_data, length).slice() };
}
