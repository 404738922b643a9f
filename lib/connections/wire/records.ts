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
} as const;

/** Types from here up are for later releases. A receiver passes over those that it does not know. */
const FIRST_OPTIONAL = 0x80;

/** The flag of a message or its continuation which says that the frame ends before the message does. */
export const CUT = 1;

export const HEADER_SIZE = 8;
const [TYPE, FLAGS, COUNT, VALUE] = [0, 1, 2, 4];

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

/** Hears the records of frames, in order. Any method may throw to refuse one. */
export interface RecordHandler {
  /** A message of `length` bytes begins, and `start` to `end` of the frame is its first part, or all of it. */
  onMessage(length: number, start: number, end: number): void;
  /** The next part of the message that was cut. */
  onMore(start: number, end: number): void;
  onCredit(count: number, size: number): void;
  onWindow(bytes: number): void;
  onReclaim(size: number): void;
  onEnd(): void;
  onClose(): void;
}

/** Splits frames into records, and checks all that needs no knowledge of credits. It trusts nothing that it reads. */
export class RecordParser {
  readonly #handler: RecordHandler;
  /** The bytes that the message in progress still lacks. */
  #missing = 0;
  #ended = false;
  #closed = false;

  constructor(handler: RecordHandler) {
    this.#handler = handler;
  }

  /** Parses the first `length` bytes of `view`. Throws `EPROTO` at the first record that breaks the format. */
  parse(view: DataView, length: number): void {
    for (let at = 0; at < length;) {
      if (this.#closed) throw protocolError("sent a record after it had closed");
      const start = at + HEADER_SIZE;
      if (start > length) throw protocolError("sent a frame that ends inside a record's header");
      const type = view.getUint8(at + TYPE);
      const value = view.getUint32(at + VALUE);
      let end = start;
      if (type === RecordType.message || type === RecordType.more) {
        end = this.#part(type === RecordType.message, (view.getUint8(at + FLAGS) & CUT) !== 0, value, start, length);
      } else if (type >= FIRST_OPTIONAL) end = payloadEnd(value, start, length);
      else this.#control(type, view.getUint16(at + COUNT), value);
      at = nextRecord(end);
    }
  }

  #part(first: boolean, cut: boolean, value: number, start: number, length: number): number {
    if (this.#ended) throw protocolError("sent a message after it had ended its side");
    if (first && this.#missing > 0) throw this.#unfinished("began a message");
    if (!first && (this.#missing === 0 || value !== this.#missing)) {
      throw protocolError(`continued a message with ${value} bytes to go, when ${this.#missing} were missing`);
    }
    const end = cut ? length : payloadEnd(value, start, length);
    if (cut && (value <= end - start || end === start)) {
      throw protocolError(`cut a message with ${value} bytes to go after ${end - start} of them`);
    }
    this.#missing = value - (end - start);
    if (first) this.#handler.onMessage(value, start, end);
    else this.#handler.onMore(start, end);
    return end;
  }

  #control(type: number, count: number, value: number): void {
    const handler = this.#handler;
    switch (type) {
      case RecordType.credit:
        return handler.onCredit(count, value);
      case RecordType.window:
        return handler.onWindow(value);
      case RecordType.reclaim:
        return handler.onReclaim(value);
      case RecordType.end:
        if (this.#ended) throw protocolError("ended its side twice");
        if (this.#missing > 0) throw this.#unfinished("ended its side");
        this.#ended = true;
        return handler.onEnd();
      case RecordType.close:
        this.#closed = true;
        return handler.onClose();
      default:
        throw protocolError(`sent a record of the unknown type ${type}`);
    }
  }

  #unfinished(what: string): Error {
    return protocolError(`${what} while its last message lacked ${this.#missing} bytes`);
  }
}

function payloadEnd(claimed: number, start: number, length: number): number {
  if (claimed <= length - start) return start + claimed;
  throw protocolError(`overstated a length: it claimed ${claimed} bytes, and the frame holds ${length - start}`);
}
