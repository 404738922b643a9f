/** rdma-ffi's own protocol: messages of any size, packed into frames under flow control. */

import { connectionError, peerClosedError, protocolError } from "../errors.ts";
import type { Terms } from "../wire/handshake.ts";
import { CUT, HEADER_SIZE, nextRecord, RecordParser, RecordType, writeHeader } from "../wire/records.ts";
import type { RecordHandler } from "../wire/records.ts";
import { Allowance, Grants } from "./credits.ts";
import { Inbox, type InboxOwner } from "./inbox.ts";
import { type Link, MAX_SENDS, type Protocol } from "./link.ts";
import { Outbox, type Outgoing } from "./outbox.ts";
import { ElasticPool, type Slot } from "./pool.ts";
import { Queue } from "./queue.ts";

// An idle connection has only the small buffers, 192 KiB, which leaves 64 KiB for the device's queues. A large buffer
// takes a message of 64 KiB with the records that go before it.
const SMALL = { size: 8 * 1024, receives: 16, sends: 8 };
const LARGE = { size: 64 * 1024 + 64, count: 16 };

/** With this many frames in flight, a short frame waits for the next completion, and later messages join it. */
const EAGER_FRAMES = 4;

/** The most credit records in one frame, so that the smallest frame has room left. */
const MAX_CREDIT_RECORDS = 4;

/** How far an end or a close has got. */
const [UNASKED, QUEUED, POSTED] = [0, 1, 2];

export class FramedProtocol implements Protocol, RecordHandler, InboxOwner {
  readonly inbox: Inbox = new Inbox(this);
  readonly outbox: Outbox = new Outbox();
  /** What this side offers in its hello. */
  readonly terms: Terms;
  sendLimit = 0;
  peerClosed = false;
  turnedAway = false;
  readonly #link: Link;
  readonly #parser = new RecordParser(this);
  readonly #grants: Grants;
  #allowance!: Allowance;

  readonly #receiveBuffers: ElasticPool;
  readonly #receives = new Queue<Slot>();
  /** The frame that is being parsed. */
  #arrived!: Slot;
  /** The message that is arriving in parts. */
  #assembly: Uint8Array | null = null;
  #assembled = 0;
  #reclaiming = false;

  readonly #sendBuffers: ElasticPool;
  readonly #sends = new Queue<Slot | null>();
  /** The frame that is being filled, whose credit is spent. */
  #frame: Slot | null = null;
  #frameEnd = 0;
  #frameCapacity = 0;
  /** How many more sends must complete before all that the program sent has been acknowledged. */
  #unacknowledged = 0;
  #end = UNASKED;
  #close = UNASKED;

  /** Posts the first receives. Nothing else may be called before {@link start}. */
  constructor(link: Link, maxMessageSize: number, receiveWindow: number) {
    const grow = () => link.createSparePool(LARGE.count, LARGE.size);
    this.#link = link;
    this.#receiveBuffers = new ElasticPool(link.createPool(SMALL.receives, SMALL.size), grow);
    this.#sendBuffers = new ElasticPool(link.createPool(SMALL.sends, SMALL.size), grow);
    this.terms = { credits: SMALL.receives, receiveSize: SMALL.size, maxMessageSize, receiveWindow };
    this.#grants = new Grants({ ...this.terms, credits: 0 });
    this.#postReceives();
    this.#grants.grantCredits();
    link.commit();
  }

  /** Takes what the peer offered in its hello. */
  start(peer: Terms): void {
    this.#allowance = new Allowance(peer);
    this.sendLimit = Math.min(this.terms.maxMessageSize, peer.maxMessageSize);
  }

  sendEmptyFrame(): void {
    this.#allowance.spendCredit();
    this.#link.postSend(null, 0);
    this.#sends.push(null);
  }

  get delivered(): boolean {
    return this.#unacknowledged === 0 && this.#frame === null && this.outbox.empty && this.#end !== QUEUED;
  }

  get finished(): boolean {
    return this.#close === POSTED && this.#sends.size === 0;
  }

  get awaitsOnlyPeer(): boolean {
    if (this.#grants.due || this.#reclaiming || this.#allowance.mustSpend || this.#frame !== null) return false;
    return this.outbox.empty ? this.#unacknowledged === 0 : this.#allowance.credits <= 1;
  }

  end(): void {
    if (this.#end === UNASKED && this.#close === UNASKED) this.#end = QUEUED;
  }

  close(): void {
    if (this.#close === UNASKED) this.#close = QUEUED;
  }

  trim(): boolean {
    const buffers = this.#receiveBuffers;
    const changed = this.#sendBuffers.trim() || this.#sendBuffers.retired !== undefined;
    // A posted receive cannot be taken back, so the peer is asked to use the large ones up.
    if (buffers.trim()) this.#reclaiming = true;
    if (buffers.retired === undefined) return changed || this.#reclaiming;
    this.inbox.evacuate(buffers.retired);
    return true;
  }

  received(length: number): void {
    const slot = this.#arrived = this.#receives.shift()!;
    this.#grants.frameArrived();
    this.inbox.hold(slot);
    this.#parser.parse(slot.view, length);
    this.inbox.release(slot);
    this.#receiveBuffers.note(length);
  }

  onMessage(length: number, start: number, end: number): void {
    this.#grants.messageBegan(length);
    if (end - start === length) return this.inbox.putInPlace(this.#arrived, start, end);
    try {
      this.#assembly = new Uint8Array(length);
    } catch (cause) {
      throw connectionError("ENOMEM", `there is no memory for a message of ${length} bytes`, cause);
    }
    this.#assembled = 0;
    this.onMore(start, end);
  }

  onMore(start: number, end: number): void {
    const message = this.#assembly!;
    message.set(this.#arrived.bytes.subarray(start, end), this.#assembled);
    this.#assembled += end - start;
    if (this.#assembled < message.length) return;
    this.#assembly = null;
    this.inbox.put(message);
  }

  onCredit(count: number, size: number): void {
    this.#allowance.addCredits(count, size);
  }

  onWindow(bytes: number): void {
    this.#allowance.addWindow(bytes);
  }

  onReclaim(size: number): void {
    this.#allowance.reclaim(size);
  }

  onEnd(): void {
    this.inbox.end();
  }

  onClose(): void {
    // Only a side that is answering a close may leave a message unfinished.
    if (this.#assembly !== null && this.#close !== POSTED) throw protocolError("closed in the middle of a message");
    this.peerClosed = true;
    this.inbox.end();
    this.turnedAway = this.outbox.first !== undefined;
    if (this.turnedAway) this.outbox.fail(peerClosedError());
    if (this.#end === QUEUED) this.#end = UNASKED;
    this.close();
  }

  onRead(length: number): void {
    this.#grants.messageRead(length);
  }

  onFree(slot: Slot): void {
    this.#receiveBuffers.give(slot);
  }

  sent(): void {
    const slot = this.#sends.shift();
    if (slot) this.#sendBuffers.give(slot);
    if (this.#unacknowledged > 0) this.#unacknowledged--;
  }

  flush(): void {
    this.#postReceives();
    if (this.#close !== POSTED) {
      const { outbox } = this;
      for (let message = outbox.first; message !== undefined && this.#write(message); message = outbox.first) {
        outbox.written();
      }
      this.#writeControl();
    }
    this.#link.commit();
  }

  #postReceives(): void {
    const { free, size } = this.#receiveBuffers.current;
    while (free.length > 0) {
      const slot = free.pop()!;
      this.#link.postReceive(slot);
      this.#receives.push(slot);
      this.#grants.ungranted.push(size);
    }
  }

  /** Copies as much of `message` into frames as may go. Returns whether that was all of it. */
  #write(message: Outgoing): boolean {
    const { bytes, length } = message;
    if (!message.begun) {
      if (!this.#allowance.windowOpen) return false;
      if (this.#frame !== null && nextRecord(this.#frameEnd) + HEADER_SIZE + length > this.#frameCapacity) this.#post();
    }
    while (true) {
      // The last credit is kept for a grant, or two sides could each be left waiting for one from the other.
      if (this.#frame === null && !(this.#allowance.credits > 1 && this.#open())) return false;
      const frame = this.#frame!;
      const at = nextRecord(this.#frameEnd);
      const { copied } = message;
      const left = length - copied;
      const part = Math.min(left, this.#frameCapacity - at - HEADER_SIZE);
      const type = message.begun ? RecordType.more : RecordType.message;
      const start = writeHeader(frame.view, at, type, part < left ? CUT : 0, 0, left);
      frame.bytes.set(part === bytes.length ? bytes : bytes.subarray(copied, copied + part), start);
      if (!message.begun) this.#allowance.spendWindow(length);
      message.begun = true;
      message.copied += part;
      this.#frameEnd = start + part;
      this.#unacknowledged = this.#sends.size + 1;
      this.#sendBuffers.note(part + HEADER_SIZE);
      if (part === left) return true;
      this.#post();
    }
  }

  #writeControl(): void {
    const allowance = this.#allowance;
    const last = this.outbox.empty && (this.#end === QUEUED || this.#close === QUEUED);
    const due = last || this.#reclaiming || this.#grants.due;
    if (this.#frame !== null) {
      if (!due && this.#sends.size >= EAGER_FRAMES && 2 * this.#frameEnd < this.#frameCapacity) return;
      this.#post();
    }
    const grantsCredit = this.#grants.ungranted.size > 0;
    if (due && allowance.credits > (grantsCredit ? 0 : 1) && this.#open()) {
      if (last) this.#writeLast();
      this.#post();
    }
    while (allowance.mustSpend && allowance.credits > 1 && this.#sends.size < MAX_SENDS && this.#close !== POSTED) {
      this.sendEmptyFrame();
    }
  }

  #writeLast(): void {
    if (this.#end === QUEUED) {
      this.#control(RecordType.end, 0, 0);
      this.#end = POSTED;
      this.#unacknowledged = this.#sends.size + 1;
    }
    if (this.#close === QUEUED) {
      this.#control(RecordType.close, 0, 0);
      this.#close = POSTED;
    }
  }

  /** Spends a credit on a new frame, which starts with all that there is to grant. False if no buffer is free. */
  #open(): boolean {
    const { free, size } = this.#sendBuffers.current;
    if (free.length === 0 || this.#sends.size >= MAX_SENDS) return false;
    this.#frame = free.pop()!;
    this.#frameEnd = 0;
    this.#frameCapacity = Math.min(size, this.#allowance.spendCredit(), this.#link.maxFrame);
    const grants = this.#grants;
    for (let i = 0; i < MAX_CREDIT_RECORDS && grants.ungranted.size > 0; i++) {
      const receiveSize = grants.ungranted.first!;
      this.#control(RecordType.credit, grants.grantCredits(), receiveSize);
    }
    if (grants.owedWindow > 0) this.#control(RecordType.window, 0, grants.grantWindow());
    if (this.#reclaiming && grants.ungranted.size === 0) {
      this.#control(RecordType.reclaim, 0, SMALL.size);
      this.#reclaiming = false;
    }
    return true;
  }

  #control(type: number, count: number, value: number): void {
    this.#frameEnd = writeHeader(this.#frame!.view, this.#frameEnd, type, 0, count, value);
  }

  #post(): void {
    this.#link.postSend(this.#frame, this.#frameEnd);
    this.#sends.push(this.#frame);
    this.#frame = null;
  }
}
