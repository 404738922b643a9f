/** Registered buffers. */

/** The memory of a pool, in two views of the same bytes. */
export interface PoolMemory {
  /** The view to copy through. It must not outlive `lendable`, so it is never handed to the program. */
  readonly bytes: Uint8Array;
  readonly lendable: Uint8Array;
  /** Deregisters it. The bytes stay readable. */
  close(): void;
}

/** One buffer. */
export class Slot {
  readonly pool: Pool;
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** How many users keep a receive buffer from being posted again: its parser, and messages that are still in it. */
  holds = 0;

  constructor(pool: Pool, offset: number) {
    this.pool = pool;
    this.offset = offset;
    this.bytes = pool.memory.bytes.subarray(offset, offset + pool.size);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, pool.size);
  }

  /** A view that stays safe to read whatever happens to the connection. */
  lend(start: number, end: number): Uint8Array {
    return this.pool.memory.lendable.subarray(this.offset + start, this.offset + end);
  }
}

/** Buffers of one size, in one registration. */
export class Pool {
  readonly memory: PoolMemory;
  readonly count: number;
  readonly size: number;
  readonly free: Slot[];

  constructor(memory: PoolMemory, count: number, size: number) {
    this.memory = memory;
    this.count = count;
    this.size = size;
    this.free = Array.from({ length: count }, (_, i) => new Slot(this, i * size));
  }
}

/** The bytes in one period of trimming from which a direction counts as busy. */
const BUSY = 256 * 1024;

/** The buffers of one direction: a small pool that is always there, and a large one while traffic is heavy. */
export class ElasticPool {
  readonly small: Pool;
  /** The pool to take from. */
  current: Pool;
  /** A large pool that is no longer taken from. It closes when all its buffers are back. */
  retired: Pool | undefined;
  readonly #grow: () => Pool | undefined;
  #moved = 0;
  #refused = false;

  constructor(small: Pool, grow: () => Pool | undefined) {
    this.current = this.small = small;
    this.#grow = grow;
  }

  /** Counts traffic, and grows if it is heavy. */
  note(bytes: number): void {
    this.#moved += bytes;
    if (this.#moved < BUSY || this.current !== this.small || this.retired !== undefined || this.#refused) return;
    this.current = this.#grow() ?? this.small;
    this.#refused = this.current === this.small;
  }

  /** Ends a period. Returns true if it was quiet, and the large pool has been retired for that. */
  trim(): boolean {
    const shrink = this.#moved < BUSY && this.current !== this.small;
    this.#moved = 0;
    this.#refused = false;
    if (!shrink) return false;
    this.retired = this.current;
    this.current = this.small;
    this.#reap(this.retired);
    return true;
  }

  give(slot: Slot): void {
    slot.pool.free.push(slot);
    if (slot.pool === this.retired) this.#reap(slot.pool);
  }

  #reap(pool: Pool): void {
    if (pool.free.length < pool.count) return;
    this.retired = undefined;
    pool.memory.close();
  }
}
