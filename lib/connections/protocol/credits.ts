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
  /** The size of each receive that has been granted, in the order in which they will be filled. */
  readonly #sizes = new Queue<number>();
  readonly #fullWindow: number;
  #window: number;
  #reclaimed = 0;

  constructor({ credits, receiveSize, receiveWindow }: Terms) {
    this.#window = this.#fullWindow = receiveWindow;
    this.addCredits(credits, receiveSize);
  }

  get credits(): number {
    return this.#sizes.size;
  }

  /** Whether a message may begin. One that has begun may always finish, however long it is. */
  get windowOpen(): boolean {
    return this.#window > 0;
  }

  /** Whether the peer has asked for credits to be spent even if there is nothing to send. */
  get mustSpend(): boolean {
    return this.#reclaimed > 0;
  }

  /** Spends a credit, and returns the longest that its frame may be. */
  spendCredit(): number {
    if (this.#reclaimed > 0) this.#reclaimed--;
    return this.#sizes.shift()!;
  }

  spendWindow(length: number): void {
    this.#window -= length + MESSAGE_OVERHEAD;
  }

  addCredits(count: number, size: number): void {
    if (size < MIN_RECEIVE_SIZE) {
      throw protocolError(`granted receives of ${size} bytes, and the least is ${MIN_RECEIVE_SIZE}`);
    }
    if (this.credits + count > MAX_CREDITS) throw protocolError(`granted more than ${MAX_CREDITS} credits at once`);
    for (let i = 0; i < count; i++) this.#sizes.push(size);
  }

  addWindow(bytes: number): void {
    this.#window += bytes;
    if (this.#window > this.#fullWindow) throw protocolError("gave back more of its window than had been used");
  }

  /** Marks every credit up to the last that is larger than `size`. */
  reclaim(size: number): void {
    let count = this.credits;
    while (count > 0 && this.#sizes.at(count - 1) <= size) count--;
    this.#reclaimed = count;
  }
}

/** What this side has allowed the peer to send, and what it has yet to tell it. */
export class Grants {
  /** The sizes of the receives that are posted and not granted. */
  readonly ungranted = new Queue<number>();
  /** The bytes of the window that have been read and not given back. */
  owedWindow = 0;
  readonly #terms: Terms;
  #credits: number;
  #window: number;

  constructor(terms: Terms) {
    this.#terms = terms;
    this.#credits = terms.credits;
    this.#window = terms.receiveWindow;
  }

  /**
   * Whether a frame should go out only to make grants. Credits wait until they would double what the peer has, since a
   * grant uses a credit too, and two sides that answered each one would never fall silent.
   */
  get due(): boolean {
    const credits = this.ungranted.size;
    const owed = this.owedWindow;
    return (credits > 0 && credits >= this.#credits) ||
      (owed > 0 && (this.#window <= 0 || owed >= this.#terms.receiveWindow / 4));
  }

  frameArrived(): void {
    if (--this.#credits < 0) throw protocolError("ignored its credits: it sent a frame when it had none");
  }

  messageBegan(length: number): void {
    const { maxMessageSize, receiveWindow } = this.#terms;
    if (length > maxMessageSize) {
      throw protocolError(`began a message of ${length} bytes, and maxMessageSize is ${maxMessageSize}`);
    }
    if (this.#window <= 0) {
      throw protocolError(`ignored its credits: it began a message when the window of ${receiveWindow} bytes was full`);
    }
    this.#window -= length + MESSAGE_OVERHEAD;
  }

  messageRead(length: number): void {
    this.owedWindow += length + MESSAGE_OVERHEAD;
  }

  /** Grants the oldest ungranted receive and those of its size that follow. Returns how many. */
  grantCredits(): number {
    const size = this.ungranted.first;
    let count = 0;
    for (; this.ungranted.size > 0 && this.ungranted.first === size; count++) this.ungranted.shift();
    this.#credits += count;
    return count;
  }

  /** Gives back what is owed of the window. Returns how much. */
  grantWindow(): number {
    const bytes = this.owedWindow;
    this.#window += bytes;
    this.owedWindow = 0;
    return bytes;
  }
}
