/** The receiving half of the framed protocol: its buffers, the messages that come, and the answers to offers. */

import { protocolError } from "../errors.ts";
import type { Terms } from "../wire/handshake.ts";
import { type FlowRecords, type MessageRecords, RecordParser, RecordType, writeHeader } from "../wire/records.ts";
import { Grants } from "./credits.ts";
import { Elastic, LEVELS, LONG_MESSAGE } from "./elastic.ts";
import { Inbox, type InboxOwner } from "./inbox.ts";
import type { Link } from "./link.ts";
import type { OwnMemory } from "./memory.ts";
import { Pool, type Slot } from "./pool.ts";

/** The most credit records in one frame, so that the smallest frame has room left. */
const MAX_CREDIT_RECORDS = 4;

/** The most bytes that {@link Receiver.writeGrants} writes. */
export const MAX_GRANTS = 8 * (MAX_CREDIT_RECORDS + 2);

/** How many credits the peer gets between direct transfers, before each of which it must use them all up. */
const FEW_CREDITS = 3;

/** One short message in this many is counted towards larger buffers, and stands for them all. */
const SAMPLE = 8;

/** A stretch of a message that the peer has offered to send straight into the reader's region. */
interface Offer {
  readonly length: number;
  readonly chunkSize: number;
  /** "waiting" for a reader, "overdue" once that has taken too long, and "accepted" once its receives are posted. */
  state: "waiting" | "overdue" | "accepted";
  /** Once it is accepted: how many of this side's own buffers are posted before its receives. */
  slotsAhead: number;
  /** How many of its chunks have come, and how many bytes. */
  chunks: number;
  arrived: number;
}

export class Receiver implements InboxOwner, MessageRecords {
  readonly inbox: Inbox = new Inbox(this);
  readonly grants: Grants;
  offer: Offer | null = null;
  /** Whether the peer must be asked to use up receives that are too large, since they cannot be taken back. */
  reclaiming = false;
  /** The list of posted buffers: its length, its ends, and the first that the peer has not been told of. */
  #posted = 0;
  #oldest: Slot | null = null;
  #newest: Slot | null = null;
  #firstUngranted: Slot | null = null;
  /** Whether the last message came by a direct transfer. */
  #direct = false;
  /** The current one of `#pools`. */
  #pool: Pool;
  readonly #parser: RecordParser;
  readonly #link: Link;
  readonly #pools: Elastic<Pool>;

  /** Posts the first receives, which lie at the start of `memory`, and counts them as granted. */
  constructor(link: Link, memory: OwnMemory, terms: Terms, sender: FlowRecords, onUse: () => void) {
    const base = this.#pool = new Pool(memory, terms.credits, terms.receiveSize);
    this.#link = link;
    this.#parser = new RecordParser(this, sender);
    this.grants = new Grants(terms);
    this.#pools = new Elastic(base, link.maxSend, onUse, (level) => {
      const { count, size } = LEVELS[level];
      const larger = link.allocateSpare(count * size);
      return larger && new Pool(larger, count, size);
    });
    this.refill(true);
    this.#grantRun();
  }

  set takesOffers(value: boolean) {
    this.#parser.takesOffers = value;
  }

  get resting(): boolean {
    return this.#pools.resting;
  }

  trim(): void {
    if (this.#pools.trim()) this.reclaiming = true;
    this.#pool = this.#pools.current;
    this.inbox.evacuate();
  }

  /** Posts free buffers. Unless `all` is set, they wait until they are worth a call or the peer needs them. */
  refill(all: boolean): void {
    const { free, count } = this.#pool;
    const { grants } = this;
    const wanted = Math.min(free, (this.#direct ? FEW_CREDITS : count) - this.#posted);
    if (wanted > 0 && (all || 3 * wanted >= count || wanted + grants.ungranted >= grants.credits)) this.#post(wanted);
  }

  #post(count: number): void {
    const pool = this.#pool;
    const link = this.#link;
    let last = this.#oldest === null ? null : this.#newest;
    for (let i = 0; i < count; i++) {
      const slot = pool.take();
      link.postReceive(slot.memory, slot.offset, pool.size);
      if (last === null) this.#oldest = slot;
      else last.next = slot;
      if (i === 0) this.#firstUngranted ??= slot;
      last = slot;
    }
    this.#newest = last;
    this.#posted += count;
    this.grants.ungranted += count;
  }

  /** Grants the oldest ungranted receive and those of its size that follow. Returns how many. */
  #grantRun(): number {
    const { pool } = this.#firstUngranted!;
    let count = 0;
    let slot = this.#firstUngranted;
    for (; slot !== null && slot.pool.size === pool.size; slot = slot.next) count++;
    this.#firstUngranted = slot;
    this.grants.grantCredits(count);
    return count;
  }

  /** Writes the records that grant what there is to grant, and returns where they end. */
  writeGrants(view: DataView, at: number): number {
    const { grants } = this;
    if (grants.ungranted === 0 && !this.reclaiming && !grants.due) return at;
    for (let i = 0; i < MAX_CREDIT_RECORDS && grants.ungranted > 0; i++) {
      const { size } = this.#firstUngranted!.pool;
      at = writeHeader(view, at, RecordType.credit, 0, this.#grantRun(), size);
    }
    if (grants.owedWindow > 0) at = writeHeader(view, at, RecordType.window, 0, 0, grants.grantWindow());
    if (!this.reclaiming || grants.ungranted > 0) return at;
    this.reclaiming = false;
    return writeHeader(view, at, RecordType.reclaim, 0, 0, this.#pool.size);
  }

  received(length: number): void {
    const { offer, inbox } = this;
    if (offer !== null && offer.state === "accepted" && offer.slotsAhead-- <= 0) return this.#chunkArrived(length);
    this.grants.frameArrived();
    const slot = this.#oldest!;
    inbox.hold(slot);
    this.#parser.parse(slot.memory.view, slot.offset, slot.offset + length);
    this.#oldest = slot.next;
    this.#posted--;
    inbox.release(slot);
  }

  onMessage(length: number, start: number, end: number): void {
    const { inbox } = this;
    this.grants.messageBegan(length);
    if (length > LONG_MESSAGE) this.#note(length, 1);
    else if (inbox.messagesReceived % SAMPLE === SAMPLE - 1) this.#note(length, SAMPLE);
    if (end - start < length) {
      inbox.begin(length);
      return inbox.append(this.#oldest!, start, end);
    }
    this.#direct = false;
    inbox.put(this.#oldest!, start, end);
  }

  onMore(start: number, end: number): void {
    this.#direct = false;
    this.#note(end - start, 1);
    this.inbox.append(this.#oldest!, start, end);
  }

  #note(length: number, count: number): void {
    this.#pools.note(length, count);
    this.#pool = this.#pools.current;
  }

  onOffer(missing: number, length: number, chunkSize: number): void {
    if (!this.inbox.assembling) {
      this.grants.messageBegan(missing);
      this.inbox.begin(missing);
    }
    this.offer = { length, chunkSize, state: "waiting", slotsAhead: 0, chunks: 0, arrived: 0 };
  }

  onEnd(): void {
    this.inbox.end();
  }

  onRead(length: number): void {
    this.grants.messageRead(length);
  }

  /** Whether there is an offer, and it is known how to answer it. */
  get answerDue(): boolean {
    const { offer, inbox } = this;
    if (offer === null || offer.state === "accepted") return false;
    return offer.state === "overdue" || inbox.discarding || inbox.destination !== undefined;
  }

  /** Writes the answer to the offer, and returns where it ends. Every posted receive must have been granted. */
  writeAnswer(view: DataView, at: number): number {
    const offer = this.offer!;
    const into = this.inbox.destination;
    if (!into?.memory || !this.#link.canUse(into.memory)) {
      this.offer = null;
      this.#parser.resume(0);
      return writeHeader(view, at, RecordType.decline, 0, 0, 0);
    }
    const { length, chunkSize } = offer;
    const start = into.offset + this.inbox.lend();
    for (let done = 0; done < length; done += chunkSize) {
      this.#link.postReceive(into.memory, start + done, Math.min(chunkSize, length - done));
    }
    offer.slotsAhead = this.#posted;
    offer.state = "accepted";
    this.#direct = true;
    return writeHeader(view, at, RecordType.accept, 0, 0, 0);
  }

  /** A sender that has lost its region leaves a chunk empty, and then all the later ones. */
  #chunkArrived(length: number): void {
    const offer = this.offer!;
    const start = offer.chunks++ * offer.chunkSize;
    const expected = offer.arrived === start ? Math.min(offer.chunkSize, offer.length - start) : 0;
    if (length !== 0 && length !== expected) {
      throw protocolError(`sent a chunk of ${length} bytes in place of ${expected}`);
    }
    offer.arrived += length;
    if (start + offer.chunkSize < offer.length) return;
    this.offer = null;
    this.#parser.resume(offer.arrived);
    this.inbox.takeBack(offer.arrived);
  }
}
