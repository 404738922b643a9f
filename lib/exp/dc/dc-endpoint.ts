/** How DC initiators find targets, and what both ends tell the device about their own port. */

import { describePort, type DeviceCore, pathTo, usableGids } from "../../verbs/internal.ts";
import type { AddressHandle, Endpoint, NetworkPath, PortAttributes } from "../../verbs/mod.ts";

/** All that an initiator needs to reach a DC target, its access key included. It is plain data that survives JSON. */
export interface DcEndpoint extends Pick<Endpoint, "version" | "lid" | "gid" | "gidType" | "mtu"> {
  /** The target's number. */
  readonly targetNumber: number;
  /** The target's access key. A string is decimal, or hexadecimal after `0x`. */
  readonly accessKey: string | bigint | number;
}

/** Where a DC initiator's request goes. `initiator.destination` makes one from an endpoint. */
export interface DcDestination {
  /** The path to the target's port. Targets on one port can share it. */
  addressHandle: AddressHandle;
  /** The target's number. */
  targetNumber: number;
  /** The target's 64-bit access key. */
  accessKey: bigint | number;
}

/** A port's own address, and the path that leads to it. Neither end of DC has a peer, but each must be given a path. */
export function ownAddress(
  call: string,
  context: DeviceCore,
  port: PortAttributes,
  gidIndex: number | undefined,
): { address: Pick<Endpoint, "lid" | "gid" | "gidType">; path: NetworkPath } {
  const { lid, gid, gidType } = describePort(port, usableGids(context, port, gidIndex));
  const address = { lid, gid, gidType };
  return { address, path: pathTo(call, context, port, gidIndex, { ...address, qpNumber: 0, psn: 0 }) };
}
