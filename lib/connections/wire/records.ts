/** A frame is one SEND, and holds records. docs/wire-format.md is the specification. */

import { protocolError } from "../errors.ts";

export const RecordType = {
  message: 1,
  more: 2,
  credit: 3,
  window: 4,
  reclaim: 5,
  end: 6,
  close: 7,
  offer: 8,
  accept: 9,
  decline: 10,
} as const;

/** Types from here up are for later releases. A receiver passes over those that it does not know. */
const FIRST_OPTIONAL = 0x80;

/** The flag of a message or its continuation which says that the frame ends before the message does. */
export const CUT = 1;

export const HEADER_SIZE = 8;
const [TYPE, FLAGS, COUNT, VALUE] = [0, 1, 2, 4];

export const OFFER_SIZE = 16;
const [OFFER_LENGTH, OFFER_CHUNK_SIZE] = [8, 12];
/** The most chunks of one offer, each of which takes a receive. */
export const MAX_CHUNKS = 16;

/** What a message takes from the window beyond its length, so that empty ones cannot fill memory either. */
export const MESSAGE_OVERHEAD = 256;

/** Where a record starts, if the one before it ends at `end`. */
export function nextRecord(end: number): number {
  return end + 7 & ~7;
}

/** Writes a record's header at `at`, and returns where it ends. */
export function writeHeader(
  view: DataView,
  at: number,
  type: number,
  flags: number,
  count: number,
  value: number,
): number {
  view.setUint8(at + TYPE, type);
  view.setUint8(at + FLAGS, flags);
  view.setUint16(at + COUNT, count);
  view.setUint32(at + VALUE, value);
  return at + HEADER_SIZE;
}

/** Writes an offer at `at`, and returns where it ends. `missing` counts all the bytes that the message still lacks. */
export function writeOffer(view: DataView, at: number, missing: number, length: number, chunkSize: number): number {
  writeHeader(view, at, RecordType.offer, 0, 0, missing);
  view.setUint32(at + OFFER_LENGTH, length);
  view.setUint32(at + OFFER_CHUNK_SIZE, chunkSize);
  return at + OFFER_SIZE;
}

/** Is told of the records that bring messages, in order. Any method may throw to refuse one. */
export interface MessageRecords {
  /** A message of `length` bytes begins, and `start` to `end` of the view is its first part, or all of it. */
  onMessage(length: number, start: number, end: number): void;
  /** The next part of the message that was cut. */
  onMore(start: number, end: number): void;
  /** The next `length` of the `missing` bytes of a message are offered. This begins the message if none is under way. */
  onOffer(missing: number, length: number, chunkSize: number): void;
  onEnd(): void;
}

/** Is told of the records that say what this side may send. Any method may throw to refuse one. */
export interface FlowRecords {
  onCredit(count: number, size: number): void;
  onWindow(bytes: number): void;
  onReclaim(size: number): void;
  onAnswer(accepted: boolean): void;
  onClose(): void;
}

/** Splits frames into records, and checks all that needs no knowledge of credits. It trusts nothing that it reads. */
export class RecordParser {
  /** Whether the feature of direct transfers is in force. */
  takesOffers = false;
  readonly #messages: MessageRecords;
  readonly #flow: FlowRecords;
  /** The bytes that the message in progress still lacks. */
  #missing = 0;
  /** What the peer may send: anything, no message until its offer has been dealt with, no message at all, or nothing. */
  #state: "open" | "offered" | "ended" | "closed" = "open";

  constructor(messages: MessageRecords, flow: FlowRecords) {
    this.#messages = messages;
    this.#flow = flow;
  }

  /** Parses the frame from `at`, a multiple of 8, to `limit`. Throws `EPROTO` at a record that breaks the format. */
  parse(view: DataView, at: number, limit: number): void {
    while (at < limit) {
      if (this.#state === "closed") throw protocolError("sent a record after it had closed");
      const start = at + HEADER_SIZE;
      if (start > limit) throw protocolError("sent a frame that ends inside a record's header");
      const type = view.getUint8(at + TYPE);
      const value = view.getUint32(at + VALUE);
      let end = start;
      if (type === RecordType.message || type === RecordType.more) {
        end = this.#part(type === RecordType.message, (view.getUint8(at + FLAGS) & CUT) !== 0, value, start, limit);
      } else if (type === RecordType.credit) this.#flow.onCredit(view.getUint16(at + COUNT), value);
      else if (type === RecordType.window) this.#flow.onWindow(value);
      else if (type === RecordType.offer && this.takesOffers) end = this.#offer(view, at, value, limit);
      else if (type >= FIRST_OPTIONAL) end = payloadEnd(value, start, limit);
      else this.#control(type, value);
      at = nextRecord(end);
    }
  }

  /** Records that an offer has been dealt with, and that `arrived` bytes of the message came by it. */
  resume(arrived: number): void {
    this.#missing -= arrived;
    if (this.#state === "offered") this.#state = "open";
  }

  /** Checks that a message may begin now, or go on with `missing` bytes to come. */
  #checkOrder(first: boolean, missing: number): void {
    if (this.#state === "ended") throw protocolError("sent a message after it had ended its side");
    if (this.#state === "offered") throw protocolError("went on with a message before its offer had been dealt with");
    if (first && this.#missing > 0) throw this.#unfinished("began a message");
    if (!first && (this.#missing === 0 || missing !== this.#missing)) {
      throw protocolError(`continued a message with ${missing} bytes to go, when ${this.#missing} were missing`);
    }
  }

  #part(first: boolean, cut: boolean, value: number, start: number, limit: number): number {
    if (!first || this.#missing > 0 || this.#state !== "open") this.#checkOrder(first, value);
    const end = cut ? limit : payloadEnd(value, start, limit);
    if (cut && (value <= end - start || end === start)) {
      throw protocolError(`cut a message with ${value} bytes to go after ${end - start} of them`);
    }
    this.#missing = value - (end - start);
    if (first) this.#messages.onMessage(value, start, end);
    else this.#messages.onMore(start, end);
    return end;
  }

  #offer(view: DataView, at: number, missing: number, limit: number): number {
    if (at + OFFER_SIZE > limit) throw protocolError("sent a frame that ends inside an offer");
    this.#checkOrder(this.#missing === 0, missing);
    const length = view.getUint32(at + OFFER_LENGTH);
    const chunkSize = view.getUint32(at + OFFER_CHUNK_SIZE);
    if (length === 0 || length > missing || length > MAX_CHUNKS * chunkSize) {
      throw protocolError(`offered ${length} of ${missing} bytes in chunks of ${chunkSize}`);
    }
    this.#missing = missing;
    this.#state = "offered";
    this.#messages.onOffer(missing, length, chunkSize);
    return at + OFFER_SIZE;
  }

  #control(type: number, value: number): void {
    if (type === RecordType.reclaim) return this.#flow.onReclaim(value);
    if ((type === RecordType.accept || type === RecordType.decline) && this.takesOffers) {
      return this.#flow.onAnswer(type === RecordType.accept);
    }
    if (type === RecordType.close) {
      this.#state = "closed";
      return this.#flow.onClose();
    }
    if (type !== RecordType.end) throw protocolError(`sent a record of the unknown type ${type}`);
    if (this.#state === "ended") throw protocolError("ended its side twice");
    if (this.#missing > 0) throw this.#unfinished("ended its side");
    this.#state = "ended";
    this.#messages.onEnd();
  }

  #unfinished(what: string): Error {
    return protocolError(`${what} while its last message lacked ${this.#missing} bytes`);
  }
}

function payloadEnd(claimed: number, start: number, limit: number): number {
  if (claimed <= limit - start) return start + claimed;
  throw protocolError(`overstated a length: it claimed ${claimed} bytes, and the frame holds ${limit - start}`);
}
