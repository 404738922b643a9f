/** How long the engine polls in vain before it sleeps. Waking costs more than a short wait would have. */

/**
 * The shortest spin lasts this many milliseconds, and this many turns. The turns matter on a slow or emulated CPU, where
 * waking and the peer's answer take longer in the same proportion.
 */
const SHORTEST = { time: 0.05, turns: 64 };

/** How many times as long the longest is. */
const LONGEST = 16;

export class Spin {
  /** Set when a call has begun to wait, or something has completed. The spin then begins anew. */
  stirred = false;
  began = 0.5;
  #turns = 0;
  /** Its length, as a multiple of the shortest. */
  #length = 1;
  /** When the longest spin would have ended, if it is asleep with calls waiting. Otherwise -1. */
  #horizon = -1.5;

  /** Counts a turn, and returns whether another is likely to find something. */
  goesOn(now: number): boolean {
    if (this.stirred) {
      this.stirred = false;
      this.began = now;
      this.#turns = 0;
    }
    return ++this.#turns <= this.#length * SHORTEST.turns || now - this.began < this.#length * SHORTEST.time;
  }

  slept(now: number, waiting: boolean): void {
    this.#horizon = waiting ? now + (now - this.began) / this.#length * LONGEST : -1;
  }

  /** A sleep that the longest spin would have saved doubles the length, and any other halves it. */
  woke(now: number): void {
    if (this.#horizon < 0) return;
    this.#length = now < this.#horizon ? Math.min(2 * this.#length, LONGEST) : Math.max(this.#length >> 1, 1);
  }
}
