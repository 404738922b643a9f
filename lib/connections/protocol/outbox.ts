/** Messages that wait to be sent. A send that rejects has delivered nothing. */

import { Call, Line } from "./calls.ts";
import { type Span, spanOf, uninitialized } from "./memory.ts";
import { Queue } from "./queue.ts";

/** A part of a region that is shorter than this is copied, which takes less time than the round trip of an offer. */
export const MIN_DIRECT = 64 * 1024;

function shrunkError(): TypeError {
  return new TypeError("a message's buffer was transferred or shrunk before its send had resolved");
}

const intact = ({ bytes, length }: Span): boolean => bytes.length >= length;

export class Outgoing extends Call<void> {
  readonly length: number;
  /** How many bytes have yet to be copied or posted. */
  left: number;
  /** Whether the peer has been told of it, after which it cannot be withdrawn. */
  begun = false;
  /** Whether all that is left of it must be copied, even from regions. */
  copies = false;
  /** Where the next byte is: in which part, and how far into it. */
  #parts: readonly Span[];
  #index = 0;
  at = 0;
  /** The number of the last send that reads the program's memory, until that has completed. Otherwise 0. */
  lentUntil = 0;
  /** What has to wait until the program's memory is back. */
  whenBack: (() => void) | null = null;

  /** No part may be empty. */
  constructor(parts: readonly Span[], length: number) {
    super();
    this.#parts = parts;
    this.left = this.length = length;
  }

  /** The part that the next byte is in. */
  get part(): Span {
    return this.#parts[this.#index];
  }

  get intact(): boolean {
    return this.#parts.length === 1 ? intact(this.#parts[0]) : this.#parts.every(intact);
  }

  advance(length: number): void {
    this.left -= length;
    if ((this.at += length) < this.part.length) return;
    this.#index++;
    this.at = 0;
  }

  /** Copies at most `room` bytes of the current part to `target`, and returns how many. */
  copyPart(target: Uint8Array, offset: number, room: number): number {
    const { part, at } = this;
    const length = Math.min(room, part.length - at);
    if (!intact(part)) throw shrunkError();
    target.set(length === part.bytes.length ? part.bytes : part.bytes.subarray(at, at + length), offset);
    this.advance(length);
    return length;
  }

  /** Copies all that is left to `target`. */
  copyAll(target: Uint8Array, offset: number): void {
    while (this.left > 0) offset += this.copyPart(target, offset, this.left);
  }

  /** Goes on from a copy of what is left, so that the program can have its memory back. */
  letGo(): void {
    const rest = uninitialized(this.left);
    this.copyAll(rest, 0);
    this.#parts = [spanOf(rest)];
    this.#index = 0;
    this.left = rest.length;
  }
}

export class Outbox extends Line<Outgoing> {
  messagesSent = 0;
  bytesSent = 0;
  /** Runs the step that follows a signal. That step may throw, or leave something to flush. */
  onAbort: (step: () => void) => void = (step) => step();
  /** Milliseconds spent waiting for the peer's window, and when the present wait began, or -1. */
  #stalled = 0;
  #stalledSince = -1;
  /** The messages whose memory the device is reading. */
  readonly #lent = new Queue<Outgoing>();

  /** The message to write next. One whose buffer has gone before it could begin is rejected. */
  next(): Outgoing | null {
    let message = this.first;
    for (; message !== null && !message.begun && !message.intact; message = this.first) {
      this.refuse(message, shrunkError());
    }
    return message;
  }

  get empty(): boolean {
    return this.first === null;
  }

  /** Whether no send is pending. */
  get idle(): boolean {
    return this.first === null && this.#lent.size === 0;
  }

  get bytesUnsent(): number {
    let sum = 0;
    for (let message = this.first; message !== null; message = message.next) sum += message.left;
    return sum;
  }

  get stalledTime(): number {
    return this.#stalled + (this.#stalledSince < 0 ? 0 : performance.now() - this.#stalledSince);
  }

  /** Records that the first message has to wait for the peer's window. */
  stall(): void {
    if (this.#stalledSince < 0) this.#stalledSince = performance.now();
  }

  endStall(): void {
    this.#stalled = this.stalledTime;
    this.#stalledSince = -1;
  }

  /** Counts a message that has been posted in whole. */
  count(length: number): void {
    this.messagesSent++;
    this.bytesSent += length;
  }

  /** The call resolves when the program may reuse the memory of the message. */
  add(parts: readonly Span[], length: number, signal: AbortSignal | undefined): Call<void> {
    const message = new Outgoing(parts, length);
    this.push(message);
    if (signal !== undefined) message.listen(signal, () => this.onAbort(() => this.#abort(message, signal.reason)));
    return message;
  }

  #abort(message: Outgoing, reason: unknown): void {
    if (!message.begun) return this.refuse(message, reason);
    if (message.lentUntil > 0) return void (message.whenBack ??= () => this.#abort(message, reason));
    if (!message.intact) return;
    // The peer has a part of it, so the rest has to follow.
    message.letGo();
    message.resolve();
  }

  /** Records that sends up to number `until` read the memory of `message`, which is the first. */
  lend(message: Outgoing, until: number): void {
    if (message.lentUntil === 0) this.#lent.push(message);
    message.lentUntil = until;
  }

  /** Takes back the memory of the sends up to number `completed`. */
  takeBack(completed: number): void {
    while (this.#lent.size > 0 && this.#lent.first!.lentUntil <= completed) {
      const message = this.#lent.shift()!;
      const { whenBack } = message;
      message.lentUntil = 0;
      message.whenBack = null;
      whenBack?.();
    }
  }

  /** Records that all of `message` has been posted. */
  written(message: Outgoing): void {
    this.remove(message);
    this.count(message.length);
    if (message.lentUntil === 0) message.resolve();
    else message.whenBack = () => message.resolve();
  }

  refuse(message: Outgoing, reason: unknown): void {
    this.remove(message);
    if (this.empty) this.endStall();
    if (message.lentUntil === 0) message.reject(reason);
    else message.whenBack = () => message.reject(reason);
  }

  /** Rejects every message that has not been posted in whole. */
  fail(reason: unknown): void {
    while (this.first !== null) this.refuse(this.first, reason);
  }
}
