/** `framing: false`: each message is one SEND and nothing else goes on the wire, so RNR retries are the flow control. */

import { MESSAGE_OVERHEAD } from "../wire/records.ts";
import { Inbox, type InboxOwner } from "./inbox.ts";
import { type Link, MAX_RECEIVES, MAX_SENDS, type Protocol } from "./link.ts";
import { Outbox } from "./outbox.ts";
import { ElasticPool, type Pool, type Slot } from "./pool.ts";
import { Queue } from "./queue.ts";

const RECEIVE_MEMORY = 128 * 1024;
/** One receive may be on loan, and the peer should still have more than one to send to. */
const MIN_RECEIVES = 3;
const SMALL = { size: 8 * 1024, count: 8 };
const LARGE = { size: 64 * 1024, count: 16 };

export class PlainProtocol implements Protocol, InboxOwner {
  readonly inbox: Inbox = new Inbox(this);
  readonly outbox: Outbox = new Outbox();
  readonly sendLimit: number;
  /** The only word of a close is the disconnection. */
  readonly peerClosed = false;
  readonly turnedAway = false;
  readonly awaitsOnlyPeer = false;
  readonly #link: Link;
  readonly #receiveBuffers: Pool;
  readonly #receives = new Queue<Slot>();
  readonly #sendBuffers: ElasticPool;
  readonly #sends = new Queue<Slot>();
  /** The registration of a message that fits no send buffer. Only one is in flight at a time. */
  #oversized: Pool | undefined;
  #window: number;
  #closing = false;

  constructor(link: Link, maxMessageSize: number, receiveWindow: number, receiveSize: number) {
    const receives = Math.max(MIN_RECEIVES, Math.min(MAX_RECEIVES, Math.floor(RECEIVE_MEMORY / receiveSize)));
    this.#link = link;
    this.sendLimit = maxMessageSize;
    this.#window = receiveWindow;
    this.#receiveBuffers = link.createPool(receives, receiveSize);
    const grow = () => link.createSparePool(LARGE.count, LARGE.size);
    this.#sendBuffers = new ElasticPool(link.createPool(SMALL.count, SMALL.size), grow);
    this.flush();
  }

  get delivered(): boolean {
    return this.#sends.size === 0 && this.outbox.empty;
  }

  get finished(): boolean {
    return this.#closing && this.delivered;
  }

  /** Plain SENDs have no way to say it. */
  end(): void {}

  close(): void {
    this.#closing = true;
  }

  trim(): boolean {
    return this.#sendBuffers.trim();
  }

  received(length: number): void {
    this.#window -= length + MESSAGE_OVERHEAD;
    this.inbox.putInPlace(this.#receives.shift()!, 0, length);
  }

  onRead(length: number): void {
    this.#window += length + MESSAGE_OVERHEAD;
  }

  onFree(slot: Slot): void {
    this.#receiveBuffers.free.push(slot);
  }

  sent(): void {
    const slot = this.#sends.shift()!;
    if (slot.pool !== this.#oversized) return this.#sendBuffers.give(slot);
    this.#oversized = undefined;
    slot.pool.memory.close();
  }

  flush(): void {
    const { outbox } = this;
    const { free } = this.#receiveBuffers;
    while (free.length > 0 && this.#window > 0) {
      const slot = free.pop()!;
      this.#link.postReceive(slot);
      this.#receives.push(slot);
    }
    for (let message = outbox.first; message !== undefined && this.#sends.size < MAX_SENDS; message = outbox.first) {
      const { bytes, length } = message;
      let slot: Slot | undefined;
      try {
        slot = this.#bufferFor(length);
      } catch (reason) {
        outbox.refuse(reason); // It could not be registered, which is no fault of the connection's.
        continue;
      }
      if (slot === undefined) break;
      slot.bytes.set(bytes.subarray(0, length));
      this.#link.postSend(slot, length);
      this.#sends.push(slot);
      this.#sendBuffers.note(length);
      outbox.written();
    }
    this.#link.commit();
  }

  #bufferFor(length: number): Slot | undefined {
    const pool = this.#sendBuffers.current;
    if (length <= pool.size) return pool.free.pop();
    if (this.#oversized !== undefined) return undefined;
    return (this.#oversized = this.#link.createPool(1, length)).free.pop();
  }
}
