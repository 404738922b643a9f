/** `framing: false`: each message is one SEND and nothing else goes on the wire, so RNR retries are the flow control. */

import { MESSAGE_OVERHEAD } from "../wire/records.ts";
import { Inbox, type InboxOwner } from "./inbox.ts";
import { type Link, MAX_RECEIVES, type Protocol } from "./link.ts";
import type { OwnMemory } from "./memory.ts";
import { MIN_DIRECT, Outbox, type Outgoing } from "./outbox.ts";
import { Pool, type Slot } from "./pool.ts";
import { Queue } from "./queue.ts";
import { SendBuffers } from "./ring.ts";

const RECEIVE_MEMORY = 128 * 1024;
/** One receive may be on loan, and the peer should still have more than one to send to. */
const MIN_RECEIVES = 3;
const SEND_MEMORY = 64 * 1024;

export class PlainProtocol implements Protocol, InboxOwner {
  readonly inbox: Inbox = new Inbox(this);
  readonly outbox: Outbox = new Outbox();
  readonly sendLimit: number;
  ended = false;
  needsTrimming = false;
  /** The only word of a close is the disconnection. */
  readonly peerClosed = false;
  readonly turnedAway = false;
  readonly awaitsSends = true;
  readonly #link: Link;
  readonly #pool: Pool;
  readonly #posted = new Queue<Slot>();
  readonly #buffers: SendBuffers;
  /** The registration of a message that does not fit the ring, and the number of its send. There is one at a time. */
  #oversized: { memory: OwnMemory; send: number } | null = null;
  #window: number;
  #closing = false;

  constructor(link: Link, maxMessageSize: number, receiveWindow: number, receiveSize: number) {
    const receives = Math.max(MIN_RECEIVES, Math.min(MAX_RECEIVES, Math.floor(RECEIVE_MEMORY / receiveSize)));
    this.#link = link;
    this.sendLimit = maxMessageSize;
    this.#window = receiveWindow;
    this.#pool = new Pool(link.allocate(receives * receiveSize), receives, receiveSize);
    this.#buffers = new SendBuffers(link, link.allocate(SEND_MEMORY), 0, () => this.needsTrimming = true);
    this.flush();
  }

  get lastVital(): number {
    return this.#link.posted;
  }

  get delivered(): boolean {
    return this.#link.delivered === this.#link.posted && this.outbox.empty;
  }

  get finished(): boolean {
    return this.#closing && this.delivered;
  }

  /** Plain SENDs have no way to say it. */
  end(): void {
    this.ended = true;
  }

  close(): void {
    this.#closing = true;
  }

  trim(): void {
    this.#buffers.trim();
    this.needsTrimming = !this.#buffers.resting;
  }

  received(length: number): void {
    const slot = this.#posted.shift()!;
    this.#window -= length + MESSAGE_OVERHEAD;
    this.inbox.hold(slot);
    this.inbox.put(slot, slot.offset, slot.offset + length);
    this.inbox.release(slot);
  }

  onRead(length: number): void {
    this.#window += length + MESSAGE_OVERHEAD;
  }

  /** Every message goes through the outbox. */
  trySend(): boolean {
    return false;
  }

  flush(): void {
    const { outbox } = this;
    const link = this.#link;
    const pool = this.#pool;
    outbox.takeBack(link.completed);
    if (this.#oversized !== null && this.#oversized.send <= link.completed) {
      this.#oversized.memory.close();
      this.#oversized = null;
    }
    while (pool.free > 0 && this.#window > 0) {
      const slot = pool.take();
      link.postReceive(slot.memory, slot.offset, pool.size);
      this.#posted.push(slot);
    }
    for (let message = outbox.next(); message !== null && link.sendRoom > 0; message = outbox.next()) {
      if (!this.#send(message)) break;
    }
    link.commit();
  }

  /** Returns false if the message has to wait for memory. */
  #send(message: Outgoing): boolean {
    const link = this.#link;
    const { length, part } = message;
    const { ring } = this.#buffers;
    if (length >= MIN_DIRECT && part.length === length && part.memory !== null && link.canUse(part.memory)) {
      link.postSend(part.memory, part.offset, length);
      this.outbox.lend(message, link.posted);
    } else if (length <= ring.size) {
      const offset = ring.reserve(length, link.completed);
      if (offset < 0) return false;
      message.copyAll(ring.memory.bytes, offset);
      link.postSend(ring.memory, offset, length);
      if (length > 0) ring.use(offset, length, link.posted);
      this.#buffers.note(length);
    } else {
      if (this.#oversized !== null) return false;
      let memory: OwnMemory;
      try {
        memory = link.allocate(length);
      } catch (reason) {
        this.outbox.refuse(message, reason); // That is no fault of the connection's.
        return true;
      }
      message.copyAll(memory.bytes, 0);
      link.postSend(memory, 0, length);
      this.#oversized = { memory, send: link.posted };
    }
    message.begun = true;
    this.outbox.written(message);
    return true;
  }
}
