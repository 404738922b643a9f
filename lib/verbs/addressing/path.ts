/** Paths, as the object API gives them and as `ibv_ah_attr` holds them, and the choice of a GID to send from. */

import { RdmaError } from "../../../ffi/error.ts";
import { ibv_rate } from "../../../structs/enums/device.ts";
import { ibv_ah_attr } from "../../../structs/verbs.ts";
import { type Advice, check } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { type GidEntry, type GidType, queryGids } from "../devices/gid-table.ts";
import { formatGid, type GidFamily, gidFamily, parseGid, tryParseGid } from "../devices/gid.ts";
import { choosePort, type PortAttributes } from "../devices/port.ts";
import { nearerSource, portTrouble } from "../devices/silence.ts";

/** The way from a local port to another: an `ibv_ah_attr`. RoCE and EFA need `gid`, and InfiniBand `lid`. */
export interface NetworkPath {
  /** The local port. By default the queue pair's, or else the first that is active. */
  port?: number;
  /** The destination's LID. */
  lid?: number;
  /** The destination's GID, written as an IPv6 or IPv4 address. With it, packets carry a global route header. */
  gid?: string;
  /** The row of the local GID table to send from. By default the best of the destination's family. */
  gidIndex?: number;
  /** The service level, from 0 to 15. */
  serviceLevel?: number;
  /** The traffic class, which on RoCE v2 is the IP header's DSCP and ECN byte. */
  trafficClass?: number;
  /** The 20-bit flow label. */
  flowLabel?: number;
  /** How many routers a packet may cross. 64 by default. On RoCE v2 the kernel takes it from the route instead. */
  hopLimit?: number;
  /** The low bits of the local LID, on a port that has several. */
  sourcePathBits?: number;
  /** The most to send, in Gb/s: one of InfiniBand's rates. 0, the default, is the port's rate. */
  staticRate?: number;
}

export const PATH_KEYS = [
  "port",
  "lid",
  "gid",
  "gidIndex",
  "serviceLevel",
  "trafficClass",
  "flowLabel",
  "hopLimit",
  "sourcePathBits",
  "staticRate",
] as const;

/** The families in the order in which both sides of a connection try them. */
export const FAMILIES: readonly GidFamily[] = ["ipv4", "ipv6", "link-local"];

export function familyOf(gid: string): GidFamily {
  return gidFamily(tryParseGid(gid)!);
}

/** The best of `gids` in a family: one of the `preferred` type if there is any. */
export function bestGid(gids: GidEntry[], family: GidFamily, preferred: GidType = "roce-v2"): GidEntry | undefined {
  const candidates = gids.filter(({ gid }) => familyOf(gid) === family);
  return candidates.find(({ type }) => type === preferred) ?? candidates[0];
}

/** The error for a port that has no GID from which `wanted` can be reached. */
export function noGid(call: string, context: DeviceCore, port: number, gids: GidEntry[], wanted: string): RdmaError {
  const has = [...new Set(gids.map(({ gid }) => gid))].join(", ") || "none";
  const detail = `port ${port} of ${context.name} has no GID of the same family as ${wanted}; its GIDs are: ${has}. ` +
    "Bring the port's network interface up, and give it an IP address of the peer's family";
  return new RdmaError(detail, { code: "EADDRNOTAVAIL", call });
}

function sourceFor(call: string, context: DeviceCore, port: PortAttributes, destination: Uint8Array): number {
  if (port.linkLayer !== "ethernet") return 0;
  const gids = queryGids(context, port);
  const multicast = destination[0] === 0xff;
  const source = bestGid(gids, gidFamily(destination)) ?? (multicast ? bestGid(gids, "link-local") : undefined);
  if (!source) throw noGid(call, context, port.port, gids, formatGid(destination));
  return source.index;
}

/** Each `ibv_rate` by its Gb/s. */
function rates(): Map<number, number> {
  const gigabits = (name: string): number => parseFloat(name.slice("IBV_RATE_".length).replace("_5_", ".5")) || 0;
  return new Map(Object.entries(ibv_rate).map(([name, code]) => [gigabits(name), code]));
}

function rateCode(rate: unknown): number {
  const known = rates();
  return known.get(check.choice("staticRate", rate, [...known.keys()].sort((a, b) => a - b)))!;
}

/** Checks a path whose keys are known to be right, and fills in its defaults. */
export function encodePath(call: string, context: DeviceCore, path: NetworkPath, defaultPort?: number): ibv_ah_attr {
  const port = choosePort(context, path.port ?? defaultPort);
  const encoded = ibv_ah_attr.create({
    port_num: port.port,
    dlid: check.integer("lid", path.lid ?? 0, 0, check.MAX_U16),
    sl: check.integer("serviceLevel", path.serviceLevel ?? 0, 0, 15),
    src_path_bits: check.integer("sourcePathBits", path.sourcePathBits ?? 0, 0, 127),
    static_rate: path.staticRate === undefined ? 0 : rateCode(path.staticRate),
    grh: {
      traffic_class: check.integer("trafficClass", path.trafficClass ?? 0, 0, check.MAX_U8),
      flow_label: check.integer("flowLabel", path.flowLabel ?? 0, 0, 0xfffff),
      hop_limit: check.integer("hopLimit", path.hopLimit ?? 64, 0, check.MAX_U8),
      sgid_index: path.gidIndex === undefined ? 0 : gidIndexOn(port, path.gidIndex),
    },
  });
  const where = `port ${port.port} of ${context.name}`;
  if (port.linkLayer === "infiniband" && encoded.dlid === 0) {
    throw new TypeError(`lid must be given and not be 0, as ${where} is InfiniBand. A subnet manager assigns LIDs`);
  }
  if (path.gid === undefined) {
    if (!port.needsGid) return encoded;
    const unknown = context.provider.namesSendersByHandle
      ? ". A sender has one only while an address handle leads to it, so have a new peer send its endpoint"
      : "";
    throw new TypeError(`gid must be given, as ${where} addresses its peers by GID${unknown}`);
  }
  const destination = parseGid("gid", path.gid);
  encoded.is_global = 1;
  encoded.grh.dgid.raw = destination;
  if (path.gidIndex === undefined) encoded.grh.sgid_index = sourceFor(call, context, port, destination);
  return encoded;
}

/** Checks a `gidIndex`. A path holds it in 8 bits, however long the table is. */
export function gidIndexOn(port: PortAttributes, index: unknown): number {
  return check.integer("gidIndex", index, 0, Math.min(port.gidTableLength - 1, check.MAX_U8));
}

export function decodePath(
  { grh, port_num, dlid, sl, src_path_bits, static_rate, is_global }: ibv_ah_attr,
): NetworkPath {
  return {
    port: port_num,
    lid: dlid,
    serviceLevel: sl,
    sourcePathBits: src_path_bits,
    staticRate: [...rates()].find(([, code]) => code === static_rate)?.[0] ?? 0,
    ...is_global !== 0 && {
      gid: formatGid(grh.dgid.raw),
      gidIndex: grh.sgid_index,
      trafficClass: grh.traffic_class,
      flowLabel: grh.flow_label,
      hopLimit: grh.hop_limit,
    },
  };
}

/** Advice for the calls in which the kernel looks for a RoCE destination on the network. */
export function pathAdvice(context: DeviceCore, { grh, is_global, port_num }: ibv_ah_attr): Advice {
  if (is_global === 0) return {};
  const unreachable = (): string => {
    const gids = queryGids(context, choosePort(context, port_num));
    const remedy = ". Check with ping that the peer answers at that address, over this port's network interface. " +
      "If the peer's port is on several subnets, it can choose the one that you share with gidIndex";
    return `${formatGid(grh.dgid.raw)} cannot be reached from GID index ${grh.sgid_index}` +
      (portTrouble(context, port_num) ?? (nearerSource(gids, grh.sgid_index, grh.dgid.raw) || remedy));
  };
  const empty = `row ${grh.sgid_index} of the GID table is empty; see \`rdma-ffi devices\`, or leave gidIndex out`;
  return { ETIMEDOUT: unreachable, ENETUNREACH: unreachable, EHOSTUNREACH: unreachable, ENODATA: empty, ENODEV: empty };
}
