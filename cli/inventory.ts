/** Everything that the devices say of themselves, for `devices` to print and `doctor` to judge. */
import {
  type DeviceAttributes,
  type DeviceInfo,
  type GidEntry,
  openDevice,
  type PortAttributes,
  RdmaError,
} from "rdma-ffi";

export interface PortReport extends PortAttributes {
  gids: GidEntry[];
  /** The P_Keys in use. */
  partitionKeys: number[];
  counters: Record<string, bigint>;
}

export interface DeviceReport extends DeviceInfo, DeviceAttributes {
  ports: PortReport[];
}

/** A device that is listed, but could not be opened or queried. */
export interface DeviceFailure extends DeviceInfo {
  error: string;
}

/** A P_Key's top bit is its membership, and the rest is 0 in an empty row. */
const PARTITION = 0x7fff;

export function inspectDevice(info: DeviceInfo): DeviceReport | DeviceFailure {
  try {
    using device = openDevice(info.name);
    const attributes = device.query();
    const ports = Array.from({ length: attributes.portCount }, (_, index) => index + 1).map((port) => ({
      ...device.queryPort(port),
      gids: device.queryGids(port),
      counters: device.queryCounters(port),
      partitionKeys: device.queryPartitionKeys(port).filter((key) => key & PARTITION),
    }));
    return { ...info, ...attributes, ports };
  } catch (error) {
    if (error instanceof RdmaError) return { ...info, error: error.message };
    throw error;
  }
}

/** The name that people use for a port's kind of network. */
export function networkOf(
  { transport }: DeviceInfo,
  { linkLayer }: PortAttributes,
): "InfiniBand" | "RoCE" | "iWARP" | "EFA" {
  if (linkLayer === "efa") return "EFA";
  return transport === "iwarp" ? "iWARP" : linkLayer === "ethernet" ? "RoCE" : "InfiniBand";
}
