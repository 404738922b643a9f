/** Receive buffers. */

import type { Buffers } from "./elastic.ts";
import type { OwnMemory } from "./memory.ts";

/** One buffer. */
export class Slot {
  readonly pool: Pool;
  readonly memory: OwnMemory;
  readonly offset: number;
  /** How many users keep it from being posted again: its parser, and messages that are still in it. */
  holds = 0;

  constructor(pool: Pool, memory: OwnMemory, offset: number) {
    this.pool = pool;
    this.memory = memory;
    this.offset = offset;
  }
}

/** Buffers of one size, at the start of one registration. */
export class Pool implements Buffers {
  readonly count: number;
  readonly size: number;
  readonly free: Slot[];
  retired = false;
  readonly #memory: OwnMemory;

  constructor(memory: OwnMemory, count: number, size: number) {
    this.#memory = memory;
    this.count = count;
    this.size = size;
    this.free = Array.from({ length: count }, (_, i) => new Slot(this, memory, i * size));
  }

  give(slot: Slot): void {
    this.free.push(slot);
    if (this.retired) this.retire();
  }

  retire(): void {
    this.retired = true;
    if (this.free.length === this.count) this.#memory.close();
  }
}
