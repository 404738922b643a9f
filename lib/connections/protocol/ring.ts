/** Send buffers. A frame takes only the room that it needs, so short ones lie close together. */

import { type Buffers, Elastic, LEVELS } from "./elastic.ts";
import type { Link } from "./link.ts";
import type { OwnMemory } from "./memory.ts";
import { Queue } from "./queue.ts";

const CACHE_LINE = 64;

/** The size of the ring at levels 1 and up. */
const SIZES = [128 * 1024, ...LEVELS.slice(2).map(({ count, size }) => count * size)];

/** Messages up to this length fill the send queue before they fill the smallest ring, so they never make it grow. */
const SHORT_MESSAGE = 128;

/** The memory from `start` to the end of a registration, used in a circle. */
export class Ring implements Buffers {
  readonly memory: OwnMemory;
  readonly size: number;
  /** How many bytes are free in one piece at the place that {@link reserve} gave. */
  room = 0;
  readonly #start: number;
  readonly #end: number;
  /** Two numbers for each frame in flight: that of its send, and its offset. */
  readonly #frames = new Queue<number>();
  #head = 0;
  readonly #onRetire: (ring: Ring) => void;

  constructor(memory: OwnMemory, start: number, onRetire: (ring: Ring) => void) {
    this.memory = memory;
    this.#start = start;
    this.#end = memory.bytes.length;
    this.size = this.#end - start;
    this.#onRetire = onRetire;
  }

  /** Forgets the frames whose sends have completed, and returns whether that was all of them. */
  drain(completed: number): boolean {
    const frames = this.#frames;
    while (frames.size > 0 && frames.first! <= completed) frames.drop(2);
    return frames.size === 0;
  }

  /** The offset of `length` free bytes, or -1. */
  reserve(length: number, completed: number): number {
    let from = this.#start;
    let to = this.#end;
    if (!this.drain(completed)) {
      const head = this.#head;
      const tail = this.#frames.at(1);
      if (head <= tail || to - head < length) to = tail;
      if (head <= tail || to !== tail) from = head;
    }
    this.room = to - from;
    return to - from >= length ? from : -1;
  }

  /** Records that send number `send` uses `length` bytes, at least one, at the offset that was reserved. */
  use(offset: number, length: number, send: number): void {
    this.#frames.push(send);
    this.#frames.push(offset);
    this.#head = offset + length + CACHE_LINE - 1 & -CACHE_LINE;
  }

  retire(): void {
    this.#onRetire(this);
  }
}

/** The send buffers of one connection. */
export class SendBuffers {
  readonly #link: Link;
  readonly #rings: Elastic<Ring>;
  #retired: Ring[] = [];

  /** The smallest ring lies in `memory`, from `start` on. Both are multiples of 64. `onUse` is {@link Elastic}'s. */
  constructor(link: Link, memory: OwnMemory, start: number, onUse: () => void) {
    const onRetire = (ring: Ring): void => void this.#retired.push(ring);
    this.#link = link;
    this.#rings = new Elastic(new Ring(memory, start, onRetire), link.maxSend, onUse, (level) => {
      const larger = link.allocateSpare(SIZES[level - 1]);
      return larger && new Ring(larger, 0, onRetire);
    });
  }

  get ring(): Ring {
    return this.#rings.current;
  }

  get resting(): boolean {
    return this.#rings.resting && this.#retired.length === 0;
  }

  /** Counts the bytes of a message that have been copied in. It may change {@link ring}, so no frame may be open. */
  note(length: number): void {
    if (length > SHORT_MESSAGE) this.#rings.note(length, 1);
    if (this.#retired.length > 0) this.#closeRetired();
  }

  trim(): void {
    this.#rings.trim();
    this.#closeRetired();
  }

  #closeRetired(): void {
    const idle = this.#retired.filter((ring) => ring.drain(this.#link.completed));
    this.#retired = this.#retired.filter((ring) => !idle.includes(ring));
    for (const { memory } of idle) memory.close();
  }
}
