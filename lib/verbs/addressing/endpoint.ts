/** What one side tells the other, and the path that follows from it. */

import { check, type Mtu, MTUS } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { GID_TYPES, type GidEntry, type GidType, queryGids } from "../devices/gid-table.ts";
import { formatGid, parseGid } from "../devices/gid.ts";
import { choosePort, type PortAttributes } from "../devices/port.ts";
import { QUEUE_PAIR_TYPES, type QueuePairType } from "../queue-pairs/types.ts";
import { bestGid, FAMILIES, familyOf, gidIndexOn, type NetworkPath, noGid } from "./path.ts";
import { offeredGids, sharedSubnet } from "./subnets.ts";

/**
 * All that a peer needs to reach a queue pair. It is plain data that survives JSON. For a peer written in C, make one
 * by hand from its `qpNumber`, its `psn`, and its `gid` or `lid`. Other members that it may have are ignored.
 */
export interface Endpoint {
  /** The version of this form. */
  readonly version?: 1;
  /** The queue pair's type. */
  readonly type?: QueuePairType;
  /** The queue pair's number. */
  readonly qpNumber: number;
  /** The sequence number of the first packet that it sends. */
  readonly psn: number;
  /** Its port's LID, on InfiniBand. */
  readonly lid?: number;
  /** Its port's best GID. */
  readonly gid?: string;
  /** The protocol of that GID. */
  readonly gidType?: GidType;
  /** Its port's best GID in each other address family and then on each other subnet, for a peer that lacks the first. */
  readonly otherGids?: readonly string[];
  /** Its port's MTU. When this is left out, it is taken to be the local one. */
  readonly mtu?: Mtu;
  /** How many reads and atomics it can serve at once. When this is left out, one. */
  readonly responderResources?: number;
  /** The Q_Key of a UD or SRD queue pair. */
  readonly qkey?: number;
}

const MAX_OTHER_GIDS = 16;

/** A checked copy of an endpoint. */
export function checkEndpoint(value: Endpoint): Endpoint {
  if (typeof value !== "object" || value === null) throw check.wrongType("endpoint", "an object", value);
  const { version = 1, type, qpNumber, psn, lid, gid, gidType, otherGids = [], mtu, responderResources = 1 } = value;
  const optional = <T>(member: unknown, checked: () => T): T | undefined => member === undefined ? member : checked();
  check.choice("endpoint.version", version, [1]);
  if (!Array.isArray(otherGids)) throw check.wrongType("endpoint.otherGids", "an array", otherGids);
  check.integer("the length of endpoint.otherGids", otherGids.length, 0, MAX_OTHER_GIDS);
  return {
    type: optional(type, () => check.choice("endpoint.type", type, QUEUE_PAIR_TYPES)),
    qpNumber: check.integer("endpoint.qpNumber", qpNumber, 0, check.MAX_U24),
    psn: check.integer("endpoint.psn", psn, 0, check.MAX_U24),
    lid: optional(lid, () => check.integer("endpoint.lid", lid, 0, check.MAX_U16)),
    gid: optional(gid, () => formatGid(parseGid("endpoint.gid", gid))),
    gidType: optional(gidType, () => check.choice("endpoint.gidType", gidType, GID_TYPES)),
    otherGids: Array.from(otherGids, (other) => formatGid(parseGid("endpoint.otherGids", other))),
    mtu: optional(mtu, () => check.choice("endpoint.mtu", mtu, MTUS)),
    responderResources: check.integer("endpoint.responderResources", responderResources, 0, check.MAX_U8),
  };
}

/** The GIDs that a port may send from: the one at `gidIndex`, or all. */
export function usableGids(context: DeviceCore, port: PortAttributes, gidIndex: number | undefined): GidEntry[] {
  const gids = queryGids(context, port);
  if (gidIndex === undefined) return gids;
  const chosen = gids.filter(({ index }) => index === gidIndex);
  if (chosen.length > 0) return chosen;
  const used = gids.map(({ index }) => index).join(", ") || "none";
  throw new RangeError(`gidIndex ${gidIndex} is an empty row on port ${port.port} of ${context.name}; in use: ${used}`);
}

/** The members of an endpoint that describe its port. */
export function describePort(port: PortAttributes, gids: GidEntry[]): Partial<Endpoint> {
  const [first, ...others] = port.linkLayer !== "ethernet"
    ? gids.slice(0, 1)
    : offeredGids(gids).slice(0, 1 + MAX_OTHER_GIDS);
  return {
    lid: port.lid,
    ...first && { gid: first.gid, gidType: first.type },
    otherGids: Object.freeze(others.map(({ gid }) => gid)),
    mtu: port.mtu,
  };
}

function subnetOf(gid: string): string {
  return parseGid("gid", gid).subarray(0, 8).join();
}

/** The path from `port` to a checked endpoint. Both sides make the same choice of address family and subnet. */
export function pathTo(
  call: string,
  context: DeviceCore,
  port: PortAttributes,
  gidIndex: number | undefined,
  { type, lid, gid, gidType, otherGids = [] }: Endpoint,
): NetworkPath {
  const direct = { port: port.port, lid };
  if (gid === undefined || gid === "::") return direct;
  const gids = usableGids(context, port, gidIndex);
  if (port.linkLayer !== "ethernet") {
    const routed = port.needsGid || gidIndex !== undefined || (gids[0] && subnetOf(gids[0].gid) !== subnetOf(gid));
    return routed ? { ...direct, gid, gidIndex } : direct;
  }
  for (const family of FAMILIES) {
    const theirs = [gid, ...otherGids].filter((other) => familyOf(other) === family);
    const best = bestGid(gids, family, gidType);
    if (theirs.length === 0 || !best) continue;
    const ours = offeredGids(gids).slice(0, 1 + MAX_OTHER_GIDS).map(({ gid }) => gid).filter((own) =>
      familyOf(own) === family
    );
    // A connected peer takes packets only from the address that it has chosen, and one that offers a single address
    // may be a program that knows only of our first.
    const [from, to] = (theirs.length > 1 && ours.length > 1 || type === "ud") && sharedSubnet(ours, theirs) ||
      [best.gid, theirs[0]];
    return { ...direct, gid: to, gidIndex: bestGid(gids.filter(({ gid }) => gid === from), family, gidType)!.index };
  }
  throw noGid(call, context, port.port, gids, [gid, ...otherGids].join(" or "));
}

/** What goes into a queue pair's endpoint. */
export interface EndpointOptions {
  /** The local port. By default the first that is active. */
  port?: number;
  /** The row of the GID table to send from. By default `connect` picks one that suits the peer. */
  gidIndex?: number;
  /** The sequence number of its first packet. Random by default. */
  psn?: number;
}

export const ENDPOINT_KEYS = ["port", "gidIndex", "psn"] as const;

/** Checked {@link EndpointOptions}. */
export interface Placement {
  readonly port: PortAttributes;
  readonly gidIndex: number | undefined;
  readonly psn: number;
}

export function place(context: DeviceCore, given: EndpointOptions): Placement {
  const port = choosePort(context, given.port);
  return {
    port,
    gidIndex: given.gidIndex === undefined ? undefined : gidIndexOn(port, given.gidIndex),
    psn: check.integer("psn", given.psn ?? Math.floor(Math.random() * check.MAX_U24), 0, check.MAX_U24),
  };
}
