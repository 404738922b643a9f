/** A connection as a stream of bytes, in which the ends of messages mean nothing. */

import { check } from "./below.ts";
import type { Connection } from "./connection.ts";
import type { OwnBytes } from "./segments.ts";

export function readableOf(connection: Connection): ReadableStream<OwnBytes> {
  let cancelled = false;
  return new ReadableStream<OwnBytes>({
    async pull(controller) {
      let chunk: OwnBytes | null;
      do chunk = await connection.receive(); while (chunk?.length === 0);
      if (cancelled) return;
      if (chunk === null) controller.close();
      else controller.enqueue(chunk);
    },
    cancel() {
      cancelled = true;
      return connection[Symbol.asyncDispose]();
    },
    // The connection's window does the reading ahead, and a stream that nobody reads takes no message.
  }, { highWaterMark: 0 });
}

/** How far a writable stream has got. */
export interface Progress {
  begun: boolean;
  writing: boolean;
}

/** `pieceSize` is the longest message that a chunk is sent as. */
export function writableOf(connection: Connection, pieceSize: number, progress: Progress): WritableStream<Uint8Array> {
  return new WritableStream<Uint8Array>({
    start(controller) {
      // A stream calls `abort` only after the write in progress, which may be waiting for a peer that does not read.
      const { signal } = controller as { signal?: AbortSignal };
      signal?.addEventListener("abort", () => connection.abort(signal.reason));
    },
    async write(chunk) {
      progress.begun = progress.writing = true;
      try {
        if (!(chunk instanceof Uint8Array)) throw check.wrongType("a chunk", "a Uint8Array", chunk);
        const { length } = chunk;
        for (let at = 0; at < length; at += pieceSize) {
          if (chunk.length < length) throw new TypeError("a chunk's buffer was transferred or shrunk during its write");
          await connection.send(chunk.subarray(at, at + pieceSize));
        }
      } catch (error) {
        // The stream has a hole in it now, so a later close must not look like its end to the peer.
        if (error instanceof TypeError) connection.abort(error);
        throw error;
      }
      progress.writing = false;
    },
    close: () => connection.end(),
    abort: (reason) => connection.abort(reason),
  });
}
