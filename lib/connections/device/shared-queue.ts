/** A completion queue that the connections of one thread on one device share. It grows and shrinks with their number. */

import { type Alarm, alarmOf, type CompletionQueue, type Device, maxCqDepthOf } from "../below.ts";

/** The entries that one connection can need: one for every request that it can post, so the queue cannot overrun. */
export const ENTRIES = 112;

/** How many connections the smallest queue has room for. */
const FEWEST = 4;

export class SharedQueue {
  readonly cq: CompletionQueue;
  /** How many connections use it. */
  members = 0;
  armed = false;
  failed = false;
  #capacity: number;
  #resizable = true;
  #keptAlive = false;
  readonly #alarm: Alarm;

  /** Has room for `wanted` connections, or for one if memory is short. */
  constructor(device: Device, wanted: number, onEvent: () => void, onFailure: (cause: Error) => void) {
    this.#capacity = Math.max(1, Math.min(Math.max(wanted, FEWEST), mostOn(device)));
    try {
      this.cq = device.createCompletionQueue({ depth: this.#capacity * ENTRIES });
    } catch {
      this.cq = device.createCompletionQueue({ depth: (this.#capacity = 1) * ENTRIES });
    }
    this.#alarm = alarmOf(this.cq, () => (this.armed = false, onEvent()), onFailure);
  }

  /** Makes room for one more connection, and returns whether it could. Not every device can resize a queue. */
  makeRoom(): boolean {
    if (this.failed) return false;
    return this.members < this.#capacity || this.#resize(Math.min(2 * this.#capacity, mostOn(this.cq.device)));
  }

  /** Gives back memory once most of its connections have gone. */
  shrink(): void {
    if (this.#capacity > FEWEST && 4 * this.members <= this.#capacity) this.#resize(this.#capacity >> 1);
  }

  #resize(capacity: number): boolean {
    if (!this.#resizable || capacity === this.#capacity) return false;
    try {
      this.cq.resize(capacity * ENTRIES);
    } catch {
      return this.#resizable = false;
    }
    this.#capacity = capacity;
    return true;
  }

  arm(): void {
    if (!this.armed) this.#alarm.arm();
    this.armed = true;
  }

  keepAlive(on: boolean): void {
    if (this.#keptAlive !== on) this.#alarm.keepAlive(this.#keptAlive = on);
  }
}

function mostOn(device: Device): number {
  return Math.floor(maxCqDepthOf(device) / ENTRIES);
}
