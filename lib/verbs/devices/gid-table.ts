import { requireDescriptors } from "../../../ffi/descriptors.ts";
import { Errno, libc, readText } from "../../../ffi/libc.ts";
import { structAt } from "../../../ffi/memory.ts";
import { ibv_query_gid, ibv_query_gid_ex, ibv_query_gid_table } from "../../../ffi/verbs/device.ts";
import { libibverbs } from "../../../ffi/verbs/library.ts";
import { ibv_context, ibv_device, ibv_gid, ibv_gid_entry } from "../../../structs/verbs.ts";
import { succeeded } from "../../support/mod.ts";
import type { DeviceCore } from "./device-core.ts";
import { formatGid, gidFamily } from "./gid.ts";
import type { PortAttributes } from "./port.ts";

/** The protocol that packets from a GID use. Only RoCE v2 crosses IP routers. */
export type GidType = "ib" | "roce-v1" | "roce-v2";

/** A row of a port's GID table. */
export interface GidEntry {
  /** Its place in the table: what `gidIndex` takes. */
  readonly index: number;
  /** The GID, written as an IPv6 address. */
  readonly gid: string;
  /** Its protocol. */
  readonly type: GidType;
  /** On RoCE, the IP address that it stands for. */
  readonly address: string | undefined;
  /** On RoCE, the network interface that has that address. */
  readonly networkInterface: string | undefined;
}

export const GID_TYPES: readonly GidType[] = ["ib", "roce-v1", "roce-v2"];

const ENODATA = 61;
const IF_NAMESIZE = 16;

function entryOf(index: number, bytes: Uint8Array, type: GidType, networkInterface: string | undefined): GidEntry {
  const gid = formatGid(bytes);
  const address = type === "ib" ? undefined : gidFamily(bytes) === "ipv4" ? bytes.subarray(12).join(".") : gid;
  return { index, gid, type, address, networkInterface };
}

/** A file of `gid_attrs` in sysfs, such as a row's `"ndevs"`. */
function attribute(handle: bigint, port: number, name: string, index: number): string | undefined {
  const { ibdev_path } = structAt(ibv_device, structAt(ibv_context, handle).device);
  return readText(`${ibdev_path}/ports/${port}/gid_attrs/${name}/${index}`);
}

function fromC(handle: bigint, { gid_index, gid, gid_type, ndev_ifindex, port_num }: ibv_gid_entry): GidEntry {
  // The index is of the interface's own network namespace. In another it is some other interface's, or nobody's.
  const name = ndev_ifindex === 0 ? "" : attribute(handle, port_num, "ndevs", gid_index) ??
    libc.if_indextoname(ndev_ifindex, new Uint8Array(IF_NAMESIZE));
  return entryOf(gid_index, gid.raw, GID_TYPES[gid_type] ?? "ib", name || undefined);
}

/** One call for all ports. Soft-RoCE's table has 1,024 rows, so asking row by row takes milliseconds. */
function readWhole({ handle }: DeviceCore, { port }: PortAttributes): GidEntry[] | undefined {
  if (!libibverbs.has("_ibv_query_gid_table")) return undefined;
  for (const room of [16, 512]) {
    const rows = ibv_gid_entry.array(room);
    const count = ibv_query_gid_table(handle, rows[0], room, 0);
    if (count >= 0) return rows.slice(0, count).filter((row) => row.port_num === port).map((row) => fromC(handle, row));
    if (count !== -Errno.EINVAL) break;
  }
}

function readRow({ handle }: DeviceCore, { port, linkLayer }: PortAttributes, index: number): GidEntry | undefined {
  if (libibverbs.has("_ibv_query_gid_ex")) {
    const row = ibv_gid_entry.create();
    const result = ibv_query_gid_ex(handle, port, index, row, 0);
    if (result === ENODATA) return undefined;
    succeeded("ibv_query_gid_ex", result);
    return fromC(handle, row);
  }
  const gid = ibv_gid.create();
  if (ibv_query_gid(handle, port, index, gid) !== 0 || gid.global.interface_id === 0n) return undefined;
  if (linkLayer !== "ethernet") return entryOf(index, gid.raw, "ib", undefined);
  const type = attribute(handle, port, "types", index)?.includes("v2") ? "roce-v2" : "roce-v1";
  return entryOf(index, gid.raw, type, attribute(handle, port, "ndevs", index));
}

/** The rows of a port's GID table that are in use. */
export function queryGids(context: DeviceCore, port: PortAttributes): GidEntry[] {
  const whole = readWhole(context, port);
  if (whole) return whole;
  // Rows may then come from sysfs, where one that cannot be read looks empty.
  requireDescriptors("ibv_query_gid", 1);
  return Array.from({ length: port.gidTableLength }, (_, index) => readRow(context, port, index) ?? []).flat();
}
