import { rdma_get_local_addr, rdma_get_peer_addr } from "../../../ffi/cm/identifier.ts";
import { copySocketAddress, interfaceAddresses } from "../../../ffi/cm/resolver.ts";
import { structAt } from "../../../ffi/memory.ts";
import { ibv_sa_path_rec, type rdma_cm_id } from "../../../structs/cm.ts";
import { type Mtu, MTUS } from "../../support/mod.ts";
import { formatGid, gidFamily } from "../../verbs/internal.ts";
import { decodeAddress, type Ip, isWildcard, type SocketAddress, socketAddress } from "./address.ts";

/** The path to a peer, from its `ibv_sa_path_rec`. */
export interface CmRoute {
  /** This side's GID. */
  readonly localGid: string;
  /** The peer's GID. */
  readonly remoteGid: string;
  /** The most bytes of payload in a packet, and so in a datagram. */
  readonly mtu: Mtu;
  /** The service level. */
  readonly serviceLevel: number;
}

export function readRoute({ route }: rdma_cm_id): CmRoute | undefined {
  if (route.num_paths < 1 || route.path_rec === 0n) return undefined;
  const { sgid, dgid, mtu, sl } = structAt(ibv_sa_path_rec, route.path_rec);
  const [localGid, remoteGid] = [formatGid(sgid.raw), formatGid(dgid.raw)];
  return Object.freeze({ localGid, remoteGid, mtu: MTUS[mtu - 1], serviceLevel: sl });
}

function zoneOf({ bytes }: Ip): number {
  const all = interfaceAddresses().map((address) => decodeAddress(address).ip);
  return all.find((ip) => formatGid(ip.bytes) === formatGid(bytes))?.zone ?? 0;
}

/** Whether the kernel has bound an `rdma_cm_id`. If binding failed all the same, its device could not be opened. */
export function hasAddress(id: bigint): boolean {
  return copySocketAddress(rdma_get_local_addr(id)) !== undefined;
}

/** The addresses that an `rdma_cm_id` has so far. */
export function readAddresses(id: bigint): { local?: Ip; localAddress?: SocketAddress; remoteAddress?: SocketAddress } {
  const [local, remote] = [rdma_get_local_addr(id), rdma_get_peer_addr(id)].map((pointer) => {
    const encoded = copySocketAddress(pointer);
    return encoded && decodeAddress(encoded);
  });
  if (local && gidFamily(local.ip.bytes) === "link-local") {
    // The kernel leaves the interface out of a request's addresses.
    const zone = local.ip.zone || zoneOf(local.ip);
    for (const end of [local, remote]) {
      if (end && gidFamily(end.ip.bytes) === "link-local") end.ip = { ...end.ip, zone };
    }
  }
  return {
    local: local?.ip,
    localAddress: local && socketAddress(local.ip, local.port),
    remoteAddress: remote && !isWildcard(remote.ip) ? socketAddress(remote.ip, remote.port) : undefined,
  };
}
