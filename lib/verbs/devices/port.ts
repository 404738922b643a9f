import { ntohs } from "../../../ffi/byte-order.ts";
import { listFolder, readText } from "../../../ffi/libc.ts";
import { structAt } from "../../../ffi/memory.ts";
import { ibv_query_pkey, ibv_query_port } from "../../../ffi/verbs/device.ts";
import { ibv_link_layer, ibv_port_cap_flags, ibv_port_flags } from "../../../structs/enums/device.ts";
import { ibv_context, ibv_device, ibv_port_attr } from "../../../structs/verbs.ts";
import { check, flagNames, type Mtu, MTUS, succeeded } from "../../support/mod.ts";
import type { DeviceCore } from "./device-core.ts";

/** The logical state of a port. Only an active one carries traffic; `"init"` means no subnet manager has set it up. */
export type PortState = "down" | "init" | "armed" | "active" | "active-defer";

/** A port as it is now: its `ibv_port_attr`. */
export interface PortAttributes {
  /** Its number. */
  readonly port: number;
  /** Its logical state. */
  readonly state: PortState;
  /** The state of its link, such as `"link-up"`, `"polling"` or `"disabled"`. */
  readonly physicalState: string;
  /** RoCE and iWARP ports are `"ethernet"`. EFA has a link layer of its own. */
  readonly linkLayer: "infiniband" | "ethernet" | "efa";
  /** The MTU in use, in bytes. */
  readonly mtu: Mtu;
  /** The largest MTU that it supports, in bytes. */
  readonly maxMtu: Mtu;
  /** The longest message, in bytes. */
  readonly maxMessageSize: number;
  /** How many lanes the link uses, or 0 if that is not known. */
  readonly lanes: number;
  /** The rate of all lanes together, in Gb/s, or 0 if that is not known. */
  readonly rate: number;
  /** Its base LID, on InfiniBand. */
  readonly lid: number;
  /** It answers to 2^lmc LIDs. */
  readonly lmc: number;
  /** The LID of its subnet manager. */
  readonly subnetManagerLid: number;
  /** The service level that reaches its subnet manager. */
  readonly subnetManagerServiceLevel: number;
  /** A packet crosses the subnet within 4.096 µs × 2^code. */
  readonly subnetTimeoutCode: number;
  /** How many virtual lanes it has for data. */
  readonly virtualLanes: number;
  /** How many rows its GID table has, empty ones included. */
  readonly gidTableLength: number;
  /** How many rows its P_Key table has. */
  readonly partitionKeyTableLength: number;
  /** How many packets it has dropped for a wrong P_Key. */
  readonly partitionKeyViolations: number;
  /** How many packets it has dropped for a wrong Q_Key. */
  readonly qkeyViolations: number;
  /** Whether every path from it needs a GID, as on Ethernet, on EFA and on some virtual InfiniBand ports. */
  readonly needsGid: boolean;
  /** The C names of its `ibv_port_cap_flags`. */
  readonly capabilities: readonly string[];
}

const STATES: readonly PortState[] = ["down", "down", "init", "armed", "active", "active-defer"];
const PHYSICAL_STATES = ["unknown", "sleep", "polling", "disabled", "training", "link-up", "error-recovery", "test"];
const LANES: Record<number, number> = { 1: 1, 2: 4, 4: 8, 8: 12, 16: 2 };
const LANE_RATES: Record<number, number> = { 1: 2.5, 2: 5, 4: 10, 8: 10, 16: 14, 32: 25, 64: 50, 128: 100, 256: 200 };

export function portNumber(context: DeviceCore, port: unknown): number {
  return check.integer("port", port, 1, context.limits.portCount);
}

export function queryPort(context: DeviceCore, port: number): PortAttributes {
  const call = "ibv_query_port";
  const raw = ibv_port_attr.create();
  succeeded(call, ibv_query_port(context.lifetime.use(call), portNumber(context, port), raw));
  const ethernet = raw.link_layer === ibv_link_layer.IBV_LINK_LAYER_ETHERNET;
  const linkLayer = context.provider.datagramsOnly ? "efa" : ethernet ? "ethernet" : "infiniband";
  const lanes = LANES[raw.active_width] ?? 0;
  return {
    port,
    state: STATES[raw.state] ?? "down",
    physicalState: PHYSICAL_STATES[raw.phys_state] ?? "unknown",
    linkLayer,
    mtu: MTUS[raw.active_mtu - 1] ?? MTUS[0],
    maxMtu: MTUS[raw.max_mtu - 1] ?? MTUS[0],
    maxMessageSize: raw.max_msg_sz,
    lanes,
    // The older member has 8 bits, and so cannot say 200 Gb/s a lane. The newer is 0 on an older library or kernel.
    rate: lanes * (LANE_RATES[raw.active_speed_ex || raw.active_speed] ?? 0),
    lid: raw.lid,
    lmc: raw.lmc,
    subnetManagerLid: raw.sm_lid,
    subnetManagerServiceLevel: raw.sm_sl,
    subnetTimeoutCode: raw.subnet_timeout,
    virtualLanes: [0, 1, 2, 4, 8, 15][raw.max_vl_num] ?? 0,
    gidTableLength: raw.gid_tbl_len,
    partitionKeyTableLength: raw.pkey_tbl_len,
    partitionKeyViolations: raw.bad_pkey_cntr,
    qkeyViolations: raw.qkey_viol_cntr,
    needsGid: linkLayer !== "infiniband" || (raw.flags & ibv_port_flags.IBV_QPF_GRH_REQUIRED) !== 0,
    capabilities: flagNames(ibv_port_cap_flags, raw.port_cap_flags),
  };
}

/** The port asked for, or else the first that is active, or else the first. */
export function choosePort(context: DeviceCore, port: number | undefined): PortAttributes {
  if (port !== undefined) return queryPort(context, port);
  const first = queryPort(context, 1);
  for (let other = 2; first.state !== "active" && other <= context.limits.portCount; other++) {
    const attributes = queryPort(context, other);
    if (attributes.state === "active") return attributes;
  }
  return first;
}

export function queryPartitionKeys(context: DeviceCore, { port, partitionKeyTableLength }: PortAttributes): number[] {
  const key = new Uint16Array(1);
  return Array.from({ length: partitionKeyTableLength }, (_, index) => {
    succeeded("ibv_query_pkey", ibv_query_pkey(context.handle, port, index, key));
    return ntohs(key[0]);
  });
}

export function queryCounters(context: DeviceCore, { port }: PortAttributes): Record<string, bigint> {
  const { ibdev_path } = structAt(ibv_device, structAt(ibv_context, context.handle).device);
  return Object.fromEntries(["counters", "hw_counters"].flatMap((kind) => {
    const folder = `${ibdev_path}/ports/${port}/${kind}`;
    // `lifespan` is a setting, and a counter that the port lacks reads as "N/A" or not at all.
    return listFolder(folder).filter((name) => name !== "lifespan").flatMap((name) => {
      const text = readText(`${folder}/${name}`) ?? "";
      return /^\d+$/.test(text) ? [[name, BigInt(text)]] : [];
    });
  }));
}
