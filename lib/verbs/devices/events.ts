import type { Resource } from "../../support/mod.ts";

/** What each asynchronous event means. */
export const EVENT_MESSAGES = {
  IBV_EVENT_CQ_ERR: "the completion queue overran, and it and its queue pairs are of no more use. " +
    "Make it at least as deep as all the work queues that complete on it, or poll it sooner",
  IBV_EVENT_QP_FATAL: "the queue pair failed in a way that no completion can report, and has stopped",
  IBV_EVENT_QP_REQ_ERR: "the peer sent an invalid request, and the queue pair has stopped",
  IBV_EVENT_QP_ACCESS_ERR: "the peer used a wrong key, range or access right, and the queue pair has stopped",
  IBV_EVENT_COMM_EST: "the first packet has reached the queue pair while it was ready to receive",
  IBV_EVENT_SQ_DRAINED: "the send queue has finished all that it had started, and the queue pair is drained",
  IBV_EVENT_PATH_MIG: "the connection has moved to its alternate path",
  IBV_EVENT_PATH_MIG_ERR: "the peer's move to the alternate path failed; check that both sides loaded the same one",
  IBV_EVENT_DEVICE_FATAL: "the device has failed or been removed; close it and open it again",
  IBV_EVENT_PORT_ACTIVE: "the port is up and can carry traffic",
  IBV_EVENT_PORT_ERR: "the port has gone down; check the cable, the switch and the network interface",
  IBV_EVENT_LID_CHANGE: "the subnet manager has changed the port's LID, so earlier endpoints are out of date",
  IBV_EVENT_PKEY_CHANGE: "the subnet manager has changed the port's P_Key table",
  IBV_EVENT_SM_CHANGE: "another subnet manager has taken over the port",
  IBV_EVENT_SRQ_ERR: "the shared receive queue has failed, and with it the queue pairs that use it",
  IBV_EVENT_SRQ_LIMIT_REACHED: "the shared receive queue has fewer receives than its limit; post more and set it again",
  IBV_EVENT_QP_LAST_WQE_REACHED: "the stopped queue pair will take no more receives from its shared receive queue",
  IBV_EVENT_CLIENT_REREGISTER: "the subnet manager asks for multicast groups and other subscriptions to be renewed",
  IBV_EVENT_GID_CHANGE: "the port's GID table has changed, as it does when an IP address is added or removed",
  IBV_EVENT_WQ_FATAL: "a work queue has failed",
  IBV_EXP_EVENT_DCT_KEY_VIOLATION:
    "an initiator used a wrong access key on the DC target; arm it again to hear of more",
  IBV_EXP_EVENT_DCT_ACCESS_ERR: "an initiator used a wrong remote key, range or access right on the DC target",
  IBV_EXP_EVENT_DCT_REQ_ERR: "an initiator sent an invalid request to the DC target",
} as const;

/** The C name of an asynchronous event. */
export type DeviceEventType =
  | `IBV_EVENT_${"CQ_ERR" | "SRQ_ERR" | "SRQ_LIMIT_REACHED" | "WQ_FATAL" | "DEVICE_FATAL"}`
  | `IBV_EVENT_${"QP_FATAL" | "QP_REQ_ERR" | "QP_ACCESS_ERR" | "QP_LAST_WQE_REACHED"}`
  | `IBV_EVENT_${"COMM_EST" | "SQ_DRAINED" | "PATH_MIG" | "PATH_MIG_ERR"}`
  | `IBV_EVENT_${"PORT_ACTIVE" | "PORT_ERR" | "CLIENT_REREGISTER"}`
  | `IBV_EVENT_${"LID" | "PKEY" | "SM" | "GID"}_CHANGE`
  | `IBV_EXP_EVENT_DCT_${"KEY_VIOLATION" | "ACCESS_ERR" | "REQ_ERR"}`;

/** Something that a device reports outside any completion. It has been acknowledged already. */
export interface DeviceEvent {
  /** Its C name. */
  readonly type: DeviceEventType;
  /** What it means, and what to do. */
  readonly message: string;
  /**
   * The queue pair, completion queue or shared receive queue concerned, or the device for events of the device and its
   * ports. Undefined for an object that was made through `rdma-ffi/c`.
   */
  readonly target: Resource | undefined;
  /** The number of the port, for an event of a port. */
  readonly port?: number;
}
