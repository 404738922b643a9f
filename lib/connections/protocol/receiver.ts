/** The receiving half of the framed protocol: its buffers, the messages that come, and the answers to offers. */

import { protocolError } from "../errors.ts";
import type { Terms } from "../wire/handshake.ts";
import { type FlowRecords, type MessageRecords, RecordParser, RecordType, writeHeader } from "../wire/records.ts";
import { Grants } from "./credits.ts";
import { Elastic, LEVELS } from "./elastic.ts";
import { Inbox, type InboxOwner } from "./inbox.ts";
import type { Link } from "./link.ts";
import type { OwnMemory } from "./memory.ts";
import { Pool, type Slot } from "./pool.ts";
import { Queue } from "./queue.ts";

/** The most credit records in one frame, so that the smallest frame has room left. */
const MAX_CREDIT_RECORDS = 4;

/** The most bytes that {@link Receiver.writeGrants} writes. */
export const MAX_GRANTS = 8 * (MAX_CREDIT_RECORDS + 2);

/** How many credits the peer gets between direct transfers, before each of which it must use them all up. */
const FEW_CREDITS = 3;

/** A stretch of a message that the peer has offered to send straight into the reader's region. */
interface Offer {
  readonly length: number;
  readonly chunkSize: number;
  /** "waiting" for a reader, "overdue" once that has taken too long, and "accepted" once its receives are posted. */
  state: "waiting" | "overdue" | "accepted";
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
  readonly #link: Link;
  readonly #parser: RecordParser;
  readonly #pools: Elastic<Pool>;
  /** The receives that are posted, in order. One in the program's memory is null. */
  readonly #posted = new Queue<Slot | null>();
  #ownPosted = 0;
  /** Whether the last message came by a direct transfer. */
  #direct = false;
  /** The frame that is being parsed. */
  #frame: Slot;

  /** Posts the first receives, which lie at the start of `memory`, and counts them as granted. */
  constructor(link: Link, memory: OwnMemory, terms: Terms, sender: FlowRecords) {
    const base = new Pool(memory, terms.credits, terms.receiveSize);
    this.#link = link;
    this.#frame = base.free[0];
    this.#parser = new RecordParser(this, sender);
    this.grants = new Grants(terms);
    this.#pools = new Elastic(base, link.maxSend, (level) => {
      const { count, size } = LEVELS[level];
      const larger = link.allocateSpare(count * size);
      return larger && new Pool(larger, count, size);
    });
    this.refill(true);
    this.grants.grantCredits();
  }

  set takesOffers(value: boolean) {
    this.#parser.takesOffers = value;
  }

  get resting(): boolean {
    return this.#pools.resting;
  }

  trim(): void {
    if (this.#pools.trim()) this.reclaiming = true;
    this.inbox.evacuate();
  }

  /** Posts free buffers. Unless `all` is set, they wait until they are worth a call or the peer needs them. */
  refill(all: boolean): void {
    const { free, count, size } = this.#pools.current;
    const { grants } = this;
    let wanted = Math.min(free.length, (this.#direct ? FEW_CREDITS : count) - this.#ownPosted);
    if (wanted <= 0 || !(all || 3 * wanted >= count || wanted + grants.ungranted.size >= grants.credits)) return;
    for (this.#ownPosted += wanted; wanted > 0; wanted--) {
      const slot = free.pop()!;
      this.#link.postReceive(slot.memory, slot.offset, size);
      this.#posted.push(slot);
      grants.ungranted.push(size);
    }
  }

  /** Writes the records that grant what there is to grant, and returns where they end. */
  writeGrants(view: DataView, at: number): number {
    const { grants } = this;
    const { ungranted } = grants;
    if (ungranted.size === 0 && !this.reclaiming && !grants.due) return at;
    for (let i = 0; i < MAX_CREDIT_RECORDS && ungranted.size > 0; i++) {
      const size = ungranted.at(0);
      at = writeHeader(view, at, RecordType.credit, 0, grants.grantCredits(), size);
    }
    if (grants.owedWindow > 0) at = writeHeader(view, at, RecordType.window, 0, 0, grants.grantWindow());
    if (!this.reclaiming || ungranted.size > 0) return at;
    this.reclaiming = false;
    return writeHeader(view, at, RecordType.reclaim, 0, 0, this.#pools.current.size);
  }

  received(length: number): void {
    const slot = this.#posted.shift()!;
    if (slot === null) return this.#chunkArrived(length);
    this.#ownPosted--;
    this.#frame = slot;
    this.grants.frameArrived();
    this.inbox.hold(slot);
    this.#parser.parse(slot.memory.view, slot.offset, slot.offset + length);
    this.inbox.release(slot);
  }

  onMessage(length: number, start: number, end: number): void {
    this.grants.messageBegan(length);
    this.#pools.note(length);
    if (end - start < length) {
      this.inbox.begin(length);
      return this.inbox.append(this.#frame, start, end);
    }
    this.#direct = false;
    this.inbox.put(this.#frame, start, end);
  }

  onMore(start: number, end: number): void {
    this.#direct = false;
    this.#pools.note(end - start);
    this.inbox.append(this.#frame, start, end);
  }

  onOffer(missing: number, length: number, chunkSize: number): void {
    if (!this.inbox.assembling) {
      this.grants.messageBegan(missing);
      this.inbox.begin(missing);
    }
    this.offer = { length, chunkSize, state: "waiting", chunks: 0, arrived: 0 };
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
      this.#posted.push(null);
    }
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
