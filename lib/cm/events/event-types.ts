/** The kinds of RDMA CM event, under their C names. */
export type CmEventType =
  | "RDMA_CM_EVENT_ADDR_RESOLVED"
  | "RDMA_CM_EVENT_ADDR_ERROR"
  | "RDMA_CM_EVENT_ROUTE_RESOLVED"
  | "RDMA_CM_EVENT_ROUTE_ERROR"
  | "RDMA_CM_EVENT_CONNECT_REQUEST"
  | "RDMA_CM_EVENT_CONNECT_RESPONSE"
  | "RDMA_CM_EVENT_CONNECT_ERROR"
  | "RDMA_CM_EVENT_UNREACHABLE"
  | "RDMA_CM_EVENT_REJECTED"
  | "RDMA_CM_EVENT_ESTABLISHED"
  | "RDMA_CM_EVENT_DISCONNECTED"
  | "RDMA_CM_EVENT_DEVICE_REMOVAL"
  | "RDMA_CM_EVENT_MULTICAST_JOIN"
  | "RDMA_CM_EVENT_MULTICAST_ERROR"
  | "RDMA_CM_EVENT_ADDR_CHANGE"
  | "RDMA_CM_EVENT_TIMEWAIT_EXIT";

export const EVENT_MESSAGES: Record<CmEventType, string> = {
  RDMA_CM_EVENT_ADDR_RESOLVED: "the peer's address is resolved, and the identifier has a device",
  RDMA_CM_EVENT_ADDR_ERROR: "the peer's address could not be resolved to an RDMA address",
  RDMA_CM_EVENT_ROUTE_RESOLVED: "a path to the peer is known, so the identifier can connect",
  RDMA_CM_EVENT_ROUTE_ERROR: "no path to the peer was found",
  RDMA_CM_EVENT_CONNECT_REQUEST: "a peer asks to connect",
  RDMA_CM_EVENT_CONNECT_RESPONSE: "the peer accepted, but the identifier has no queue pair to connect",
  RDMA_CM_EVENT_CONNECT_ERROR: "the handshake failed",
  RDMA_CM_EVENT_UNREACHABLE: "the peer did not answer, or turned down a request for its datagram address",
  RDMA_CM_EVENT_REJECTED: "the other side turned the connection down",
  RDMA_CM_EVENT_ESTABLISHED: "the connection is established, or the peer's datagram address is known",
  RDMA_CM_EVENT_DISCONNECTED: "the connection has ended",
  RDMA_CM_EVENT_DEVICE_REMOVAL: "the device has been removed, and everything made from it is closed",
  RDMA_CM_EVENT_MULTICAST_JOIN: "the identifier has joined a multicast group",
  RDMA_CM_EVENT_MULTICAST_ERROR: "a multicast group could not be joined, or has been lost and must be joined again",
  RDMA_CM_EVENT_ADDR_CHANGE: "the network interface has moved to another port, as in a bonding failover. " +
    "A new connection would take a different path",
  RDMA_CM_EVENT_TIMEWAIT_EXIT: "no packet of the old connection can still arrive, so its queue pair may be reused",
};
