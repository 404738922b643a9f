/** Registers the memory that messages pass through. */

import { libc } from "../../ffi/libc.ts";
import { addressOf, bytesAt } from "../../ffi/memory.ts";
import { rlimit } from "../../structs/libc.ts";
import type { MemoryRegion, ProtectionDomain } from "../verbs/mod.ts";
import { Pool, type PoolMemory } from "./protocol/pool.ts";

const RLIMIT_MEMLOCK = 8;

/** The most that busy connections add to what a thread pins, and the most as a share of the memlock limit. */
const SPARE = { bytes: 256 * 1024 * 1024, share: 0.3 };

const spare = { used: 0 };

export class RegisteredPoolMemory implements PoolMemory {
  readonly region: MemoryRegion;
  readonly bytes: Uint8Array;
  readonly lendable: Uint8Array;
  #onClose: (() => void) | undefined;

  constructor(pd: ProtectionDomain, length: number, onClose: () => void) {
    this.region = pd.allocate(length);
    this.lendable = this.region.bytes;
    // A region is a SharedArrayBuffer, and V8 copies those a word at a time, or a byte if the two ends are aligned
    // differently. Through an ordinary buffer at the same address it calls memcpy.
    this.bytes = bytesAt(addressOf(this.lendable), length);
    this.#onClose = onClose;
  }

  close(): void {
    this.#onClose?.();
    this.#onClose = undefined;
    this.region.close();
  }
}

function spareLimit(): number {
  const limit = rlimit.create();
  libc.getrlimit(RLIMIT_MEMLOCK, limit);
  return Math.min(SPARE.bytes, Number(limit.rlim_cur) * SPARE.share);
}

/** The pools of one connection. */
export class Buffers {
  readonly #pd: ProtectionDomain;
  readonly #open = new Set<PoolMemory>();

  constructor(pd: ProtectionDomain) {
    this.#pd = pd;
  }

  create(count: number, size: number, spareBytes = 0): Pool {
    const memory = new RegisteredPoolMemory(this.#pd, count * size, () => {
      this.#open.delete(memory);
      spare.used -= spareBytes;
    });
    this.#open.add(memory);
    spare.used += spareBytes;
    return new Pool(memory, count, size);
  }

  /** Spare pools share a budget, so that a few busy connections cannot take the memory that new ones need. */
  createSpare(count: number, size: number): Pool | undefined {
    if (spare.used + count * size > spareLimit()) return undefined;
    try {
      return this.create(count, size, count * size);
    } catch {
      return undefined; // The small buffers carry on. If the device has failed, its completions say so.
    }
  }

  close(): void {
    for (const memory of this.#open) memory.close();
  }
}
