/** The RDMA connection manager: identifiers that find a peer by its IP address, and connect a queue pair to it. */

export type { SocketAddress } from "./addresses/address.ts";
export { CmChannel, createCmChannel } from "./events/channel.ts";
export { CmError, type CmErrorOptions } from "./errors.ts";
export type { CmEventType } from "./events/event-types.ts";
export type { CmEvent } from "./identifier.ts";
export { CmIdentifier, type CmIdentifierOptions, createCmIdentifier } from "./identifier.ts";
export type { CmListenOptions } from "./listen.ts";
export { type CmAddress, listCmAddresses } from "./addresses/local-addresses.ts";
export { type CmJoinMulticastOptions, MulticastMembership } from "./multicast.ts";
export type { CmOptions } from "./options.ts";
export type { CmAcceptOptions, CmConnectOptions, CmPeer, CmRejectOptions } from "./parameters.ts";
export type { CmQueuePairOptions } from "./queue-pair.ts";
export type { CmBindOptions, CmResolveAddressOptions, CmResolveRouteOptions } from "./resolve.ts";
export type { CmRoute } from "./addresses/route.ts";
export type { CmPortSpace, CmState } from "./state.ts";
