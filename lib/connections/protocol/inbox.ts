/**
 * Messages that have arrived, and the calls that wait for them. A message stays in the receive buffers that it came in
 * until a reader says where it is to go, so that it is copied once at most.
 */

import { connectionError } from "../errors.ts";
import { Call, Line } from "./calls.ts";
import { type Span, uninitialized } from "./memory.ts";
import type { Slot } from "./pool.ts";

/** Bytes in a receive buffer: `start` to `end` of its memory. */
interface Piece {
  readonly slot: Slot;
  readonly start: number;
  readonly end: number;
  next: Piece | null;
}

/** A message is in `bytes`, as far as it has come, or else in `pieces`. */
interface Contents {
  readonly length: number;
  bytes: Uint8Array | null;
  pieces: Piece | null;
}

/** One that is whole and unread. */
interface Message extends Contents {
  next: Message | null;
}

/** A call for a message. A subclass may give the program something else than the message itself. */
export class Reader<T = unknown> extends Call<T> {
  declare readonly borrows: boolean;
  declare readonly into: Span | null;

  constructor(borrows: boolean, into: Span | null) {
    super();
    this.borrows = borrows;
    this.into = into;
  }

  /** Takes the message, or null after the last. */
  give(message: Uint8Array | null): void {
    this.resolve(message as T);
  }
}

/** The message that is arriving in parts. */
class Assembly implements Contents {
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
function whole(bytes: Uint8Array, { length }: Contents): Uint8Array {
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

/** The line of readers. There are readers only while there is no whole message. */
export class Inbox extends Line<Reader> {
  /** The list of unread messages: its ends, and the first that may still be in receive buffers. */
  #oldest: Message | null = null;
  #newest: Message | null = null;
  #recent: Message | null = null;
  #assembly: Assembly | null = null;
  #loan: Slot | null = null;
  #failure: { reason: unknown } | null = null;
  /** Whether the peer has said that no more will come. */
  ended = false;
  /** How many receive buffers are kept from the device. */
  held = 0;
  messagesReceived = 0;
  bytesReceived = 0;
  readonly #owner: InboxOwner;
  /** Whether messages are dropped as they come. */
  discarding = false;
  /** Runs the step that follows a signal. That step may throw, or leave something to flush. */
  onAbort: (step: () => void) => void = (step) => step();

  constructor(owner: InboxOwner) {
    super();
    this.#owner = owner;
  }

  get waiting(): boolean {
    return this.first !== null;
  }

  /** Whether a {@link serve} would only wait, and so leave nothing to flush. */
  get bare(): boolean {
    return this.#oldest === null && this.#loan === null && this.#assembly === null;
  }

  /** Whether a message, or a part of one, has come that no call has asked for. */
  get unread(): boolean {
    return this.#oldest !== null || this.#assembly?.reader === null;
  }

  /** Whether a message has begun and is not whole. */
  get assembling(): boolean {
    return this.#assembly !== null;
  }

  get bytesUnread(): number {
    let sum = 0;
    for (let message = this.#oldest; message !== null; message = message.next) sum += message.length;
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

  /** Gives `reader` the next message, now or when it comes. */
  serve(reader: Reader, signal: AbortSignal | undefined): void {
    const message = this.tryTake(reader.borrows, reader.into);
    if (message !== undefined) return reader.give(message);
    if (this.ended) return reader.give(null);
    if (this.#failure !== null) return reader.reject(this.#failure.reason);
    this.push(reader);
    if (signal !== undefined) this.#listen(reader, signal);
    if (this.#assembly !== null) this.#assign(this.#assembly);
  }

  /** The next message if it has come whole, and otherwise undefined. What was borrowed before goes back. */
  tryTake(borrows: boolean, into: Span | null): Uint8Array | undefined {
    if (this.#loan !== null) this.#endLoan();
    return this.#oldest === null ? undefined : this.#takeFirst(borrows, into);
  }

  #listen(reader: Reader, signal: AbortSignal): void {
    reader.listen(signal, () => this.onAbort(() => this.#cancel(reader, signal.reason)));
  }

  #takeFirst(borrows: boolean, into: Span | null): Uint8Array {
    const message = this.#oldest!;
    const { length, pieces } = message;
    if (into !== null && length > into.bytes.length) throw tooShort(into, length);
    let result: Uint8Array;
    if (pieces !== null && pieces.next === null) {
      result = this.#readPiece(pieces.slot, pieces.start, pieces.end, borrows, into);
      this.release(pieces.slot);
    } else if (into === null) result = message.bytes ?? this.#moveTo(message, allocate(length), length);
    else result = (this.#moveTo(message, into.bytes, length), filled(into, length));
    this.#dropOldest();
    return result;
  }

  #dropOldest(): void {
    const message = this.#oldest!;
    if (this.#recent === message) this.#recent = message.next;
    if ((this.#oldest = message.next) === null) this.#newest = null;
    // Once it is in the old generation, it would keep all later ones from being collected young.
    message.next = null;
    this.#owner.onRead(message.length);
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
  #moveTo<T extends Uint8Array | null>(message: Contents, target: T, arrived: number): T {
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
    let reader = this.first;
    for (; reader !== null && reader.into !== null && length > reader.into.bytes.length; reader = this.first) {
      this.remove(reader);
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
      reader.give(this.#readPiece(slot, start, end, reader.borrows, reader.into));
      this.remove(reader);
    } else if (!this.discarding) {
      this.hold(slot);
      return this.#keep({ length, bytes: null, pieces: { slot, start, end, next: null }, next: null });
    }
    this.#owner.onRead(length);
  }

  #keep(message: Message): void {
    if (this.#newest === null) this.#oldest = message;
    else this.#newest.next = message;
    this.#newest = message;
    this.#recent ??= message;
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
      this.remove(reader);
      reader.give(reader.into === null ? bytes : filled(reader.into, length));
    } else if (!this.discarding) return this.#keep({ length, bytes, pieces, next: null });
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
    this.remove(reader);
    reader.reject(reason);
    if (assembly?.reader !== reader) return;
    assembly.reader = null;
    if (this.discarding || this.#failure !== null) return void (assembly.bytes = null);
    if (reader.into !== null) this.#moveTo(assembly, allocate(assembly.length), assembly.arrived);
    this.#assign(assembly);
  }

  /** Copies unread messages out of their receive buffers. A loan from a retired pool, which is not filled again, ends. */
  evacuate(): void {
    for (let message = this.#recent; message !== null; message = message.next) {
      if (message.pieces !== null) this.#moveTo(message, allocate(message.length), message.length);
    }
    this.#recent = null;
    const assembly = this.#assembly;
    if (assembly?.pieces) this.#moveTo(assembly, allocate(assembly.length), assembly.arrived);
    if (this.#loan?.pool.retired) this.#endLoan();
  }

  /** Gives null to every reader, once the messages that are left have been read. */
  end(): void {
    this.ended = true;
    for (let reader = this.first; reader !== null; reader = this.first) {
      this.remove(reader);
      reader.give(null);
    }
  }

  /** Rejects every reader, once the messages that are left have been read, unless the end has come already. */
  fail(reason: unknown): void {
    this.#failure ??= { reason };
    for (let reader = this.first, next; reader !== null; reader = next) {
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
    while (this.#oldest !== null) {
      this.#moveTo(this.#oldest, null, 0);
      this.#dropOldest();
    }
    if (this.#assembly?.reader === null) this.#moveTo(this.#assembly, null, 0);
  }
}
