import { rdma_bind_addr, rdma_destroy_id } from "../../../ffi/cm/identifier.ts";
import { interfaceAddresses } from "../../../ffi/cm/resolver.ts";
import { requireDescriptors } from "../../../ffi/descriptors.ts";
import { structAt } from "../../../ffi/memory.ts";
import { rdma_cm_id } from "../../../structs/cm.ts";
import { rdma_port_space } from "../../../structs/enums/cm.ts";
import { ibv_context, ibv_device } from "../../../structs/verbs.ts";
import { CmChannelCore } from "../events/channel-core.ts";
import { decodeAddress, familyOf, formatIp, isLoopback } from "./address.ts";
import { hasAddress } from "./route.ts";

/** An IP address of this machine that belongs to an RDMA device. */
export interface CmAddress {
  /** The address, as `bind` takes it. */
  readonly host: string;
  /** The IP version. */
  readonly family: 4 | 6;
  /** The name of the device. */
  readonly device: string;
  /** The number of the device's port. */
  readonly devicePort: number;
}

/**
 * Lists the addresses at which this machine can be reached through the RDMA connection manager, IPv4 first. It tries
 * `rdma_bind_addr` on each address of each interface that is up.
 * @throws {RdmaError} `ENODEV` if there is no RDMA device, and `ELIBACC` if librdmacm is not installed.
 */
export function listCmAddresses(): CmAddress[] {
  const channel = new CmChannelCore();
  try {
    return interfaceAddresses().flatMap((address) => {
      const { ip } = decodeAddress(address);
      if (isLoopback(ip)) return [];
      const id = channel.createId(rdma_port_space.RDMA_PS_TCP);
      try {
        const view = structAt(rdma_cm_id, id);
        if (rdma_bind_addr(id, address) !== 0 || view.verbs === 0n) {
          // librdmacm says that there is no device when it has no descriptor to open one with.
          if (hasAddress(id)) requireDescriptors("rdma_bind_addr");
          return [];
        }
        const device = structAt(ibv_device, structAt(ibv_context, view.verbs).device).name;
        return [{ host: formatIp(ip), family: familyOf(ip), device, devicePort: view.port_num }];
      } finally {
        rdma_destroy_id(id);
      }
    }).sort((a, b) => a.family - b.family);
  } finally {
    channel.lifetime.close();
  }
}
