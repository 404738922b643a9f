/** What a connection can say of its traffic and its memory. */

import type { Session } from "./session.ts";

/** A connection's figures at one moment. Bytes are those of messages: reads, writes and atomics are not counted. */
export interface ConnectionStats {
  /** The messages that have been handed to the device in whole. */
  messagesSent: number;
  /** Their bytes. */
  bytesSent: number;
  /** The messages that have arrived whole, read or not. */
  messagesReceived: number;
  /** Their bytes. */
  bytesReceived: number;
  /** The bytes that wait on this side to be sent. */
  bytesUnsent: number;
  /** The bytes that have arrived and wait for `receive`. */
  bytesUnread: number;
  /** Milliseconds for which sends have waited because the peer's `receiveWindow` was full. 0 with `framing: false`. */
  stalledTime: number;
  /** The bytes of its buffers and its regions. Its queues and the listener's shared memory are not counted. */
  pinnedBytes: number;
  /** Whether the memlock limit has denied it larger buffers in the last two seconds. */
  limitedByMemlock: boolean;
}

export function statsOf({ protocol: { inbox, outbox }, link: { buffers }, memory }: Session): ConnectionStats {
  return {
    messagesSent: outbox.messagesSent,
    bytesSent: outbox.bytesSent,
    messagesReceived: inbox.messagesReceived,
    bytesReceived: inbox.bytesReceived,
    bytesUnsent: outbox.bytesUnsent,
    bytesUnread: inbox.bytesUnread,
    stalledTime: outbox.stalledTime,
    pinnedBytes: buffers.pinnedBytes + memory.pinnedBytes,
    limitedByMemlock: buffers.limitedByMemlock,
  };
}
