/**
 * Messages that have arrived, and the calls that wait for them. A message stays in the receive buffers that it came in
 * until a reader says where it is to go, so that it is copied once at most.
 */

import { connectionError } from "../errors.ts";
import { Call, Line } from "./calls.ts";
import { type Span, uninitialized } from "./memory.ts";
import type { Slot } from "./pool.ts";
import { Queue } from "./queue.ts";

/** Bytes in a receive buffer: `start` to `end` of its memory. */
interface Piece {
  readonly slot: Slot;
  readonly start: number;
  readonly end: number;
  next: Piece | null;
}

/** A message is in `bytes`, as far as it has come, or else in `pieces`. */
interface Message {
  readonly length: number;
  bytes: Uint8Array | null;
  pieces: Piece | null;
}

class Reader extends Call<Uint8Array | null> {
  declare readonly borrows: boolean;
  declare readonly into: Span | null;

  constructor(borrows: boolean, into: Span | null) {
    super();
    this.borrows = borrows;
    this.into = into;
  }
}

/** The message that is arriving in parts. */
class Assembly implements Message {
  readonly length: number;
  bytes: Uint8Array | null = null;
  pieces: Piece | null = null;
  lastPiece: Piece | null = null;
  arrived = 0;
  /** The reader that it is for. If that has an `into`, `bytes` is that. */
  reader: Reader | null = null;
  /** Whether the device has receives in the reader's memory. */
  lent = false;
  /** Why the reader gave up meanwhile. */
  cancelled: { reason: unknown } | null = null;

  constructor(length: number) {
    this.length = length;
  }
}

function allocate(length: number): Uint8Array {
  try {
    return uninitialized(length);
  } catch (cause) {
    throw connectionError("ENOMEM", `there is no memory for a message of ${length} bytes`, cause);
  }
}

function tooShort({ bytes }: Span, length: number): RangeError {
  return new RangeError(`the next message has ${length} bytes, and into has ${bytes.length}. It is still unread`);
}

/** Checks that the array which a message is being gathered in can still hold it. */
function whole(bytes: Uint8Array, { length }: Message): Uint8Array {
  if (bytes.length >= length) return bytes;
  throw new TypeError("the buffer of into was transferred or shrunk during its receive");
}

/** The part of `into` that a message has filled, as a view that the program may keep. */
function filled({ bytes, memory, offset }: Span, length: number): Uint8Array {
  return memory === null ? bytes.subarray(0, length) : memory.lendable.subarray(offset, offset + length);
}

/** Is told what reading frees. */
export interface InboxOwner {
  /** A message has been read or dropped. */
  onRead(length: number): void;
}

export class Inbox {
  /** Whether the peer has said that no more will come. */
  ended = false;
  /** Whether messages are dropped as they come. */
  discarding = false;
  /** How many receive buffers are kept from the device. */
  held = 0;
  messagesReceived = 0;
  bytesReceived = 0;
  /** Runs the step that follows a signal. That step may throw, or leave something to flush. */
  onAbort: (step: () => void) => void = (step) => step();
  readonly #owner: InboxOwner;
  readonly #messages = new Queue<Message>();
  /** How many of the newest messages may still be in receive buffers. */
  #recent = 0;
  /** There are readers only while there is no whole message. */
  readonly #readers = new Line<Reader>();
  #assembly: Assembly | null = null;
  #loan: Slot | null = null;
  #failure: { reason: unknown } | null = null;

  constructor(owner: InboxOwner) {
    this.#owner = owner;
  }

  get waiting(): boolean {
    return this.#readers.first !== null;
  }

  /** Whether a {@link take} would only wait, and so leave nothing to flush. */
  get bare(): boolean {
    return this.#messages.size === 0 && this.#loan === null && this.#assembly === null;
  }

  /** Whether a message, or a part of one, has come that no call has asked for. */
  get unread(): boolean {
    return this.#messages.size > 0 || this.#assembly?.reader === null;
  }

  /** Whether a message has begun and is not whole. */
  get assembling(): boolean {
    return this.#assembly !== null;
  }

  get bytesUnread(): number {
    let sum = 0;
    for (let i = 0; i < this.#messages.size; i++) sum += this.#messages.at(i).length;
    return sum;
  }

  #count(length: number): void {
    this.messagesReceived++;
    this.bytesReceived += length;
  }

  hold(slot: Slot): void {
    if (slot.holds++ === 0) this.held++;
  }

  release(slot: Slot): void {
    if (--slot.holds > 0) return;
    this.held--;
    slot.pool.give(slot);
  }

  /** The next message, or null after the last. What was borrowed before goes back. */
  take(borrows: boolean, into: Span | null, signal: AbortSignal | undefined): Promise<Uint8Array | null> {
    if (this.#loan !== null) this.#endLoan();
    if (this.#messages.size > 0) return Promise.resolve(this.#takeFirst(borrows, into));
    if (this.ended) return Promise.resolve(null);
    if (this.#failure !== null) return Promise.reject(this.#failure.reason);
    const reader = new Reader(borrows, into);
    this.#readers.push(reader);
    if (signal !== undefined) this.#listen(reader, signal);
    if (this.#assembly !== null) this.#assign(this.#assembly);
    return reader.promise;
  }

  /** The next message if it has come whole, and otherwise undefined. */
  tryTake(borrows: boolean): Uint8Array | undefined {
    if (this.#messages.size === 0) return undefined;
    if (this.#loan !== null) this.#endLoan();
    return this.#takeFirst(borrows, null);
  }

  #listen(reader: Reader, signal: AbortSignal): void {
    reader.listen(signal, () => this.onAbort(() => this.#cancel(reader, signal.reason)));
  }

  #takeFirst(borrows: boolean, into: Span | null): Uint8Array {
    const message = this.#messages.first!;
    const { length, pieces } = message;
    if (into !== null && length > into.bytes.length) throw tooShort(into, length);
    let result: Uint8Array;
    if (pieces !== null && pieces.next === null) {
      result = this.#readPiece(pieces.slot, pieces.start, pieces.end, borrows, into);
      this.release(pieces.slot);
    } else if (into === null) result = message.bytes ?? this.#moveTo(message, allocate(length), length);
    else result = (this.#moveTo(message, into.bytes, length), filled(into, length));
    this.#messages.shift();
    this.#owner.onRead(length);
    return result;
  }

  #readPiece(slot: Slot, start: number, end: number, borrows: boolean, into: Span | null): Uint8Array {
    const { memory } = slot;
    if (into !== null) {
      if (end > start) into.bytes.set(memory.bytes.subarray(start, end));
      return filled(into, end - start);
    }
    // Only one buffer is ever on loan, or calls made side by side could borrow them all.
    if (!borrows || this.#loan !== null) return memory.bytes.slice(start, end);
    this.hold(this.#loan = slot);
    return memory.lendable.subarray(start, end);
  }

  #endLoan(): void {
    this.release(this.#loan!);
    this.#loan = null;
  }

  /** Moves the `arrived` bytes of a message to `target`, or drops them if that is null. */
  #moveTo<T extends Uint8Array | null>(message: Message, target: T, arrived: number): T {
    if (message.bytes !== null) target?.set(whole(message.bytes, message).subarray(0, arrived));
    for (let piece = message.pieces, at = 0; piece !== null; at += piece.end - piece.start, piece = piece.next) {
      target?.set(piece.slot.memory.bytes.subarray(piece.start, piece.end), at);
      this.release(piece.slot);
    }
    message.pieces = null;
    message.bytes = target;
    return target;
  }

  /** The first reader that has room for `length` bytes. Those before it are rejected. */
  #readerFor(length: number): Reader | null {
    let reader = this.#readers.first;
    for (; reader !== null && reader.into !== null && length > reader.into.bytes.length; reader = this.#readers.first) {
      this.#readers.remove(reader);
      reader.reject(tooShort(reader.into, length));
    }
    return reader;
  }

  /** Adds a message that lies whole in a receive buffer. */
  put(slot: Slot, start: number, end: number): void {
    const length = end - start;
    const reader = this.#readerFor(length);
    this.#count(length);
    if (reader !== null) {
      reader.resolve(this.#readPiece(slot, start, end, reader.borrows, reader.into));
      this.#readers.remove(reader);
    } else if (!this.discarding) {
      this.hold(slot);
      return this.#keep({ length, bytes: null, pieces: { slot, start, end, next: null } });
    }
    this.#owner.onRead(length);
  }

  #keep(message: Message): void {
    this.#messages.push(message);
    if (this.#recent < this.#messages.size) this.#recent++;
  }

  /** Begins a message that comes in parts. */
  begin(length: number): void {
    this.#assign(this.#assembly = new Assembly(length));
  }

  /** Gives the message to the first reader, if it has none yet. */
  #assign(assembly: Assembly): void {
    if (assembly.reader !== null) return;
    const reader = assembly.reader = this.#readerFor(assembly.length);
    if (reader === null || (reader.into === null && assembly.bytes !== null)) return;
    this.#moveTo(assembly, reader.into?.bytes ?? allocate(assembly.length), assembly.arrived);
  }

  /** Adds a part that lies in a receive buffer. */
  append(slot: Slot, start: number, end: number): void {
    const assembly = this.#assembly!;
    const { bytes } = assembly;
    if (bytes !== null) whole(bytes, assembly).set(slot.memory.bytes.subarray(start, end), assembly.arrived);
    else if (!this.discarding) {
      const piece = { slot, start, end, next: null };
      this.hold(slot);
      if (assembly.pieces === null) assembly.pieces = piece;
      else assembly.lastPiece!.next = piece;
      assembly.lastPiece = piece;
    }
    this.#arrived(assembly, end - start);
  }

  #arrived(assembly: Assembly, count: number): void {
    const { length, reader, bytes, pieces } = assembly;
    if ((assembly.arrived += count) < length) return;
    this.#assembly = null;
    this.#count(length);
    if (reader !== null) {
      this.#readers.remove(reader);
      reader.resolve(reader.into === null ? bytes : filled(reader.into, length));
    } else if (!this.discarding) return this.#keep({ length, bytes, pieces });
    this.#owner.onRead(length);
  }

  /** Where the message in progress is to go: the reader's `into`, null if it has none, or undefined with no reader. */
  get destination(): Span | null | undefined {
    return this.#assembly?.reader?.into;
  }

  /** Lets the device fill the next bytes of the {@link destination}. Returns how far into it they start. */
  lend(): number {
    this.#assembly!.lent = true;
    return this.#assembly!.arrived;
  }

  /** Records that the device has filled `count` of those bytes, and has no more receives there. */
  takeBack(count: number): void {
    const assembly = this.#assembly!;
    const { reader, cancelled } = assembly;
    assembly.lent = false;
    assembly.cancelled = null;
    this.#arrived(assembly, count);
    if (cancelled !== null && this.#assembly !== null) this.#cancel(reader!, cancelled.reason);
  }

  /** Rejects a reader, as soon as the device has let go of its memory. What had come for it is kept for the next. */
  #cancel(reader: Reader, reason: unknown): void {
    const assembly = this.#assembly;
    if (assembly?.reader === reader && assembly.lent) return void (assembly.cancelled ??= { reason });
    this.#readers.remove(reader);
    reader.reject(reason);
    if (assembly?.reader !== reader) return;
    assembly.reader = null;
    if (this.discarding || this.#failure !== null) return void (assembly.bytes = null);
    if (reader.into !== null) this.#moveTo(assembly, allocate(assembly.length), assembly.arrived);
    this.#assign(assembly);
  }

  /** Copies unread messages out of their receive buffers. A loan from a retired pool, which is not filled again, ends. */
  evacuate(): void {
    const messages = this.#messages;
    for (let i = Math.max(0, messages.size - this.#recent); i < messages.size; i++) {
      const message = messages.at(i);
      if (message.pieces !== null) this.#moveTo(message, allocate(message.length), message.length);
    }
    this.#recent = 0;
    const assembly = this.#assembly;
    if (assembly?.pieces) this.#moveTo(assembly, allocate(assembly.length), assembly.arrived);
    if (this.#loan?.pool.retired) this.#endLoan();
  }

  /** Gives null to every reader, once the messages that are left have been read. */
  end(): void {
    this.ended = true;
    for (let reader = this.#readers.first; reader !== null; reader = this.#readers.first) {
      this.#readers.remove(reader);
      reader.resolve(null);
    }
  }

  /** Rejects every reader, once the messages that are left have been read, unless the end has come already. */
  fail(reason: unknown): void {
    this.#failure ??= { reason };
    for (let reader = this.#readers.first, next; reader !== null; reader = next) {
      next = reader.next;
      this.#cancel(reader, reason);
    }
  }

  /** Records that the queue pair is gone, and with it any receives in a reader's memory. */
  stopped(): void {
    if (this.#assembly?.lent) this.takeBack(0);
  }

  /** Drops what is unread, and all that comes later. */
  discard(): void {
    this.discarding = true;
    for (let message = this.#messages.shift(); message; message = this.#messages.shift()) {
      this.#moveTo(message, null, 0);
      this.#owner.onRead(message.length);
    }
    if (this.#assembly?.reader === null) this.#moveTo(this.#assembly, null, 0);
  }
}
