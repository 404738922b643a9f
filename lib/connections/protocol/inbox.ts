/** Messages that have arrived, and the calls that wait for them. */

import type { Pool, Slot } from "./pool.ts";
import { Queue } from "./queue.ts";

/** A message is `start` to `end` of the receive buffer that it came in, or else has memory of its own. */
interface Message {
  slot: Slot | null;
  start: number;
  end: number;
  bytes: Uint8Array | null;
}

interface Reader {
  readonly borrows: boolean;
  resolve(message: Uint8Array | null): void;
  reject(reason: unknown): void;
}

/** Hears what reading frees. */
export interface InboxOwner {
  /** A message has been read or dropped. */
  onRead(length: number): void;
  /** Nothing uses a receive buffer any more. */
  onFree(slot: Slot): void;
}

export class Inbox {
  /** Whether the peer has said that no more will come. */
  ended = false;
  /** How many receive buffers are kept from the device. */
  held = 0;
  /** Called when a reader gives up. */
  onAbort: () => void = () => {};
  readonly #owner: InboxOwner;
  readonly #messages = new Queue<Message>();
  /** How many of the newest messages may still be in a receive buffer. */
  #recent = 0;
  #readers: Reader[] = [];
  #loan: Slot | null = null;
  #discarding = false;
  #failure: { reason: unknown } | undefined;

  constructor(owner: InboxOwner) {
    this.#owner = owner;
  }

  get waiting(): boolean {
    return this.#readers.length > 0;
  }

  hold(slot: Slot): void {
    if (slot.holds++ === 0) this.held++;
  }

  release(slot: Slot): void {
    if (--slot.holds > 0) return;
    this.held--;
    this.#owner.onFree(slot);
  }

  /** Adds a message that lies in a receive buffer. It stays there for now, so that borrowing it costs no copy. */
  putInPlace(slot: Slot, start: number, end: number): void {
    this.hold(slot);
    this.#put({ slot, start, end, bytes: null });
  }

  put(bytes: Uint8Array): void {
    this.#put({ slot: null, start: 0, end: bytes.length, bytes });
  }

  #put(message: Message): void {
    if (this.#discarding) return this.#drop(message);
    const reader = this.#readers[0];
    if (reader !== undefined) {
      reader.resolve(this.#read(message, reader.borrows));
      this.#readers.shift();
    } else {
      this.#messages.push(message);
      this.#recent++;
    }
  }

  #drop({ slot, start, end }: Message): void {
    if (slot !== null) this.release(slot);
    this.#owner.onRead(end - start);
  }

  #read(message: Message, borrows: boolean): Uint8Array {
    const { slot, start, end } = message;
    let { bytes } = message;
    // Only one buffer is ever on loan, or calls made side by side could borrow them all.
    if (slot !== null && borrows && this.#loan === null) {
      this.hold(this.#loan = slot);
      bytes = slot.lend(start, end);
    } else if (slot !== null) bytes = slot.bytes.slice(start, end);
    this.#drop(message);
    return bytes!;
  }

  #endLoan(): void {
    const slot = this.#loan;
    this.#loan = null;
    if (slot !== null) this.release(slot);
  }

  /** The next message, or null after the last. What was borrowed before goes back. */
  take(borrows: boolean, signal: AbortSignal | undefined): Promise<Uint8Array | null> {
    this.#endLoan();
    const message = this.#messages.shift();
    if (message !== undefined) return Promise.resolve(this.#read(message, borrows));
    if (this.ended) return Promise.resolve(null);
    if (this.#failure) return Promise.reject(this.#failure.reason);
    return new Promise((resolve, reject) => {
      this.#readers.push(signal ? this.#abortable({ borrows, resolve, reject }, signal) : { borrows, resolve, reject });
    });
  }

  #abortable({ borrows, resolve, reject }: Reader, signal: AbortSignal): Reader {
    const abort = (): void => {
      this.#readers = this.#readers.filter((other) => other !== reader);
      reader.reject(signal.reason);
      this.onAbort();
    };
    const reader: Reader = {
      borrows,
      resolve: (message) => (signal.removeEventListener("abort", abort), resolve(message)),
      reject: (reason) => (signal.removeEventListener("abort", abort), reject(reason)),
    };
    signal.addEventListener("abort", abort);
    return reader;
  }

  /** Copies unread messages out of their receive buffers. A loan from `retired`, which is never filled again, ends. */
  evacuate(retired?: Pool): void {
    const messages = this.#messages;
    for (let i = Math.max(0, messages.size - this.#recent); i < messages.size; i++) {
      const message = messages.at(i);
      const { slot } = message;
      if (slot === null) continue;
      message.bytes = slot.bytes.slice(message.start, message.end);
      message.slot = null;
      this.release(slot);
    }
    this.#recent = 0;
    if (retired !== undefined && this.#loan?.pool === retired) this.#endLoan();
  }

  /** Gives null to every reader, once the messages that are left have been read. */
  end(): void {
    this.ended = true;
    for (const reader of this.#readers.splice(0)) reader.resolve(null);
  }

  /** Rejects every reader, once the messages that are left have been read, unless the end has come already. */
  fail(reason: unknown): void {
    this.#failure ??= { reason };
    for (const reader of this.#readers.splice(0)) reader.reject(reason);
  }

  /** Drops what is unread, and all that comes later. */
  discard(): void {
    this.#discarding = true;
    for (let message = this.#messages.shift(); message; message = this.#messages.shift()) this.#drop(message);
  }
}
