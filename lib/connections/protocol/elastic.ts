/** Sizes the buffers of one direction by its traffic. */

/**
 * The buffers at each level, as a count and a size. An idle connection has only the first, and a send buffer that
 * brings it to 32 KiB. The last holds as much as a 100 Gb/s link carries in a third of a millisecond. Each size has 64
 * bytes more than a round number, for the records that go before a message of that length.
 */
export const LEVELS = [
  { count: 6, size: 4 * 1024 + 64 },
  { count: 32, size: 8 * 1024 + 64 },
  { count: 16, size: 64 * 1024 + 64 },
  { count: 32, size: 128 * 1024 + 64 },
] as const;

/**
 * What one period must bring for levels 1, 2 and 3, in bytes of long messages. Many messages of any length also bring
 * level 1. Small buffers carry little in each round trip, so the first step must be within their reach on a slow link.
 */
const [SOME, BULK, FLOOD] = [32 * 1024, 256 * 1024, 16 * 1024 * 1024];
const MANY_MESSAGES = 32;
export const LONG_MESSAGE = 2048;

export interface Buffers {
  /** Called when it is no longer to be taken from. It gives back its memory as soon as that is out of use. */
  retire(): void;
}

/** The buffers that are always there, or larger ones while there is traffic for them. */
export class Elastic<T extends Buffers> {
  current: T;
  #level = 0;
  /** The highest level to try in this period. */
  #ceiling: number;
  #messages = 0;
  #bulk = 0;
  readonly #base: T;
  readonly #top: number;
  readonly #make: (level: number) => T | undefined;
  readonly #onUse: () => void;

  /**
   * `maxSend` is the longest that a frame can be. `onUse` is called at the first traffic of each period. `make` gives
   * undefined if there is no memory to spare.
   */
  constructor(base: T, maxSend: number, onUse: () => void, make: (level: number) => T | undefined) {
    this.current = this.#base = base;
    this.#ceiling = this.#top = maxSend <= LEVELS[1].size ? 1 : LEVELS.length - 1;
    this.#onUse = onUse;
    this.#make = make;
  }

  /** Whether it is at its smallest, and has seen nothing in this period. */
  get resting(): boolean {
    return this.#level === 0 && this.#messages === 0;
  }

  #wanted(): number {
    const bulk = this.#bulk;
    const level = bulk >= BULK ? (bulk >= FLOOD ? 3 : 2) : bulk >= SOME || this.#messages >= MANY_MESSAGES ? 1 : 0;
    return level < this.#ceiling ? level : this.#ceiling;
  }

  /** Counts a message or a part of one, or `count` short ones, and grows if the traffic calls for that. */
  note(length: number, count: number): void {
    if (this.#messages === 0) this.#onUse();
    if (this.#messages < MANY_MESSAGES) this.#messages += count;
    if (length > LONG_MESSAGE && this.#bulk < FLOOD) this.#bulk += length < FLOOD ? length : FLOOD;
    const wanted = this.#wanted();
    if (wanted > this.#level && !this.#move(wanted)) this.#ceiling = wanted - 1;
  }

  /** Ends a period, and shrinks to what that needed. Returns whether it did shrink. */
  trim(): boolean {
    this.#ceiling = this.#top;
    const wanted = this.#wanted();
    this.#messages = this.#bulk = 0;
    return wanted < this.#level && (this.#move(wanted) || this.#move(0));
  }

  #move(level: number): boolean {
    const next = level === 0 ? this.#base : this.#make(level);
    if (next === undefined) return false;
    if (this.current !== this.#base) this.current.retire();
    this.current = next;
    this.#level = level;
    return true;
  }
}
