/** Receive buffers. They are linked to each other, so that finding the next one touches no other memory. */

import type { Buffers } from "./elastic.ts";
import type { OwnMemory } from "./memory.ts";

/** One buffer. */
export class Slot {
  /** The next that is free, or while this one is posted, the next that was posted. */
  next: Slot | null = null;
  /** How many users keep it from being posted again: its parser, and messages that are still in it. */
  holds = 0;
  readonly offset: number;
  readonly memory: OwnMemory;
  readonly pool: Pool;

  constructor(pool: Pool, memory: OwnMemory, offset: number) {
    this.offset = offset;
    this.memory = memory;
    this.pool = pool;
  }
}

/** Buffers of one size, at the start of one registration. */
export class Pool implements Buffers {
  /** How many are free. */
  free = 0;
  #firstFree: Slot | null = null;
  readonly count: number;
  readonly size: number;
  retired = false;
  readonly #memory: OwnMemory;

  constructor(memory: OwnMemory, count: number, size: number) {
    this.#memory = memory;
    this.count = count;
    this.size = size;
    for (let i = 0; i < count; i++) this.give(new Slot(this, memory, i * size));
  }

  /** One must be free. */
  take(): Slot {
    const slot = this.#firstFree!;
    this.#firstFree = slot.next;
    this.free--;
    slot.next = null;
    return slot;
  }

  give(slot: Slot): void {
    slot.next = this.#firstFree;
    this.#firstFree = slot;
    this.free++;
    if (this.retired) this.retire();
  }

  retire(): void {
    this.retired = true;
    if (this.free === this.count) this.#memory.close();
  }
}
