/** What sockets need of connections beyond their public names. */

import { inner } from "./below.ts";
import { Connection } from "./connection.ts";
import { pollWithinSlice } from "./device/engine.ts";
import { connectionError } from "./errors.ts";
import { DEFAULT_TIMEOUT } from "./options.ts";
import { withDeadline } from "./timers.ts";

const WORTH_A_POLL = 16 * 1024;

export function isConnection(value: unknown): value is Connection {
  return value instanceof Connection;
}

/** Sends a message if that takes no waiting, and returns whether it did. */
export function trySend(connection: Connection, message: Uint8Array): boolean {
  if (!connection[inner].trySend(message)) return false;
  // A send buffer that is known to be free is used again, while it is still in the CPU's cache.
  if (message.length >= WORTH_A_POLL) pollWithinSlice();
  return true;
}

/** Takes a message that has arrived already, as `receive` or `borrow` would, or gives undefined. */
export function tryReceive(connection: Connection, borrows: boolean): Uint8Array | undefined {
  return connection[inner].tryReceive(borrows);
}

/** Closes in good order, but if some of the peer's messages are unread, the peer gets `ECONNRESET` and no end. */
export function closeLikeTcp(connection: Connection): Promise<void> {
  const session = connection[inner];
  const expired = () => connectionError("ETIMEDOUT", "the peer did not take what was left");
  const close = (signal: AbortSignal) => session.close(signal, session.protocol.inbox.unread);
  return withDeadline(DEFAULT_TIMEOUT, undefined, expired, close);
}
