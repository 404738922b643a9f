/** Registers the memory that messages pass through, and describes the program's own regions in the same way. */

import {
  addressOfView,
  bytesAt,
  libc,
  type MemoryRegion,
  type ProtectionDomain,
  type RdmaError,
  rlimit,
} from "../below.ts";
import type { Memory, OwnMemory } from "../protocol/memory.ts";

const RLIMIT_MEMLOCK = 8;
const SMALLEST_PAGE = 4096;

/** The most that busy connections add to what a thread pins, and the most as a share of the memlock limit. */
const SPARE = { bytes: 256 * 1024 * 1024, share: 0.3 };

/** Milliseconds for which a refusal counts. A connection that is still busy asks again each second. */
const RECENT = 2000;

const spare = { used: 0 };

export class RegionMemory implements Memory {
  readonly region: MemoryRegion;
  readonly lendable: Uint8Array;
  readonly bytes: Uint8Array;
  readonly address: number;
  readonly key: number;
  readonly writable: boolean;

  constructor(region: MemoryRegion) {
    const { bytes } = region;
    this.region = region;
    this.lendable = bytes;
    // V8 copies a SharedArrayBuffer a word at a time, or a byte if the two ends are aligned differently. Through an
    // ordinary buffer at the same address it calls memcpy.
    this.bytes = bytes.buffer instanceof SharedArrayBuffer ? bytesAt(addressOfView(bytes), bytes.length) : bytes;
    this.address = Number(region.address);
    this.key = region.localKey | 0;
    this.writable = region.access.localWrite;
  }
}

const described = new WeakMap<MemoryRegion, RegionMemory>();

/** Describes an open region of the program's. */
export function memoryOf(region: MemoryRegion): RegionMemory {
  let memory = described.get(region);
  if (memory === undefined) described.set(region, memory = new RegionMemory(region));
  return memory;
}

class Block extends RegionMemory implements OwnMemory {
  readonly view: DataView = new DataView(this.bytes.buffer);
  readonly #open: Set<Block>;
  readonly #spareBytes: number;

  constructor(region: MemoryRegion, open: Set<Block>, spareBytes: number) {
    super(region);
    this.#open = open.add(this);
    spare.used += this.#spareBytes = spareBytes;
    // Pinning has brought the pages in. A provider that pins nothing would leave their faults to the first messages.
    for (let at = 0; at < this.bytes.length; at += SMALLEST_PAGE) this.bytes[at] = 0;
  }

  close(): void {
    if (this.#open.delete(this)) spare.used -= this.#spareBytes;
    this.region.close();
  }
}

function shareOfMemlock(): number {
  const limit = rlimit.create();
  libc.getrlimit(RLIMIT_MEMLOCK, limit);
  return Number(limit.rlim_cur) * SPARE.share;
}

/** The memory that one connection has registered for itself. */
export class Buffers {
  readonly #pd: ProtectionDomain;
  readonly #open = new Set<Block>();
  /** When the memlock limit last denied it spare memory. */
  #deniedAt = -Infinity;

  constructor(pd: ProtectionDomain) {
    this.#pd = pd;
  }

  get pinnedBytes(): number {
    return [...this.#open].reduce((sum, { bytes }) => sum + bytes.length, 0);
  }

  get limitedByMemlock(): boolean {
    return this.#open.size > 0 && performance.now() - this.#deniedAt < RECENT;
  }

  allocate(length: number, spareBytes = 0): OwnMemory {
    // Memory is pinned by the page, so a block that began inside one would cost a page more.
    return new Block(this.#pd.allocate(length, { alignment: libc.getpagesize() }), this.#open, spareBytes);
  }

  /** Spare memory has a budget, so that a few busy connections cannot take what new ones need. */
  allocateSpare(length: number): OwnMemory | undefined {
    const wanted = spare.used + length;
    if (wanted > SPARE.bytes) return undefined;
    try {
      if (wanted <= shareOfMemlock()) return this.allocate(length, length);
    } catch (error) {
      // The small buffers carry on. If the device has failed, its completions say so.
      if ((error as RdmaError).code !== "ENOMEM") return undefined;
    }
    this.#deniedAt = performance.now();
    return undefined;
  }

  close(): void {
    for (const block of this.#open) block.close();
  }
}
