/** The memory, local and remote, and the destination that a request names. */

import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { check, closedError, inner } from "../../support/mod.ts";
import type { Destination } from "../addressing/address-handle.ts";
import { RegisteredMemoryCore } from "../memory/registered-memory-core.ts";
import { RemoteRegion, type RemoteRegionCore } from "../memory/remote-region.ts";

const { IBV_WR_RDMA_WRITE, IBV_WR_RDMA_READ, IBV_WR_ATOMIC_CMP_AND_SWP, IBV_WR_ATOMIC_FETCH_AND_ADD } = ibv_wr_opcode;

/** The registration behind an argument that must be open registered memory. */
export function memoryArgument(call: string, name: string, region: unknown): RegisteredMemoryCore {
  const memory = (region as { [inner]?: unknown } | undefined)?.[inner];
  if (!(memory instanceof RegisteredMemoryCore)) {
    throw check.wrongType(name, "registered memory, such as a MemoryRegion", region);
  }
  if (!memory.lifetime.open) throw closedError(call, `the ${memory.lifetime.label} given as ${name}`);
  return memory;
}

/** Checks that an argument is a remote region that allows `needed`, one of the remote `ibv_access_flags`. */
export function remoteArgument(remote: unknown, needed: number): RemoteRegionCore {
  const target = remote instanceof RemoteRegion ? remote[inner] : undefined;
  if (!target) throw check.wrongType("remote", "a RemoteRegion (pass a parsed one to `new RemoteRegion`)", remote);
  if (target.access & needed) return target;
  const { IBV_ACCESS_REMOTE_READ, IBV_ACCESS_REMOTE_WRITE } = ibv_access_flags;
  const option = needed === IBV_ACCESS_REMOTE_READ ? "Read" : needed === IBV_ACCESS_REMOTE_WRITE ? "Write" : "Atomic";
  throw new TypeError(`remote does not allow this: its owner must register it with remote${option}`);
}

export function isDestinationKey(key: string): boolean {
  return key === "addressHandle" || key === "qpNumber" || key === "qkey";
}

/** Checks that an argument has no members but those of a destination. */
export function checkDestination(to: Destination): void {
  if (typeof to !== "object" || to === null || Array.isArray(to)) throw check.wrongType("to", "an object", to);
  for (const key in to) {
    if (!isDestinationKey(key)) throw check.unknownOption("to", key, ["addressHandle", "qpNumber", "qkey"]);
  }
}

/** A checked copy of a destination, which has no getters. */
export function destinationArgument(to: Destination): Destination {
  checkDestination(to);
  return { addressHandle: to.addressHandle, qpNumber: to.qpNumber, qkey: to.qkey };
}

export function isAtomic(opcode: number): boolean {
  return opcode === IBV_WR_ATOMIC_CMP_AND_SWP || opcode === IBV_WR_ATOMIC_FETCH_AND_ADD;
}

/** Whether it is an atomic write or a flush. Those have no local memory, and only builders post them. */
export function isPlacement(opcode: number): boolean {
  return opcode === ibv_wr_opcode.IBV_WR_ATOMIC_WRITE || opcode === ibv_wr_opcode.IBV_WR_FLUSH;
}

export function remoteAccessFor(opcode: number): number {
  if (opcode === IBV_WR_RDMA_WRITE || isPlacement(opcode)) return ibv_access_flags.IBV_ACCESS_REMOTE_WRITE;
  if (opcode === IBV_WR_RDMA_READ) return ibv_access_flags.IBV_ACCESS_REMOTE_READ;
  return isAtomic(opcode) ? ibv_access_flags.IBV_ACCESS_REMOTE_ATOMIC : 0;
}
