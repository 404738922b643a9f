/** Carries the bytes of one socket over one connection, and ends it as closing a TCP socket would. */

import { Buffer } from "node:buffer";
import process from "node:process";
import { RdmaError } from "../../ffi/error.ts";
import { closeLikeTcp, tryReceive, trySend } from "../connections/internal.ts";
import type { Connection } from "../connections/mod.ts";
import { lastSteps } from "../support/mod.ts";
import { codeOf, systemError } from "./errors.ts";

/** The longest message. A longer write goes in pieces, so that the reader's window holds it back. */
const PIECE = 64 * 1024;

export type Done = (error?: Error | null) => void;

/** What a wire tells its socket. No call comes from a promise job, where an exception would be taken for a rejection. */
export interface WireOwner {
  /** Takes the next bytes, or null after the last. */
  onData(bytes: Buffer | null): void;
  onError(error: Error): void;
  /** Called when a long write has got further. */
  onProgress(): void;
}

/** What a write that was still waiting at the close fails with. */
const CANCELLED = new RdmaError("the socket was destroyed first", { code: "ECANCELED", call: "send" });

/** Groups and cuts `chunks` into messages of at most `size` bytes. */
function* messagesOf(chunks: Uint8Array[], size: number): Generator<Uint8Array[]> {
  let parts: Uint8Array[] = [];
  let room = size;
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) {
      const part = at === 0 && chunk.length <= room ? chunk : chunk.subarray(at, at + room);
      parts.push(part);
      at += part.length;
      if ((room -= part.length) > 0) continue;
      yield parts;
      parts = [];
      room = size;
    }
  }
  if (parts.length > 0) yield parts;
}

/** A shorter message is copied to Node's pool of buffers, which costs less than an `ArrayBuffer` of its own. */
const POOLED = Buffer.poolSize / 2;

/** The bytes of a message that may be borrowed, for the program to keep. */
function keep(message: Uint8Array): Buffer {
  const { buffer, length } = message;
  if (length >= POOLED && buffer instanceof ArrayBuffer) return Buffer.from(buffer, message.byteOffset, length);
  const bytes = Buffer.allocUnsafe(length);
  bytes.set(message);
  return bytes;
}

export class Wire {
  readonly #connection: Connection;
  readonly #owner: WireOwner;
  readonly #pieceSize: number;
  /** Withdraws a write that is waiting for the peer. */
  readonly #closing = new AbortController();
  readonly #sendOptions = { signal: this.#closing.signal };
  /** The kernel closes the TCP sockets of a program that exits, and their peers see an end, not a failure. */
  readonly #closeAtExit = (): void => this.close();
  #closed = false;
  #reading = false;
  #lastLength = 0;
  /** Whether a write has been dropped because the peer had closed. */
  #dropped = false;

  constructor(connection: Connection, owner: WireOwner) {
    this.#connection = connection;
    this.#owner = owner;
    this.#pieceSize = Math.min(PIECE, connection.maxMessageSize);
    lastSteps.add(this.#closeAtExit);
  }

  /** Asks for one call of `onData` or `onError`, unless one is on its way. */
  read(): void {
    if (this.#reading || this.#closed) return;
    this.#reading = true;
    // V8 copies slowly from borrowed memory, and a long message is likely to follow a long one.
    const borrows = this.#lastLength < POOLED;
    // This is sooner than a promise, so the reader keeps up with a writer, and the bytes are still in the CPU's cache.
    const message = tryReceive(this.#connection, borrows);
    if (message !== undefined) return this.#onMessage(message);
    (borrows ? this.#connection.borrow() : this.#connection.receive()).then(this.#onMessage, this.#onFailure);
  }

  readonly #onMessage = (message: Uint8Array | null): void => process.nextTick(this.#deliver, message && keep(message));

  readonly #deliver = (bytes: Buffer | null): void => {
    this.#reading = false;
    this.#lastLength = bytes?.length ?? 0;
    if (bytes?.length === 0) this.read();
    else if (!this.#closed) this.#owner.onData(bytes);
  };

  readonly #onFailure = (error: unknown): void =>
    process.nextTick(() => this.#closed || this.#owner.onError(systemError(error, "read")));

  /** Sends `chunk` if that takes no waiting, and returns whether it did. */
  tryWrite(chunk: Uint8Array): boolean {
    return chunk.length === 0 || (chunk.length <= this.#pieceSize && trySend(this.#connection, chunk));
  }

  write(chunks: Uint8Array[], done: Done): void {
    const late = this.#connection.closed;
    this.#send(chunks).then(() => process.nextTick(done), (cause) => {
      const error = systemError(cause, "write");
      // TCP learns that the peer has closed only from the answer to a write, so protocols say a last word unharmed.
      const excused = late && !this.#dropped && codeOf(error) === "EPIPE";
      this.#dropped = true;
      process.nextTick(done, excused ? null : error);
    });
  }

  async #send(chunks: Uint8Array[]): Promise<void> {
    let first = true;
    for (const parts of messagesOf(chunks, this.#pieceSize)) {
      if (!first) this.#owner.onProgress();
      first = false;
      await this.#connection.send(parts, this.#sendOptions);
    }
  }

  end(done: Done): void {
    this.#connection.end().then(() => process.nextTick(done), (error) => {
      // That the peer has left is for reading and writing to report.
      const left = ["ECONNRESET", "EPIPE", "ERR_CLOSED"].includes(codeOf(error)!);
      process.nextTick(done, left ? null : systemError(error, "shutdown"));
    });
  }

  /** Delivers the writes that have finished. The peer then sees an end, or a reset if its bytes were left unread. */
  close(): void {
    this.#stop();
    closeLikeTcp(this.#connection).catch(() => {});
  }

  reset(): void {
    this.#stop();
    this.#connection.abort();
  }

  #stop(): void {
    this.#closed = true;
    this.#closing.abort(CANCELLED);
    lastSteps.delete(this.#closeAtExit);
  }
}
