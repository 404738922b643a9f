/** Registered memory of the library's own, where the results of awaited atomics land. */

import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { inner } from "../../support/mod.ts";
import type { ProtectionDomainCore } from "./protection-domain-core.ts";
import type { RegisteredMemoryCore } from "./registered-memory-core.ts";
import { allocateBytes, registerBytes } from "./registration.ts";

const PAGE = 4096;
const FEWEST_SLOTS = 32;

/** Room for one result. It serves as its operation's `Extras`. */
export class ScratchSlot {
  readonly region: { [inner]: RegisteredMemoryCore };
  readonly offset: number;
  readonly #values: BigUint64Array;
  readonly #free: ScratchSlot[];

  constructor(region: { [inner]: RegisteredMemoryCore }, values: BigUint64Array, offset: number, free: ScratchSlot[]) {
    this.region = region;
    this.offset = offset;
    this.#values = values;
    this.#free = free;
  }

  finish(): bigint {
    return this.#values[this.offset >> 3];
  }

  bytes(length: number): Uint8Array {
    return this.region[inner].bytes!.subarray(this.offset, this.offset + length);
  }

  cleanup(): void {
    this.#free.push(this);
  }
}

const pools = new WeakMap<ProtectionDomainCore, Record<number, ScratchSlot[]>>();

/** A free slot of `size` bytes. The memory is registered on first use, and stays until the protection domain closes. */
export function takeScratch(domain: ProtectionDomainCore, size = 8): ScratchSlot {
  if (!pools.has(domain)) pools.set(domain, {});
  const free = pools.get(domain)![size] ??= [];
  if (free.length === 0) {
    const bytes = allocateBytes(Math.max(PAGE, FEWEST_SLOTS * size), size);
    const region = { [inner]: registerBytes(domain, bytes, ibv_access_flags.IBV_ACCESS_LOCAL_WRITE) };
    const values = new BigUint64Array(bytes.buffer, bytes.byteOffset, bytes.length >> 3);
    for (let offset = 0; offset < bytes.length; offset += size) {
      free.push(new ScratchSlot(region, values, offset, free));
    }
  }
  return free.pop()!;
}

/** Any region of `domain`, for a request that must name one and uses none of it. */
export function scratchMemory(domain: ProtectionDomainCore): RegisteredMemoryCore {
  const slot = takeScratch(domain);
  slot.cleanup();
  return slot.region[inner];
}
