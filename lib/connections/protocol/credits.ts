/**
 * The books of flow control, which has two levels. A credit is one posted receive, and every frame spends one, so no
 * SEND ever finds its peer unready. The window counts the bytes of messages that the program has not read. Since
 * credits come back whether or not the program reads, control records get past a reader that has stalled.
 */

import { protocolError } from "../errors.ts";
import { MAX_CREDITS, MIN_RECEIVE_SIZE, type Terms } from "../wire/handshake.ts";
import { MESSAGE_OVERHEAD } from "../wire/records.ts";
import { Queue } from "./queue.ts";

/** What the peer allows this side to send. */
export class Allowance {
  /** How many receives have been granted and not used. */
  credits = 0;
  /** The size of the oldest of those. */
  size = 0;
  /** How many of the oldest the peer has asked to have spent, even if there is nothing to send. */
  reclaimed = 0;
  #window: number;
  /** How many credits have that size, and then a count and a size for each later run of equal ones. */
  #run = 0;
  readonly #laterRuns = new Queue<number>();
  readonly #fullWindow: number;

  constructor({ credits, receiveSize, receiveWindow }: Terms) {
    this.#window = this.#fullWindow = receiveWindow;
    this.addCredits(credits, receiveSize);
  }

  /** Whether a message may begin. One that has begun may always finish, however long it is. */
  get windowOpen(): boolean {
    return this.#window > 0;
  }

  spendCredit(): void {
    this.credits--;
    if (this.reclaimed > 0) this.reclaimed--;
    if (--this.#run === 0 && this.credits > 0) this.#nextRun();
  }

  #nextRun(): void {
    this.#run = this.#laterRuns.shift()!;
    this.size = this.#laterRuns.shift()!;
  }

  spendWindow(length: number): void {
    this.#window -= length + MESSAGE_OVERHEAD;
  }

  addCredits(count: number, size: number): void {
    if (size < MIN_RECEIVE_SIZE) {
      throw protocolError(`granted receives of ${size} bytes, and the least is ${MIN_RECEIVE_SIZE}`);
    }
    if (this.credits + count > MAX_CREDITS) throw protocolError(`granted more than ${MAX_CREDITS} credits at once`);
    if (count === 0) return;
    if (this.credits === 0) this.size = size;
    if (size === this.size && this.#run === this.credits) this.#run += count;
    else {
      this.#laterRuns.push(count);
      this.#laterRuns.push(size);
    }
    this.credits += count;
  }

  addWindow(bytes: number): void {
    this.#window += bytes;
    if (this.#window > this.#fullWindow) throw protocolError("gave back more of its window than had been used");
  }

  /** Marks every credit up to the last that is larger than `size`. */
  reclaim(size: number): void {
    const runs = this.#laterRuns;
    this.reclaimed = this.size > size ? this.#run : 0;
    for (let i = 0, count = this.#run; i < runs.size; i += 2) {
      count += runs.at(i);
      if (runs.at(i + 1) > size) this.reclaimed = count;
    }
  }
}

/** What this side has allowed the peer to send, and what it has yet to tell it. */
export class Grants {
  /** How many credits the peer holds, as far as this side has seen. */
  credits = 0;
  /** The bytes of the window that have been read and not given back. */
  owedWindow = 0;
  /** How many receives are posted and not granted. */
  ungranted = 0;
  #window: number;
  readonly #fullWindow: number;
  readonly #maxMessageSize: number;

  constructor({ maxMessageSize, receiveWindow }: Terms) {
    this.#maxMessageSize = maxMessageSize;
    this.#window = this.#fullWindow = receiveWindow;
  }

  /**
   * Whether a frame should go out only to make grants. Credits wait until they would double what the peer has, since a
   * grant uses a credit too, and two sides that answered each one would never fall silent.
   */
  get due(): boolean {
    const { ungranted, owedWindow: owed } = this;
    return (ungranted > 0 && ungranted >= this.credits) ||
      (owed > 0 && (this.#window <= 0 || owed >= this.#fullWindow >> 2));
  }

  frameArrived(): void {
    if (--this.credits < 0) throw protocolError("ignored its credits: it sent a frame when it had none");
  }

  messageBegan(length: number): void {
    if (length > this.#maxMessageSize || this.#window <= 0) throw this.#refusal(length);
    this.#window -= length + MESSAGE_OVERHEAD;
  }

  #refusal(length: number): Error {
    return protocolError(
      length > this.#maxMessageSize
        ? `began a message of ${length} bytes, and maxMessageSize is ${this.#maxMessageSize}`
        : `ignored its credits: it began a message when the window of ${this.#fullWindow} bytes was full`,
    );
  }

  messageRead(length: number): void {
    this.owedWindow += length + MESSAGE_OVERHEAD;
  }

  grantCredits(count: number): void {
    this.ungranted -= count;
    this.credits += count;
  }

  /** Gives back what is owed of the window. Returns how much. */
  grantWindow(): number {
    const bytes = this.owedWindow;
    this.#window += bytes;
    this.owedWindow = 0;
    return bytes;
  }
}
