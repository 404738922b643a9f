/**
 * rdma-ffi's own protocol. It has a way for each size of message: a short one is copied into a frame, a long one is cut
 * over many, and a long one in a region is offered to the peer, which can have it sent straight into a region.
 */

import { peerClosedError, protocolError } from "../errors.ts";
import { Feature, type Terms } from "../wire/handshake.ts";
import {
  CUT,
  type FlowRecords,
  HEADER_SIZE,
  MAX_CHUNKS,
  nextRecord,
  OFFER_SIZE,
  RecordType,
  writeHeader,
  writeOffer,
} from "../wire/records.ts";
import { Allowance } from "./credits.ts";
import { LEVELS } from "./elastic.ts";
import type { Inbox } from "./inbox.ts";
import type { Link, Protocol } from "./link.ts";
import type { Span } from "./memory.ts";
import { MIN_DIRECT, Outbox, type Outgoing } from "./outbox.ts";
import { MAX_GRANTS, Receiver } from "./receiver.ts";
import { SendBuffers } from "./ring.ts";

/** What an idle connection registers: its receives, and the smallest ring in the rest. */
const BASE_MEMORY = 32 * 1024;

/** The longest SEND of a direct transfer. Every port takes this much, and each one shows that the peer is alive. */
const MAX_CHUNK = 4 * 1024 * 1024;

/** How far an end or a close has got. */
const [UNASKED, QUEUED, POSTED] = [0, 1, 2];

/** A stretch of a region that has been offered to the peer. */
interface Offer {
  readonly message: Outgoing;
  readonly part: Span;
  readonly chunkSize: number;
  /** The bytes whose chunks have yet to be posted. */
  left: number;
  /** Once it is accepted: how many credits lie before the peer's receives for it. Until then, -1. */
  creditsAhead: number;
}

export class FramedProtocol implements Protocol, FlowRecords {
  // What every message needs comes first, so that it shares few lines of the CPU's cache.
  readonly inbox: Inbox;
  readonly outbox: Outbox = new Outbox();
  readonly #link: Link;
  readonly #receiver: Receiver;
  #allowance: Allowance;
  sendLimit = 0;
  lastVital = 0;
  /** The number of the last send that carried a message or the end. */
  #lastData = 0;
  /** Whether only a message or the peer's need of grants can give {@link flush} something to write. */
  #calm = true;
  awaitsSends = false;
  peerClosed = false;
  needsTrimming = false;
  ended = false;
  turnedAway = false;
  /** What this side offers in its hello. */
  readonly terms: Terms;
  readonly #buffers: SendBuffers;
  #makesOffers = false;
  #offer: Offer | null = null;

  /** The frame that is being filled: where it starts in the ring, or -1, how far it is filled, and how far it may be. */
  #start = -1;
  #at = 0;
  #limit = 0;
  #end = UNASKED;
  #close = UNASKED;

  /** Posts the first receives. Nothing else may be called before {@link start}. */
  constructor(link: Link, maxMessageSize: number, receiveWindow: number) {
    const { count, size } = LEVELS[0];
    const memory = link.allocate(BASE_MEMORY);
    this.terms = { credits: count, receiveSize: size, maxMessageSize, receiveWindow };
    this.#link = link;
    this.#allowance = new Allowance({ ...this.terms, credits: 0 });
    const onUse = () => this.needsTrimming = true;
    this.#buffers = new SendBuffers(link, memory, count * size, onUse);
    this.#receiver = new Receiver(link, memory, this.terms, this, onUse);
    this.inbox = this.#receiver.inbox;
    link.commit();
  }

  /** Takes what the peer offered in its hello, and the features that both hellos set. */
  start(peer: Terms, features: number): void {
    this.#allowance = new Allowance(peer);
    this.sendLimit = Math.min(this.terms.maxMessageSize, peer.maxMessageSize);
    this.#makesOffers = this.#receiver.takesOffers = (features & Feature.direct) !== 0;
  }

  get delivered(): boolean {
    return this.#lastData <= this.#link.delivered && this.outbox.empty && this.#end !== QUEUED;
  }

  get finished(): boolean {
    return this.#close === POSTED && this.lastVital <= this.#link.delivered;
  }

  /** An offer of the peer's that waits for the program to say where the message is to go. */
  get unansweredOffer(): object | null {
    const { offer } = this.#receiver;
    return offer?.state === "waiting" ? offer : null;
  }

  /** Has that message come in frames after all. */
  stopWaitingForReader(): void {
    if (this.unansweredOffer !== null) this.#receiver.offer!.state = "overdue";
  }

  end(): void {
    this.ended = true;
    this.#calm = false;
    if (this.#end === UNASKED && this.#close === UNASKED) this.#end = QUEUED;
  }

  close(): void {
    this.#calm = false;
    if (this.#close === UNASKED) this.#close = QUEUED;
  }

  trim(): void {
    this.#buffers.trim();
    this.#receiver.trim();
    this.#calm = false;
    this.needsTrimming = !this.#receiver.resting || !this.#buffers.resting;
  }

  received(length: number): void {
    this.#receiver.received(length);
  }

  onCredit(count: number, size: number): void {
    this.#allowance.addCredits(count, size);
  }

  onWindow(bytes: number): void {
    this.#allowance.addWindow(bytes);
    if (!this.outbox.empty && this.#allowance.windowOpen) this.outbox.endStall();
  }

  onReclaim(size: number): void {
    this.#allowance.reclaim(size);
    this.#calm = false;
  }

  onAnswer(accepted: boolean): void {
    const offer = this.#offer;
    if (offer === null || offer.creditsAhead >= 0) throw protocolError("answered an offer that had not been made");
    if (accepted) return void (offer.creditsAhead = this.#allowance.credits);
    offer.message.copies = true;
    this.#offer = null;
  }

  onClose(): void {
    // Only a side that is answering a close may leave a message unfinished.
    if (this.inbox.assembling && this.#close !== POSTED) throw protocolError("closed in the middle of a message");
    this.peerClosed = true;
    if (!this.inbox.assembling) this.inbox.end();
    this.turnedAway = !this.outbox.empty;
    if (this.turnedAway) this.outbox.fail(peerClosedError());
    if (this.#end === QUEUED) this.#end = UNASKED;
    this.close();
  }

  /** Nearly every message goes this way, so it does in one piece what the outbox's way does in steps. */
  trySend(bytes: Uint8Array): boolean {
    const { length } = bytes;
    const allowance = this.#allowance;
    const link = this.#link;
    if (!this.outbox.empty || !allowance.windowOpen || allowance.credits <= 1 || link.sendRoom === 0) return false;
    if (length > this.sendLimit) return false;
    if (MAX_GRANTS + HEADER_SIZE + length > link.maxShort) return this.#sendFromRing(bytes);
    link.sendShort(this.#writeFrame(link.short, 0, bytes));
    this.lastVital = this.#lastData = link.posted;
    return true;
  }

  #sendFromRing(bytes: Uint8Array): boolean {
    const link = this.#link;
    const { ring } = this.#buffers;
    const needed = MAX_GRANTS + HEADER_SIZE + bytes.length;
    const start = needed > this.#allowance.size || needed > link.maxSend ? -1 : ring.reserve(needed, link.completed);
    if (start < 0) return false;
    this.#start = start;
    this.#at = this.#writeFrame(ring.memory, start, bytes);
    this.#postData();
    link.commit();
    return true;
  }

  /** Writes and pays for a frame of one whole message, and returns where it ends. */
  #writeFrame({ view, bytes }: Link["short"], start: number, message: Uint8Array): number {
    const { length } = message;
    const receiver = this.#receiver;
    const header = receiver.grants.ungranted === 0 ? start : receiver.writeGrants(view, start);
    const payload = writeHeader(view, header, RecordType.message, 0, 0, length);
    if (length > 0) bytes.set(message, payload);
    this.#allowance.spendCredit();
    this.#allowance.spendWindow(length);
    this.outbox.count(length);
    return payload + length;
  }

  flush(): void {
    const receiver = this.#receiver;
    receiver.refill(false);
    if (!this.#calm || !this.outbox.empty || receiver.offer !== null || receiver.grants.due) this.#writeAll();
    this.#link.commit();
  }

  #writeAll(): void {
    const { outbox } = this;
    this.awaitsSends = false;
    outbox.takeBack(this.#link.completed);
    if (this.#close !== POSTED && (this.#offer === null || this.#fillAcceptedOffer(this.#offer))) {
      if (!outbox.empty) this.#writeMessages();
      this.#writeControl();
    }
    if (!outbox.idle || this.#link.sendRoom === 0) this.awaitsSends = true;
    this.#calm = !this.awaitsSends && this.#offer === null && this.#end !== QUEUED && this.#close === UNASKED &&
      !this.#receiver.reclaiming && this.#allowance.reclaimed === 0;
  }

  /** Sends a frame with nothing in it. */
  sendEmptyFrame(): void {
    this.#allowance.spendCredit();
    this.#sendNothing();
  }

  #sendNothing(): void {
    this.#link.postSend(this.#buffers.ring.memory, 0, 0);
  }

  #writeMessages(): void {
    const { outbox } = this;
    for (let message = outbox.next(); message !== null && this.#write(message); message = outbox.next()) {
      outbox.written(message);
    }
    if (this.#start >= 0) this.#postData();
  }

  /** Whether the next bytes of `message` are to be offered, and not copied. */
  #isDirect({ part, copies }: Outgoing): boolean {
    return part.memory !== null && part.length >= MIN_DIRECT && this.#makesOffers && !copies &&
      this.#link.canUse(part.memory);
  }

  /** Puts as much of `message` into frames as may go. Returns whether that was all of it. */
  #write(message: Outgoing): boolean {
    const allowance = this.#allowance;
    if (this.#offer !== null) return false;
    if (!(message.begun || allowance.windowOpen)) return this.outbox.stall(), false;
    while (true) {
      const { left } = message;
      const direct = left > 0 && this.#isDirect(message);
      const needed = direct ? OFFER_SIZE : HEADER_SIZE + left;
      if (this.#start >= 0 && nextRecord(this.#at) + needed > this.#limit) this.#postData();
      // The last credit is kept for a grant, or two sides could each be left waiting for one from the other.
      if (this.#start < 0 && !(allowance.credits > 1 && this.#open(MAX_GRANTS + needed))) return false;
      const type = message.begun ? RecordType.more : RecordType.message;
      if (!message.begun) allowance.spendWindow(left);
      message.begun = true;
      if (direct) return this.#makeOffer(message), false;

      const { view, bytes } = this.#buffers.ring.memory;
      const header = nextRecord(this.#at);
      let at = header + HEADER_SIZE;
      while (message.left > 0 && at < this.#limit && !this.#isDirect(message)) {
        at += message.copyPart(bytes, at, this.#limit - at);
      }
      writeHeader(view, header, type, message.left > 0 ? CUT : 0, 0, left);
      this.#at = at;
      if (message.left === 0) return true;
      this.#postData();
      // The rest is as good as sent, so the ring need not wait for it to grow.
      if (type === RecordType.message && !this.#isDirect(message)) this.#buffers.note(message.left);
    }
  }

  #makeOffer(message: Outgoing): void {
    const { part } = message;
    const chunkSize = Math.min(MAX_CHUNK, this.#link.maxSend);
    const left = Math.min(part.length - message.at, MAX_CHUNKS * chunkSize);
    this.#at = writeOffer(this.#buffers.ring.memory.view, nextRecord(this.#at), message.left, left, chunkSize);
    this.#offer = { message, part, chunkSize, left, creditsAhead: -1 };
  }

  /**
   * Receives are filled in order, so the credits before those of an accepted offer are used up first. Returns false
   * while that is under way, when no other frame may be sent.
   */
  #fillAcceptedOffer(offer: Offer): boolean {
    if (offer.creditsAhead < 0) return true;
    const link = this.#link;
    for (; offer.creditsAhead > 0; offer.creditsAhead--) {
      if (offer.creditsAhead === 1) this.#receiver.refill(true);
      if (offer.creditsAhead === 1 && this.#receiver.grants.ungranted > 0) {
        if (!this.#open(MAX_GRANTS)) return false;
        this.#post();
      } else if (this.#allowance.credits > 1 && link.sendRoom > 0) this.sendEmptyFrame();
      else return false;
    }
    const { message, part, chunkSize } = offer;
    for (; offer.left > 0; offer.left -= chunkSize) {
      if (link.sendRoom === 0) return false;
      // The send may have been aborted or refused since the offer, or its region closed.
      if (this.peerClosed || message.part !== part || !this.#isDirect(message)) this.#sendNothing();
      else {
        const length = Math.min(chunkSize, offer.left);
        link.postSend(part.memory!, part.offset + message.at, length);
        this.outbox.lend(message, this.lastVital = this.#lastData = link.posted);
        message.advance(length);
      }
    }
    this.#offer = null;
    if (message.left === 0) this.outbox.written(message);
    return true;
  }

  #writeControl(): void {
    const receiver = this.#receiver;
    const allowance = this.#allowance;
    if (receiver.offer !== null) this.#answerOffer();
    const last = (this.#end === QUEUED || this.#close === QUEUED) && this.outbox.empty;
    if (last || receiver.reclaiming || receiver.grants.due) {
      receiver.refill(true);
      const grantsCredit = receiver.grants.ungranted > 0;
      if (allowance.credits > (grantsCredit ? 0 : 1) && this.#open(MAX_GRANTS + 2 * HEADER_SIZE)) {
        if (last) this.#writeLast();
        this.#post();
      }
    }
    while (allowance.reclaimed > 0 && allowance.credits > 1 && this.#link.sendRoom > 0 && this.#close !== POSTED) {
      this.sendEmptyFrame();
    }
  }

  #answerOffer(): void {
    const receiver = this.#receiver;
    while (receiver.answerDue && this.#allowance.credits > 1 && this.#open(MAX_GRANTS + HEADER_SIZE)) {
      if (receiver.grants.ungranted === 0) {
        this.#at = receiver.writeAnswer(this.#buffers.ring.memory.view, this.#at);
      }
      this.#post();
    }
  }

  #writeLast(): void {
    const { view } = this.#buffers.ring.memory;
    this.lastVital = this.#link.posted + 1;
    if (this.#end === QUEUED) {
      this.#at = writeHeader(view, this.#at, RecordType.end, 0, 0, 0);
      this.#end = POSTED;
      this.#lastData = this.lastVital;
    }
    if (this.#close === QUEUED) {
      this.#at = writeHeader(view, this.#at, RecordType.close, 0, 0, 0);
      this.#close = POSTED;
    }
  }

  /**
   * Spends a credit on a new frame, which starts with all that there is to grant. It has room for `wanted` bytes, or is
   * as long as a frame may be. Returns false if the ring or the send queue is full.
   */
  #open(wanted: number): boolean {
    const link = this.#link;
    const { ring } = this.#buffers;
    const size = Math.min(this.#allowance.size, link.maxSend, ring.size);
    const start = link.sendRoom === 0 ? -1 : ring.reserve(Math.min(wanted, size), link.completed);
    if (start < 0) {
      this.awaitsSends = true;
      return false;
    }
    this.#allowance.spendCredit();
    this.#start = start;
    this.#limit = start + Math.min(size, ring.room);
    this.#at = this.#receiver.writeGrants(ring.memory.view, start);
    return true;
  }

  /** Posts the open frame, and returns its length. */
  #post(): number {
    const { ring } = this.#buffers;
    const length = this.#at - this.#start;
    this.#link.postSend(ring.memory, this.#start, length);
    if (length > 0) ring.use(this.#start, length, this.#link.posted);
    this.#start = -1;
    return length;
  }

  #postData(): void {
    this.#buffers.note(this.#post());
    this.lastVital = this.#lastData = this.#link.posted;
  }
}
